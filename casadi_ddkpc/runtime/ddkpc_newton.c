/* solvers/newton_iteration.py and solvers/newton_step.py explain the method and its constants. */
#include "ddkpc_newton.h"

#define SUFFICIENT_DECREASE DDKPC_REAL(1e-4)
#define LONGEST_STEP 10
#define NEGLIGIBLE_STEP DDKPC_FOR_TYPE(1e-9, 1e-5)
#define SHORT_STEP DDKPC_REAL(1e-4)
#define TRUSTED_STEP DDKPC_REAL(1e-2)
#define NEARBY_STEP DDKPC_REAL(0.3)
#define QUICK_SHRINKING DDKPC_REAL(0.1)
#define GAUSS_NEWTON_ITERATIONS 4
#define ERROR_SHARE DDKPC_REAL(2e-3)
/* From this many unknowns on, a Hessian costs more than the iteration that the last solve's factor may add. */
#define LEAST_SIZE_TO_KEEP_FACTOR 24
#define AT_LIMIT DDKPC_FOR_TYPE(1e-9, 1e-5)
#define DEEPEST_CUT DDKPC_REAL(0.1)
#define MILDEST_CUT DDKPC_REAL(0.5)
#define STIFFENING 100
#define SHIFT_MARGIN DDKPC_REAL(1.1)
/* They find the least shift to within a percent, where Python takes an eigenvalue. */
#define SHIFT_BISECTIONS 12
/* Relative errors: of a cost, and of the Hessian. */
#define COST_ROUNDING DDKPC_FOR_TYPE(1e-14, 1e-6)
#define LEAST_SHIFT DDKPC_FOR_TYPE(1e-10, 1e-6)

long ddkpc_work_size(const ddkpc_problem *p) {
    const long stride = DDKPC_PADDED(p->size), chain = p->steps ? p->cells * stride : 0;
    const long projection = DDKPC_PROJECTION_WORK((long)p->size, p->limits);
    return (chain > projection ? chain : projection) DDKPC_WORK_ARRAYS(DDKPC_PLUS, p, stride);
}

/* Output limits that are exceeded are in the Hessian. The others are soft rows, so that the step sees them coming. */
static void limit_step(ddkpc_work *w, const ddkpc_real *x) {
    const ddkpc_problem *p = w->p;
    ddkpc_real *low = w->low, *high = w->high;
    for (int i = 0; i < p->size; i++) {
        *low++ = w->lower[i] - x[i];
        *high++ = w->upper[i] - x[i];
    }
    for (int r = 0; r < p->move_count; r++) {
        const ddkpc_real made = x[p->moves[r] + p->inputs] - x[p->moves[r]], limit = ddkpc_largest_move(p, p->moves[r]);
        *low++ = -limit - made;
        *high++ = limit - made;
    }
    for (int r = 0; r < p->limits; r++) {
        *low++ = w->residual[r] == 0 ? p->limit_low[r] - w->limited[r] : -DDKPC_INFINITY;
        *high++ = w->residual[r] == 0 ? p->limit_high[r] - w->limited[r] : DDKPC_INFINITY;
    }
}

/* Factorises a Hessian that is not positive definite. The directions that limits block are stiffened, and it is then
   shifted by a tenth more than is needed. Returns 0 if it is not finite. */
