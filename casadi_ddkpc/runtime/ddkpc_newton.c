#include "ddkpc_newton.h"

#include <math.h>

#include "ddkpc_dense.h"

#define SUFFICIENT_DECREASE 1e-4
#define LONGEST_STEP 10.0
#define NEGLIGIBLE_STEP 1e-9
#define AT_LIMIT 1e-9

typedef struct {
    const ddkpc_problem *p;
    const ddkpc_loops *loops;
    double *fixed_exponent, *column, *pull; /* per entry */
    double *fixed_point, *point;
    double *fixed_rows, *residual, *jacobian, *limited;
    double *low, *high; /* on the step, in the order of ddkpc_qp */
    double *hessian, *factor;
    double *lower, *upper, *gradient, *step, *trial, *shifted, *along, *pulled;
    double *rest;
} workspace;

static double *take(workspace *w, int count) {
    w->rest += count;
    return w->rest - count;
}

static void lay_out(workspace *w, const ddkpc_problem *p, double *work) {
    const int n = p->size, constraints = n + p->move_count + p->limits;
    w->p = p;
    w->loops = ddkpc_choose_loops();
    w->rest = work;
    w->fixed_exponent = take(w, p->entries), w->column = take(w, p->entries), w->pull = take(w, p->entries);
    w->fixed_point = take(w, p->point_size), w->point = take(w, p->point_size);
    w->fixed_rows = take(w, p->rows), w->residual = take(w, p->rows), w->jacobian = take(w, p->rows * n);
    w->limited = take(w, p->limits), w->low = take(w, constraints), w->high = take(w, constraints);
    w->hessian = take(w, n * n), w->factor = take(w, n * n);
    w->lower = take(w, n), w->upper = take(w, n), w->gradient = take(w, n), w->step = take(w, n);
    w->trial = take(w, n), w->shifted = take(w, n), w->along = take(w, n), w->pulled = take(w, n);
}

/* The range of an input. Only the first of the plan knows its predecessor; if that is far outside, the bounds win. */
static void input_range(const ddkpc_problem *p, const double *data, int entry, double *low, double *high) {
    const int c = entry % p->inputs;
    *low = p->u_min[c];
    *high = p->u_max[c];
    if (entry < p->inputs) {
        *low = ddkpc_clip(data[p->last_input + c] - p->du_max[c], p->u_min[c], p->u_max[c]);
        *high = ddkpc_clip(data[p->last_input + c] + p->du_max[c], p->u_min[c], p->u_max[c]);
    }
}

static double scaled(const ddkpc_problem *p, int entry, double u) {
    return (u - p->u_centre[entry % p->inputs]) / p->u_unit[entry % p->inputs];
}

void ddkpc_carry_on(const ddkpc_problem *p, const double *data, const double *last, double *x) {
    for (int i = 0; i < p->planned; i++) {
        x[i] = last ? last[i + p->inputs < p->planned ? i + p->inputs : i]
                    : scaled(p, i, data[p->last_input + i % p->inputs]);
    }
    for (int i = p->planned; i < p->size; i++) x[i] = last && i + p->outputs < p->size ? last[i + p->outputs] : 0.0;
}

void ddkpc_make_feasible(const ddkpc_problem *p, const double *data, double *x) {
    for (int i = 0; i < p->planned; i++) {
        const double reach = p->du_max[i % p->inputs] / p->u_unit[i % p->inputs];
        double low, high;
        input_range(p, data, i, &low, &high);
        x[i] = ddkpc_clip(x[i], scaled(p, i, low), scaled(p, i, high));
        if (i >= p->inputs) x[i] = ddkpc_clip(x[i], x[i - p->inputs] - reach, x[i - p->inputs] + reach);
    }
}

void ddkpc_first_input(const ddkpc_problem *p, const double *data, const double *x, double *u) {
    for (int i = 0; i < p->inputs; i++) {
        double low, high;
        input_range(p, data, i, &low, &high);
        u[i] = ddkpc_clip(p->u_centre[i] + p->u_unit[i] * x[i], low, high);
    }
}

/* Does all that depends on the data alone. The past's factor of the kernel is computed here, once per step. */
static void load(workspace *w, const double *data) {
    const ddkpc_problem *p = w->p;
    ddkpc_affine(p->point_size, p->data_size, p->point_from_data, data, 0, w->fixed_point);
    ddkpc_affine(p->rows, p->data_size, p->on_data, data, 0, w->fixed_rows);
    w->loops->combine(p->entries, p->point_size, p->centres, w->fixed_point, p->log_weights, w->fixed_exponent);
    for (int i = 0; i < p->size; i++) {
        w->lower[i] = -HUGE_VAL;
        w->upper[i] = HUGE_VAL;
        if (i >= p->planned) continue;
        input_range(p, data, i, w->lower + i, w->upper + i);
        w->lower[i] = scaled(p, i, w->lower[i]);
        w->upper[i] = scaled(p, i, w->upper[i]);
    }
}

