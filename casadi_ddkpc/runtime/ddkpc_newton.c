#include "ddkpc_newton.h"

#include <math.h>

#define SUFFICIENT_DECREASE 1e-4
#define LONGEST_STEP 10.0
#define NEGLIGIBLE_STEP 1e-9
#define AT_LIMIT 1e-9

/* Output limits that are exceeded are in the Hessian. The others are soft rows, so that the step sees them coming. */
static void limit_step(ddkpc_work *w, const double *x) {
    const ddkpc_problem *p = w->p;
    double *low = w->low, *high = w->high;
    for (int i = 0; i < p->size; i++) {
        *low++ = w->lower[i] - x[i];
        *high++ = w->upper[i] - x[i];
    }
    for (int r = 0; r < p->move_count; r++) {
        const double made = ddkpc_dot(p->size, p->moves + r * p->size, x);
        *low++ = -p->move_limit[r] - made;
        *high++ = p->move_limit[r] - made;
    }
    for (int r = 0; r < p->limits; r++) {
        *low++ = w->residual[r] == 0.0 ? p->limit_low[r] - w->limited[r] : -HUGE_VAL;
        *high++ = w->residual[r] == 0.0 ? p->limit_high[r] - w->limited[r] : HUGE_VAL;
    }
}

/* Factorises the Hessian. If it is indefinite, the directions that limits block are stiffened, and it is then
   shifted by a tenth more than is needed. Returns 0 if it is not finite. */
static int factorise(ddkpc_work *w) {
    const ddkpc_problem *p = w->p;
    const int n = p->size;
    double size = 0.0, too_small, enough;
    if (ddkpc_cholesky(0, n, n, w->hessian, 0.0, w->factor)) return 1;
    for (int i = 0; i < n; i++) {
        for (int j = 0; j <= i; j++) size = fmax(size, fabs(w->hessian[i * n + j]));
    }
    for (int i = 0; i < n; i++) {
        const int blocked = w->gradient[i] > 0.0 ? w->low[i] > -AT_LIMIT : w->gradient[i] < 0.0 && w->high[i] < AT_LIMIT;
        if (blocked) w->hessian[i * n + i] += 100 * size;
    }
    for (int r = 0; r < p->move_count; r++) {
        const double *move = p->moves + r * n;
        if (w->low[n + r] <= -AT_LIMIT && w->high[n + r] >= AT_LIMIT) continue;
        for (int i = 0; i < n; i++) {
            for (int j = 0; j <= i; j++) w->hessian[i * n + j] += 100 * size * move[i] * move[j];
        }
    }
    too_small = 1e-10 * size + 1e-300;
    if (ddkpc_cholesky(0, n, n, w->hessian, too_small, w->factor)) return 1;
    enough = 2 * n * size + too_small;
    for (int halvings = 0; halvings < 12; halvings++) {
        const double middle = sqrt(too_small) * sqrt(enough);
        *(ddkpc_cholesky(0, n, n, w->hessian, middle, w->factor) ? &enough : &too_small) = middle;
    }
    return ddkpc_cholesky(0, n, n, w->hessian, 1.1 * enough, w->factor);
}

/* One iteration. Returns DDKPC_ITERATION_LIMIT if another is needed. */
static ddkpc_status iterate(ddkpc_work *w, double *x, ddkpc_solve_info *info) {
    const ddkpc_problem *p = w->p;
    const ddkpc_qp qp = {p->size, p->move_count, p->limits, w->factor, w->gradient, p->moves, w->jacobian, w->low, w->high};
    const double cost = info->cost, size = fabs(cost) + fabs(p->fixed_price);
    const double noise = 1e-14 * size + p->rounding * (sqrt(size) + p->rounding) + 1e-300;
    double slope, share, trial_cost, length = 0.0;

    ddkpc_differentiate(w);
    limit_step(w, x);
    if (!factorise(w)) return DDKPC_NOT_FINITE;
    ddkpc_project(&qp, w->rest, w->step);
    slope = 2 * ddkpc_dot(p->size, w->gradient, w->step);
    if (!ddkpc_is_finite(slope)) return DDKPC_NOT_FINITE;
    for (int i = 0; i < p->size; i++) length = fmax(length, fabs(w->step[i]));
    /* A short step is worth taking even if rounding hides its gain. A long one then runs along a flat valley. */
    if (-slope <= noise && !(NEGLIGIBLE_STEP < length && length < p->tolerance)) return DDKPC_CONVERGED;

    for (share = fmin(1.0, LONGEST_STEP / length);;) {
        for (int i = 0; i < p->size; i++) w->trial[i] = x[i] + share * w->step[i];
        if (p->move_count) ddkpc_make_feasible(p, w->data, w->trial);
        trial_cost = ddkpc_cost(w, w->trial);
        if (!ddkpc_is_finite(trial_cost)) trial_cost = 1e300;
        if (trial_cost <= cost + SUFFICIENT_DECREASE * share * slope + noise || share * length < NEGLIGIBLE_STEP) break;
        /* The minimum of the parabola through what is known, kept within sensible bounds. */
        share *= fmin(0.5, fmax(0.1, -share * slope / (2 * (trial_cost - cost - share * slope))));
    }
    if (trial_cost > cost + noise) return length < p->tolerance ? DDKPC_CONVERGED : DDKPC_STALLED;
    ddkpc_copy(p->size, w->trial, x);
    info->cost = trial_cost;
    info->iterations++;
    if (info->history) info->history[info->iterations] = trial_cost;
    return length < p->tolerance ? DDKPC_CONVERGED : DDKPC_ITERATION_LIMIT;
}

void ddkpc_minimise(ddkpc_work *w, double *x, ddkpc_solve_info *info) {
    info->iterations = 0;
    info->cost = ddkpc_cost(w, x);
    if (info->history) info->history[0] = info->cost;
    info->status = ddkpc_is_finite(info->cost) ? DDKPC_ITERATION_LIMIT : DDKPC_NOT_FINITE;
    while (info->status == DDKPC_ITERATION_LIMIT && info->iterations < w->p->max_iterations) {
        const int late = info->out_of_time && info->out_of_time(info->context);
        info->status = late ? DDKPC_TIME_LIMIT : iterate(w, x, info);
    }
}

void ddkpc_solve(const ddkpc_problem *p, const double *data, const double *last, double *work, double *x,
                 ddkpc_solve_info *info) {
    ddkpc_work w;
    double closer = 0.0;
    ddkpc_load(&w, p, data, work);
    ddkpc_carry_on(p, data, last, w.shifted);
    ddkpc_copy(p->size, last && info->keep_shape ? last : w.shifted, x);
    ddkpc_make_feasible(p, data, x);
    info->switched = 0;
    ddkpc_minimise(&w, x, info);
    if (info->status == DDKPC_CONVERGED && p->level_count) ddkpc_search(&w, x, info);

    /* Next time, start the way that would have been closer this time. */
    for (int i = 0; last && i < p->size; i++) closer += (last[i] - w.shifted[i]) * (2 * x[i] - last[i] - w.shifted[i]);
    info->keep_shape = info->status == DDKPC_CONVERGED && closer > 0.0;
}