static int factorise_convexified(ddkpc_work *w) {
    const ddkpc_problem *p = w->p;
    const int n = p->size, s = w->stride;
    ddkpc_real size = 0, too_small, enough;
    for (int i = 0; i < n; i++) {
        for (int j = i; j < n; j++) size = ddkpc_max(size, ddkpc_abs(w->hessian[i * s + j]));
    }
    for (int i = 0; i < n; i++) {
        const int blocked = w->gradient[i] > 0 ? w->low[i] > -AT_LIMIT : w->gradient[i] < 0 && w->high[i] < AT_LIMIT;
        if (blocked) w->hessian[i * s + i] += STIFFENING * size;
    }
    for (int r = 0; r < p->move_count; r++) {
        const int before = p->moves[r], after = before + p->inputs;
        if (w->low[n + r] <= -AT_LIMIT && w->high[n + r] >= AT_LIMIT) continue;
        w->hessian[before * s + before] += STIFFENING * size;
        w->hessian[after * s + after] += STIFFENING * size;
        w->hessian[before * s + after] -= STIFFENING * size;
    }
    too_small = LEAST_SHIFT * size + DDKPC_TINY;
    if (ddkpc_cholesky(s, w->hessian, too_small, w->factor)) return 1;
    enough = DDKPC_REAL(2 * n) * size + too_small;
    for (int halvings = 0; halvings < SHIFT_BISECTIONS; halvings++) {
        const ddkpc_real middle = ddkpc_sqrt(too_small) * ddkpc_sqrt(enough);
        *(ddkpc_cholesky(s, w->hessian, middle, w->factor) ? &enough : &too_small) = middle;
    }
    return ddkpc_cholesky(s, w->hessian, SHIFT_MARGIN * enough, w->factor);
}

/* Finds the step with the present factor, and returns its length. */
static ddkpc_real project(ddkpc_work *w) {
    const ddkpc_problem *p = w->p;
    const ddkpc_qp qp = {p->size,   w->stride,   p->inputs,   p->move_count,  p->limits, p->moves,
                         w->factor, w->gradient, w->jacobian, p->row_weights, w->low,    w->high};
    ddkpc_real length = 0;
    ddkpc_project(&qp, w->rest, w->step);
    for (int i = 0; i < p->size; i++) length = ddkpc_max(length, ddkpc_abs(w->step[i]));
    return length;
}

/* The latest step. */
typedef struct {
    ddkpc_real length;
    int is_whole, is_final, is_exact, has_reusable_factor;
} progress;

/* Finds the next step, from the cheapest Hessian that will do. Returns 0 if that is not finite. */
static int find_step(ddkpc_work *w, const ddkpc_real *x, int iteration, progress *last) {
    const int is_near = last->is_whole && last->length < NEARBY_STEP, exceeds = ddkpc_exceeds_limits(w);
    const int is_linear = !w->p->entries && !w->p->knots;
    int exact = 0, reused = (is_near || !iteration) && last->has_reusable_factor && !exceeds;
    const ddkpc_real tolerance = w->p->tolerance;
    ddkpc_real length = 0;
    ddkpc_find_gradient(w);
    limit_step(w, x);
    if (reused) length = project(w);
    if (!(reused && length < (iteration ? QUICK_SHRINKING * last->length : NEARBY_STEP))) {
        exact = is_linear || (iteration && (is_near || !last->is_whole || iteration >= GAUSS_NEWTON_ITERATIONS));
        ddkpc_find_hessian(w, exact && !is_linear);
        last->has_reusable_factor = ddkpc_cholesky(w->stride, w->hessian, 0, w->factor);
        if (!last->has_reusable_factor && !factorise_convexified(w)) return 0;
        last->has_reusable_factor &= !exceeds;
        length = project(w);
        reused = 0;
    }
    last->is_final = exact ? length < tolerance : length * (reused && iteration ? length / last->length : 1) < ERROR_SHARE * tolerance;
    last->is_exact = exact;
    last->length = length;
    return 1;
}