static double cost_at(workspace *w, const double *x) {
    const ddkpc_problem *p = w->p;
    ddkpc_affine(p->point_size, p->size, p->point_from_x, x, w->fixed_point, w->point);
    w->loops->combine(p->entries, p->size, p->centres_along, x, w->fixed_exponent, w->column);
    w->loops->exponentials(p->entries, -0.5 * ddkpc_dot(p->point_size, w->point, w->point), w->column);
    ddkpc_fill(p->rows, 0.0, w->residual);
    w->loops->apply(p->entries, p->kernel_rows, p->on_kernel, w->column, w->residual);
    /* The Jacobian needs the kernel's share of each row again. */
    for (int r = 0; r < p->rows; r++) w->jacobian[r * p->size] = w->residual[r];
    for (int r = 0; r < p->rows; r++) w->residual[r] += w->fixed_rows[r] + ddkpc_dot(p->size, p->on_x + r * p->size, x);
    for (int r = 0; r < p->limits; r++) {
        w->limited[r] = w->residual[r];
        w->residual[r] -= ddkpc_clip(w->residual[r], p->limit_low[r], p->limit_high[r]);
    }
    return ddkpc_dot(p->rows, w->residual, w->residual);
}

/* The gradient and the lower half of the Hessian of half the cost, at the x last given to cost_at.
   The gradient of k[j] is k[j] (centres_along[:, j] - along). */
static void differentiate(workspace *w) {
    const ddkpc_problem *p = w->p;
    const int n = p->size;
    double total_pull = 0.0;
    ddkpc_fill(n, 0.0, w->along);
    for (int k = 0; k < p->point_size; k++) {
        for (int i = 0; i < n; i++) w->along[i] += p->point_from_x[k * n + i] * w->point[k];
    }
    for (int r = 0; r < p->rows; r++) {
        const double from_kernel = w->jacobian[r * n];
        total_pull += w->residual[r] * from_kernel;
        for (int i = 0; i < n; i++) w->jacobian[r * n + i] = p->on_x[r * n + i] - from_kernel * w->along[i];
    }
    w->loops->weighted_products(p->entries, p->kernel_rows, p->on_kernel, n, p->centres_along, w->column, 0, w->jacobian);

    w->loops->combine(p->entries, p->kernel_rows, p->on_kernel, w->residual, 0, w->pull);
    for (int j = 0; j < p->entries; j++) w->pull[j] *= w->column[j];
    w->loops->apply(p->entries, n, p->centres_along, w->pull, w->pulled);
    for (int i = 0; i < n; i++) {
        for (int j = 0; j < n; j++) {
            w->hessian[i * n + j] = total_pull * (w->along[i] * w->along[j] - p->metric[i * n + j]) -
                                    w->pulled[i] * w->along[j] - w->along[i] * w->pulled[j];
        }
    }
    w->loops->weighted_products(p->entries, n, p->centres_along, n, p->centres_along, w->pull, 1, w->hessian);

    ddkpc_fill(n, 0.0, w->gradient);
    for (int r = 0; r < p->rows; r++) {
        const double *row = w->jacobian + r * n;
        if (r < p->limits && w->residual[r] == 0.0) continue;
        for (int i = 0; i < n; i++) {
            if (row[i] == 0.0) continue;
            w->gradient[i] += w->residual[r] * row[i];
            for (int j = 0; j <= i; j++) w->hessian[i * n + j] += row[i] * row[j];
        }
    }
}

/* Output limits that are exceeded are in the Hessian. The others are soft rows, so that the step sees them coming. */
static void limit_step(workspace *w, const double *x) {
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
static int factorise(workspace *w) {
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
static ddkpc_status iterate(workspace *w, const double *data, double *x, ddkpc_solve_info *info) {
    const ddkpc_problem *p = w->p;
    const ddkpc_qp qp = {p->size, p->move_count, p->limits, w->factor, w->gradient, p->moves, w->jacobian, w->low, w->high};
    const double cost = info->cost, noise = 1e-14 * cost + p->rounding * (sqrt(cost) + p->rounding) + 1e-300;
    double slope, share, trial_cost, length = 0.0;

    differentiate(w);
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
        if (p->move_count) ddkpc_make_feasible(p, data, w->trial);
        trial_cost = cost_at(w, w->trial);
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

void ddkpc_solve(const ddkpc_problem *p, const double *data, const double *last, double *work, double *x,
                 ddkpc_solve_info *info) {
    workspace w;
    double closer = 0.0;
    lay_out(&w, p, work);
    ddkpc_carry_on(p, data, last, w.shifted);
    ddkpc_copy(p->size, last && info->keep_shape ? last : w.shifted, x);
    ddkpc_make_feasible(p, data, x);
    load(&w, data);

    info->iterations = 0;
    info->cost = cost_at(&w, x);
    if (info->history) info->history[0] = info->cost;
    info->status = ddkpc_is_finite(info->cost) ? DDKPC_ITERATION_LIMIT : DDKPC_NOT_FINITE;
    while (info->status == DDKPC_ITERATION_LIMIT && info->iterations < p->max_iterations) {
        const int late = info->out_of_time && info->out_of_time(info->context);
        info->status = late ? DDKPC_TIME_LIMIT : iterate(&w, data, x, info);
    }

    /* Next time, start the way that would have been closer this time. */
    for (int i = 0; last && i < p->size; i++) closer += (last[i] - w.shifted[i]) * (2 * x[i] - last[i] - w.shifted[i]);
    info->keep_shape = info->status == DDKPC_CONVERGED && closer > 0.0;
}
