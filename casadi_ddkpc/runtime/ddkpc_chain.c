/* The column of the chained form: a one-step predictor, run along the trajectory. */
#include "ddkpc_cost.h"

/* Where on the trajectory a step writes its first output. */
static int written(const ddkpc_problem *p, int step) { return (step + 1) * p->channels + p->width - p->outputs; }

static void set_cell(ddkpc_work *w, int cell, ddkpc_curve_point point) {
    w->z[cell] = point.value;
    w->curve_slopes[cell] = point.slope;
    w->curve_bends[cell] = point.bend;
}

/* Passes the cells that are not predicted through their curves. */
static void straighten_known(ddkpc_work *w) {
    const ddkpc_problem *p = w->p;
    for (int channel = 0; channel < p->channels; channel++) {
        const int known = channel < p->channels - p->outputs ? p->cells : p->width;
        for (int c = channel; c < p->cells; c += p->channels) {
            const ddkpc_curve_point same = {w->z[c], 1, 0};
            set_cell(w, c, c < known && ddkpc_is_curved(p, channel) ? ddkpc_straighten(p, channel, w->z[c]) : same);
        }
    }
}

static void restore_predicted(ddkpc_work *w) {
    const ddkpc_problem *p = w->p;
    for (int channel = p->channels - p->outputs; channel < p->channels; channel++) {
        if (!ddkpc_is_curved(p, channel)) continue;
        for (int c = p->width + channel; c < p->cells; c += p->channels) set_cell(w, c, ddkpc_restore(p, channel, w->z[c]));
    }
}

void ddkpc_chain_rows(ddkpc_work *w) {
    const ddkpc_problem *p = w->p;
    if (p->knots) straighten_known(w);
    for (int step = 0; step < p->steps; step++) {
        const ddkpc_real *read = w->z + step * p->channels;
        ddkpc_real *point = w->points + step * p->point_size, *kernel = w->kernels + step * p->entries;
        ddkpc_real *out = w->z + written(p, step), *sums = w->sums + step * p->outputs;
        int same = 0;
        ddkpc_sparse_affine(p->point_size, &p->to_point, read, 0, point);
        /* A kernel on the inputs alone stays as it is while they are held. */
        while (step && same < p->point_size && point[same] == point[same - p->point_size]) same++;
        if (step && same == p->point_size) ddkpc_copy(p->entries, kernel - p->entries, kernel);
        else ddkpc_kernel(p, point, kernel);
        for (int o = 0; o < p->outputs; o++) {
            sums[o] = ddkpc_dot(p->entries, p->weights + o * p->entries, kernel);
            out[o] = out[o] + p->offset[o] + ddkpc_dot(p->width, p->linear + o * p->width, read) + sums[o];
        }
    }
    if (p->knots) restore_predicted(w);
    ddkpc_sparse_affine(p->column_rows, &p->on_trajectory, w->z, w->residual, w->residual);
}

/* Finds the slopes of each step's kernel sums in its point. Sums over the entries are taken for all steps at once,
   here and in `find_bends`, since those of one step are too short to keep a processor busy. */
static void find_slopes(ddkpc_work *w) {
    const ddkpc_problem *p = w->p;
    const int d = p->point_size, steps = p->steps;
    ddkpc_real *slopes = w->slopes;
    for (int o = 0; o < p->outputs; o++, slopes += d * steps) {
        for (int i = 0; i < d; i++) {
            for (int step = 0; step < steps; step++) slopes[i * steps + step] = -w->sums[step * p->outputs + o] * w->points[step * d + i];
        }
        ddkpc_weighted_products(p->entries, d, p->centres, steps, w->kernels, p->weights + o * p->entries, 0, slopes, steps);
    }
}

/* Finds each step's gains on the cells that it reads, and carries their derivatives in x forward in `moved`. */
static void carry_forward(ddkpc_work *w, ddkpc_real *moved) {
    const ddkpc_problem *p = w->p;
    const ddkpc_sparse on_x = p->point_on_x, to_point = p->to_point;
    const int s = w->stride, steps = p->steps, count = p->outputs * p->width;
    ddkpc_clear(p->cells * s, moved);
    for (int c = 0, k = 0; c < p->cells; c++) {
        const ddkpc_real slope = p->knots ? w->curve_slopes[c] : 1;
        for (; k < on_x.starts[c + 1]; k++) moved[c * s + on_x.places[k]] = slope * on_x.values[k];
    }
    for (int step = 0; step < steps; step++) ddkpc_copy(count, p->linear, w->gains + step * count);
    for (int o = 0; o < p->outputs; o++) {
        for (int i = 0, k = 0; i < p->point_size; i++) {
            const ddkpc_real *slopes = w->slopes + (o * p->point_size + i) * steps;
            for (; k < to_point.starts[i + 1]; k++) {
                ddkpc_real *gains = w->gains + o * p->width + to_point.places[k];
                for (int step = 0; step < steps; step++) gains[step * count] += to_point.values[k] * slopes[step];
            }
        }
    }
    for (int step = 0; step < steps; step++) {
        for (int o = 0; o < p->outputs; o++) {
            ddkpc_combine(p->reach[step], p->width, moved + step * p->channels * s, s, w->gains + step * count + o * p->width, 1, 0,
                          moved + (written(p, step) + o) * s);
        }
    }
}