/* One iteration. Returns DDKPC_ITERATION_LIMIT if another is needed. */
static ddkpc_status iterate(ddkpc_work *w, ddkpc_real *x, progress *step, ddkpc_solve_info *info) {
    const ddkpc_problem *p = w->p;
    const ddkpc_real cost = info->cost, size = ddkpc_abs(cost) + ddkpc_abs(p->fixed_price);
    const ddkpc_real noise = COST_ROUNDING * size + p->rounding * (ddkpc_sqrt(size) + p->rounding) + DDKPC_TINY;
    ddkpc_real slope, share, trial_cost;

    if (!find_step(w, x, info->iterations, step)) return DDKPC_NOT_FINITE;
    slope = 2 * ddkpc_dot(p->size, w->gradient, w->step);
    if (!ddkpc_is_finite(slope)) return DDKPC_NOT_FINITE;
    const ddkpc_real length = step->length;
    const int is_hidden = -slope <= noise;
    const int is_last = step->is_final || (is_hidden && (step->is_exact || length < p->tolerance));
    /* A short step is worth taking even if rounding hides its gain. A long one then runs along a flat valley. */
    if (is_hidden && !(NEGLIGIBLE_STEP < length && length < ddkpc_max(p->tolerance, SHORT_STEP))) return DDKPC_CONVERGED;

    /* The quadratic model gives the cost after a last, short step, which saves a run of the predictor. */
    const int trusted = is_last && length < TRUSTED_STEP;
    for (share = length > LONGEST_STEP ? LONGEST_STEP / length : 1;;) {
        for (int i = 0; i < p->size; i++) w->trial[i] = x[i] + share * w->step[i];
        if (p->move_count) ddkpc_clip_plan(p, w->data, w->trial);
        trial_cost = trusted ? ddkpc_max(cost + slope / 2, ddkpc_paid(p, w->trial)) : ddkpc_cost(w, w->trial);
        if (!ddkpc_is_finite(trial_cost)) trial_cost = DDKPC_LARGE;
        if (trial_cost <= cost + SUFFICIENT_DECREASE * share * slope + noise || share * length < NEGLIGIBLE_STEP) break;
        /* The minimum of the parabola through what is known, kept within sensible bounds. */
        share *= ddkpc_clip(ddkpc_max(0, -share * slope / (2 * (trial_cost - cost - share * slope))), DEEPEST_CUT, MILDEST_CUT);
    }
    if (trial_cost > cost + noise) return is_hidden || length < p->tolerance ? DDKPC_CONVERGED : DDKPC_STALLED;
    step->is_whole = share == 1;
    ddkpc_copy(p->size, w->trial, x);
    info->cost = trial_cost;
    info->iterations++;
    if (info->history) info->history[info->iterations] = trial_cost;
    return is_last ? DDKPC_CONVERGED : DDKPC_ITERATION_LIMIT;
}

void ddkpc_minimise(ddkpc_work *w, ddkpc_real *x, int max_iterations, ddkpc_solve_info *info) {
    progress step = {0, 0, 0, 0, info->has_factor};
    info->iterations = 0;
    info->cost = ddkpc_cost(w, x);
    if (info->history) info->history[0] = info->cost;
    info->status = ddkpc_is_finite(info->cost) ? DDKPC_ITERATION_LIMIT : DDKPC_NOT_FINITE;
    while (info->status == DDKPC_ITERATION_LIMIT && info->iterations < max_iterations) {
        const int late = info->out_of_time && info->out_of_time(info->context);
        info->status = late ? DDKPC_TIME_LIMIT : iterate(w, x, &step, info);
    }
    info->has_factor = step.has_reusable_factor;
}

void ddkpc_solve(const ddkpc_problem *p, const ddkpc_real *data, const ddkpc_real *last, ddkpc_real *work, ddkpc_real *x,
                 ddkpc_solve_info *info) {
    ddkpc_work w;
    ddkpc_real closer = 0;
    ddkpc_load(&w, p, data, work);
    ddkpc_carry_on(p, data, last, w.shifted);
    ddkpc_copy(p->size, last && info->keep_shape ? last : w.shifted, x);
    ddkpc_make_feasible(p, data, x);
    info->switched = 0;
    if (!last || ddkpc_has_levels(p) || p->size < LEAST_SIZE_TO_KEEP_FACTOR) info->has_factor = 0;
    if (ddkpc_has_levels(p)) {
        ddkpc_choose_switches(&w, x, info);
        ddkpc_keep_levels(&w, x);
    }
    ddkpc_minimise(&w, x, p->max_iterations, info);
    if (info->status == DDKPC_CONVERGED && p->searches) ddkpc_search(&w, x, info);
    info->costs = w.costs;
    info->gradients = w.gradients;
    info->hessians = w.hessians;

    /* Next time, start the way that would have been closer this time. */
    for (int i = 0; last && i < p->size; i++) closer += (last[i] - w.shifted[i]) * (2 * x[i] - last[i] - w.shifted[i]);
    info->keep_shape = info->status == DDKPC_CONVERGED && closer > 0 && !p->discrete;
}
