/* Looking beyond the warm start for a lower minimum. solvers/search.py explains the rules and their constants. */
#include <math.h>

#include "ddkpc_newton.h"

#define STARTS 2
#define PERIOD 8
#define JUMP 2.0
#define JUMP_FLOOR 25.0
#define GAIN 1e-3

typedef struct {
    int number, on_slope;
    double cost;
} start;

static int due(const ddkpc_problem *p, double cost, ddkpc_solve_info *info) {
    const int jumped = cost > JUMP * info->last_cost + JUMP_FLOOR * p->negligible;
    info->age = jumped ? 0 : info->age < 2 * PERIOD - 1 ? info->age + 1 : PERIOD;
    info->last_cost = cost;
    return cost > p->negligible && (info->age == 2 || info->age % PERIOD == 0);
}

/* Sets `other` to the local minimum with one input held at one of its levels. */
static void hold(ddkpc_work *w, int number) {
    const ddkpc_problem *p = w->p;
    ddkpc_copy(p->size, w->local, w->other);
    for (int i = number / p->level_count; i < p->planned; i += p->inputs) w->other[i] = p->levels[number];
    ddkpc_make_feasible(p, w->data, w->other);
}

static double held_cost(ddkpc_work *w, int number) {
    double cost;
    hold(w, number);
    cost = ddkpc_cost(w, w->other);
    return ddkpc_is_finite(cost) ? cost : HUGE_VAL;
}

static void rank(start *best, start offered) {
    for (int i = 0; i < STARTS; i++) {
        if (offered.on_slope < best[i].on_slope || (offered.on_slope == best[i].on_slope && offered.cost < best[i].cost)) {
            for (int j = STARTS - 1; j > i; j--) best[j] = best[j - 1];
            best[i] = offered;
            return;
        }
    }
}

void ddkpc_search(ddkpc_work *w, double *x, ddkpc_solve_info *info) {
    const ddkpc_problem *p = w->p;
    start best[STARTS];
    double margin, before = HUGE_VAL, cost = HUGE_VAL, after = HUGE_VAL;
    if (!due(p, info->cost - ddkpc_paid(p, x), info)) return;
    margin = GAIN * fabs(info->last_cost) + p->negligible;
    ddkpc_copy(p->size, x, w->local);
    for (int i = 0; i < STARTS; i++) best[i] = (start){0, 1, HUGE_VAL};
    for (int number = 0; number < p->inputs * p->level_count; number++) {
        const int level = number % p->level_count;
        if (info->out_of_time && info->out_of_time(info->context)) return;
        before = level ? cost : HUGE_VAL;
        cost = level ? after : held_cost(w, number);
        after = level + 1 < p->level_count ? held_cost(w, number + 1) : HUGE_VAL;
        rank(best, (start){number, cost >= before || cost > after, cost});
    }
    for (int i = 0; i < STARTS && ddkpc_is_finite(best[i].cost); i++) {
        ddkpc_solve_info other = *info;
        if (info->history) other.history = info->history + p->max_iterations + 1;
        hold(w, best[i].number);
        ddkpc_minimise(w, w->other, &other);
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