/* Adds the curvature of the outputs' curves to the Hessian, and takes the adjoint back through them. */
static void pull_through_outputs(ddkpc_work *w, const ddkpc_real *moved) {
    const ddkpc_problem *p = w->p;
    const int s = w->stride;
    for (int step = 0; step < p->steps; step++) {
        const int first = written(p, step), reach = p->reach[step];
        for (int o = 0, c = first; o < p->outputs; o++, c++) {
            const ddkpc_real bend = w->adjoint[c] * w->curve_bends[c];
            ddkpc_combine(reach, 1, moved + c * s, s, &bend, 1, 0, w->bent_outputs + o * s);
            w->adjoint[c] *= w->curve_slopes[c];
        }
        ddkpc_add_products(reach, p->outputs, moved + first * s, w->bent_outputs, s, w->hessian);
    }
}

/* Finds the derivative of half the cost in each straightened cell of the trajectory. */
static void carry_back(ddkpc_work *w, const ddkpc_real *moved) {
    const ddkpc_problem *p = w->p;
    ddkpc_clear(p->cells, w->adjoint);
    ddkpc_sparse_transposed(p->column_rows, &p->on_trajectory, w->pulls, w->adjoint);
    if (p->knots) pull_through_outputs(w, moved);
    for (int step = p->steps - 1; step >= 0; step--) {
        ddkpc_real *read = w->adjoint + step * p->channels;
        for (int o = 0; o < p->outputs; o++) {
            const ddkpc_real *gains = w->gains + (step * p->outputs + o) * p->width, weight = w->adjoint[written(p, step) + o];
            for (int c = 0; c < p->width; c++) read[c] += weight * gains[c];
        }
    }
}

/* Finds the lower half of each step's curvature in its point, with its outputs weighted by the adjoint.
   The kernels, and the first output's sums and slopes, give way to such weighted ones. */
static void find_bends(ddkpc_work *w) {
    const ddkpc_problem *p = w->p;
    const int d = p->point_size, steps = p->steps, outputs = p->outputs;
    ddkpc_real *bends = w->bends;
    for (int step = 0; step < steps; step++) {
        const ddkpc_real *adjoint = w->adjoint + written(p, step);
        ddkpc_scale_by_combination(p->entries, outputs, p->weights, adjoint, w->kernels + step * p->entries);
        w->sums[step * outputs] *= adjoint[0];
        for (int i = 0; i < d; i++) w->slopes[i * steps + step] *= adjoint[0];
        for (int o = 1; o < outputs; o++) {
            w->sums[step * outputs] += adjoint[o] * w->sums[step * outputs + o];
            for (int i = 0; i < d; i++) w->slopes[i * steps + step] += adjoint[o] * w->slopes[(o * d + i) * steps + step];
        }
    }
    for (int i = 0; i < d; bends += ++i * steps) {
        for (int k = 0; k <= i; k++) {
            for (int step = 0; step < steps; step++) {
                const ddkpc_real *point = w->points + step * d, *slopes = w->slopes + step;
                bends[k * steps + step] = -(w->sums[step * outputs] * (point[i] * point[k] + (ddkpc_real)(i == k)) +
                                            point[i] * slopes[k * steps] + point[k] * slopes[i * steps]);
            }
        }
        ddkpc_weighted_products(p->entries, i + 1, p->centres, steps, w->kernels, p->centres + i * p->entries, 0, bends, steps);
    }
}

/* Adds to the Hessian the curvature of one step. */
static void add_curvature(ddkpc_work *w, const ddkpc_real *moved, int step) {
    const ddkpc_problem *p = w->p;
    const int s = w->stride, d = p->point_size, reach = p->reach[step];
    const ddkpc_real *bends = w->bends + step;
    ddkpc_real *bent = w->along + d * s;
    for (int i = 0; i < d; i++) {
        for (int k = 0; k <= i; k++, bends += p->steps) w->bend[i * d + k] = w->bend[k * d + i] = *bends;
    }
    ddkpc_sparse_product(reach, d, &p->to_point, moved + step * p->channels * s, s, w->along);
    for (int i = 0; i < d; i++) ddkpc_combine(reach, d, w->along, s, w->bend + i * d, 1, 0, bent + i * s);
    ddkpc_add_products(reach, d, w->along, bent, s, w->hessian);
}

/* Adds to the Hessian the curvature of the curves on the cells that x sets. Each such cell depends on one entry of x. */
static void add_curvature_of_known(ddkpc_work *w) {
    const ddkpc_sparse on_x = w->p->point_on_x;
    for (int c = 0, k = 0; c < w->p->cells; c++) {
        for (; k < on_x.starts[c + 1]; k++) {
            w->hessian[on_x.places[k] * (w->stride + 1)] += w->adjoint[c] * w->curve_bends[c] * on_x.values[k] * on_x.values[k];
        }
    }
}

/* Turns the derivatives of the straightened predictions into those of the restored ones. */
static void restore_moved(ddkpc_work *w, ddkpc_real *moved) {
    const ddkpc_problem *p = w->p;
    for (int step = 0; step < p->steps; step++) {
        for (int c = written(p, step); c < written(p, step) + p->outputs; c++) {
            for (int i = 0; i < p->reach[step]; i++) moved[c * w->stride + i] *= w->curve_slopes[c];
        }
    }
}

void ddkpc_chain_derivatives(ddkpc_work *w) {
    const ddkpc_problem *p = w->p;
    find_slopes(w);
    carry_forward(w, w->rest);
    if (p->entries || p->knots) carry_back(w, w->rest);
    if (p->entries) {
        find_bends(w);
        for (int step = 0; step < p->steps; step++) add_curvature(w, w->rest, step);
    }
    if (p->knots) {
        add_curvature_of_known(w);
        restore_moved(w, w->rest);
    }
    ddkpc_sparse_product(w->stride, p->column_rows, &p->on_trajectory, w->rest, w->stride, w->jacobian);
}
