/* Looking beyond the warm start for a lower minimum. solvers/search.py explains the rules and their constants. */
#include "ddkpc_newton.h"

#define STARTS 2
#define PERIOD 8
#define SECOND_SEARCH 2
#define JUMP 2
#define JUMP_FLOOR 25
#define GAIN DDKPC_REAL(1e-3)

typedef struct {
    int on_slope, input;
    ddkpc_real cost, level;
} offer;

static int due(const ddkpc_problem *p, ddkpc_real cost, ddkpc_solve_info *info) {
    const int jumped = cost > JUMP * info->last_cost + JUMP_FLOOR * p->negligible;
    info->age = jumped ? 0 : info->age < 2 * PERIOD - 1 ? info->age + 1 : PERIOD;
    info->last_cost = cost;
    return cost > p->negligible && (info->age == SECOND_SEARCH || info->age % PERIOD == 0);
}

/* Sets `other` to the local minimum with one input held at a level. */
static void hold(ddkpc_work *w, int input, ddkpc_real level) {
    const ddkpc_problem *p = w->p;
    ddkpc_copy(p->size, w->local, w->other);
    for (int i = input; i < p->planned; i += p->inputs) w->other[i] = level;
    ddkpc_make_feasible(p, w->data, w->other);
}

static void rank(offer *best, int on_slope, int input, ddkpc_real cost, ddkpc_real level) {
    const offer offered = {on_slope, input, cost, level};
    for (int i = 0; i < STARTS; i++) {
        if (offered.on_slope < best[i].on_slope || (offered.on_slope == best[i].on_slope && offered.cost < best[i].cost)) {
            for (int j = STARTS - 1; j > i; j--) best[j] = best[j - 1];
            best[i] = offered;
            return;
        }
    }
}

/* Ranks the lowest point between each two levels of one input. Returns 0 if the time is up. */
static int scan(ddkpc_work *w, int input, offer *best, const ddkpc_solve_info *info) {
    const ddkpc_problem *p = w->p;
    const ddkpc_real *levels = p->levels + input * p->level_count;
    ddkpc_real before = 0;
    for (int k = 0, falling = 1; k < p->level_count; k++) {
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
            rank(best, !((share > 0 || falling) && (share < 1 || k + 1 == p->level_count)), input,
                 before + share * (slope + share * bend), levels[k - 1] + share * (levels[k] - levels[k - 1]));
        }
        ddkpc_copy(p->rows, w->residual, w->earlier);
        before = after;
        falling = share == 1;
    }
    return 1;
}

void ddkpc_search(ddkpc_work *w, ddkpc_real *x, ddkpc_solve_info *info) {
    const ddkpc_problem *p = w->p;
    const offer none = {1, 0, DDKPC_INFINITY, 0};
    offer best[STARTS];
    ddkpc_real margin;
    if (!due(p, info->cost - ddkpc_paid(p, x), info)) return;
    margin = GAIN * ddkpc_abs(info->last_cost) + p->negligible;
    ddkpc_copy(p->size, x, w->local);
    for (int i = 0; i < STARTS; i++) best[i] = none;
    for (int input = 0; input < p->inputs; input++) {
        if (!scan(w, input, best, info)) return;
    }
    for (int i = 0; i < STARTS && ddkpc_is_finite(best[i].cost); i++) {
        ddkpc_solve_info other = *info;
        if (info->history) other.history = info->history + p->max_iterations + 1;
        hold(w, best[i].input, best[i].level);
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
