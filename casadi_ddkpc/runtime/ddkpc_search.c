/* Looking beyond the warm start for a lower minimum. solvers/search.py explains the rules and their constants. */
#include "ddkpc_newton.h"

#define LEVELS 9
#define STARTS 2
#define PERIOD 8
#define JUMP 2
#define JUMP_FLOOR 25
#define PEAK_DECAY DDKPC_REAL(0.8)
#define GAIN DDKPC_REAL(1e-3)

typedef struct {
    ddkpc_real cost, level;
} valley;

/* Moves the clock on, and returns the input whose turn it is, or -1. */
static int due(const ddkpc_problem *p, ddkpc_real cost, ddkpc_solve_info *info) {
    const int inputs = p->inputs, settled = (2 * inputs / PERIOD + 1) * PERIOD;
    const int jumped = cost > JUMP * info->last_cost + JUMP_FLOOR * p->negligible;
    const int age = info->age = jumped ? 0 : info->age + 1 < settled + PERIOD * inputs ? info->age + 1 : settled;
    info->last_cost = ddkpc_max(cost, PEAK_DECAY * info->last_cost);
    if (cost <= p->negligible || age == inputs) return -1;
    if (age <= 2 * inputs) return age % (inputs + 1);
    return age % PERIOD ? -1 : age / PERIOD % inputs;
}

/* Sets `other` to the local minimum with one input held at a level. */
static void hold(ddkpc_work *w, int input, ddkpc_real level) {
    const ddkpc_problem *p = w->p;
    ddkpc_copy(p->size, w->local, w->other);
    for (int i = input; i < p->planned; i += p->inputs) w->other[i] = level;
    ddkpc_make_feasible(p, w->data, w->other);
}

/* Finds the valleys of the cost along the levels of one input, and returns how many there are. None if the time is up. */
static int scan(ddkpc_work *w, int input, valley *found, const ddkpc_solve_info *info) {
    const ddkpc_problem *p = w->p;
    const ddkpc_real *levels = p->levels + input * LEVELS;
    ddkpc_real before = 0;
    int count = 0;
    for (int k = 0, falling = 1; k < LEVELS; k++) {
        ddkpc_real after, bend = 0, slope, share = 1;
        if (info->out_of_time && info->out_of_time(info->context)) return 0;
        hold(w, input, levels[k]);
        after = ddkpc_cost(w, w->other);
        if (k && ddkpc_is_finite(before + after)) {
            for (int r = 0; r < p->rows; r++) {
                bend += p->row_weights[r] * (w->residual[r] - w->earlier[r]) * (w->residual[r] - w->earlier[r]);
            }
            slope = after - before - bend;
            share = slope >= 0 ? 0 : -slope >= 2 * bend ? 1 : -slope / (2 * bend);
            if ((share > 0 || falling) && (share < 1 || k + 1 == LEVELS)) {
                found[count].cost = before + share * (slope + share * bend);
                found[count++].level = levels[k - 1] + share * (levels[k] - levels[k - 1]);
            }
        }
        ddkpc_copy(p->rows, w->residual, w->earlier);
        before = after;
        falling = share == 1;
    }
    return count;
}

/* Whether the local minimum takes an input to within half a spacing of a level. */
static int passes_through(const ddkpc_work *w, int input, ddkpc_real level) {
    const ddkpc_problem *p = w->p;
    const ddkpc_real reach = (p->levels[input * LEVELS + 1] - p->levels[input * LEVELS]) / 2;
    ddkpc_real low = w->local[input], high = low;
    for (int i = input; i < p->planned; i += p->inputs) {
        low = ddkpc_min(low, w->local[i]);
        high = ddkpc_max(high, w->local[i]);
    }
    return low - reach <= level && level <= high + reach;
}

void ddkpc_search(ddkpc_work *w, ddkpc_real *x, ddkpc_solve_info *info) {
    const ddkpc_problem *p = w->p;
    const ddkpc_real unpaid = info->cost - ddkpc_paid(p, x), margin = GAIN * ddkpc_abs(unpaid) + p->negligible;
    const int input = due(p, unpaid, info);
    valley found[LEVELS];
    int count;
    if (input < 0) return;
    ddkpc_copy(p->size, x, w->local);
    if (!(count = scan(w, input, found, info))) return;
    if (count == 1 && found->cost >= info->cost - margin && passes_through(w, input, found->level)) return;
    for (int start = 0; start < STARTS; start++) {
        ddkpc_solve_info other = *info;
        valley *best = found;
        for (int i = 1; i < count; i++) {
            if (found[i].cost < best->cost) best = found + i;
        }
        if (best->cost >= DDKPC_LARGE) return;
        best->cost = DDKPC_LARGE;
        info->has_factor = other.has_factor = 0;
        if (info->history) other.history = info->history + p->max_iterations + 1;
        hold(w, input, best->level);
        if (ddkpc_has_levels(p)) ddkpc_keep_levels(w, w->other);
        ddkpc_minimise(w, w->other, p->max_iterations, &other);
        if (other.status != DDKPC_CONVERGED || !(other.cost < info->cost - margin)) continue;
        ddkpc_copy(p->size, w->other, x);
        if (info->history) ddkpc_copy(other.iterations + 1, other.history, info->history);
        info->iterations = other.iterations;
        info->cost = other.cost;
        info->last_cost = other.cost - ddkpc_paid(p, x);
        info->switched = 1;
        info->age = 0;
    }
}
