/* The column of the chained form: a one-step predictor, run along the trajectory. */
#include "ddkpc_cost.h"

/* Where on the trajectory a step writes its first output. */
static int written(const ddkpc_problem *p, int step) { return (step + 1) * p->channels + p->width - p->outputs; }

/* Passes the cells of some rows through their curves, but for the outputs that are predicted. */
static void straighten_known(ddkpc_work *w, int first_row, int end_row) {
    const ddkpc_problem *p = w->p;
    const int known_outputs = p->width / p->channels;
    for (int channel = 0; channel < p->channels; channel++) {
        const int is_output = channel >= p->channels - p->outputs, c = first_row * p->channels + channel;
        const int count = (is_output && end_row > known_outputs ? known_outputs : end_row) - first_row;
        if (ddkpc_is_curved(p, channel)) ddkpc_straighten_cells(p, channel, count, w->z + c, w->curve_slopes + c, w->curve_bends + c);
    }
}

static void restore_predicted(ddkpc_work *w) {
    const ddkpc_problem *p = w->p;
    for (int channel = p->channels - p->outputs; channel < p->channels; channel++) {
        const int c = p->width + channel;
        if (ddkpc_is_curved(p, channel)) ddkpc_restore_cells(p, channel, p->steps, w->z + c, w->curve_slopes + c, w->curve_bends + c);
    }
}

void ddkpc_chain_load(ddkpc_work *w) {
    const ddkpc_problem *p = w->p;
    ddkpc_copy(p->first_moved, w->fixed_cells, w->z);
    if (!p->knots) return;
    for (int c = 0; c < p->cells; c++) w->curve_slopes[c] = 1;
    ddkpc_clear(p->cells, w->curve_bends);
    straighten_known(w, 0, p->first_moved / p->channels);
}

/* The rows of `point_on_x` from the first that is not zero. */
static ddkpc_sparse moving(const ddkpc_problem *p) {
    ddkpc_sparse rows = p->point_on_x;
    rows.starts += p->first_moved;
    return rows;
}

void ddkpc_chain_rows(ddkpc_work *w, const ddkpc_real *x) {
    const ddkpc_problem *p = w->p;
    const ddkpc_sparse on_x = moving(p);
    ddkpc_sparse_affine(p->cells - p->first_moved, &on_x, x, w->fixed_cells + p->first_moved, w->z + p->first_moved);
    if (p->knots) straighten_known(w, p->first_moved / p->channels, p->cells / p->channels);
    for (int step = 0; step < p->steps; step++) {
        const ddkpc_real *read = w->z + step * p->channels;
        ddkpc_real *point = w->points + step * p->point_size, *kernel = w->kernels + step * p->entries;
        ddkpc_real *out = w->z + written(p, step), *sums = w->sums + step * p->outputs;
        int same = 0;
        ddkpc_sparse_affine(p->point_size, &p->to_point, read, 0, point);
        ddkpc_apply(p->width, p->outputs, p->linear, p->width, read, w->gains);
        /* A kernel on the inputs alone stays as it is while they are held. */
        while (step && same < p->point_size && point[same] == point[same - p->point_size]) same++;
        if (step && same == p->point_size) ddkpc_copy(p->entries, kernel - p->entries, kernel);
        else ddkpc_kernel(p, point, kernel);
        ddkpc_apply(p->entries, p->outputs, p->weights, p->entries, kernel, sums);
        for (int o = 0; o < p->outputs; o++) out[o] = out[o] + p->offset[o] + w->gains[o] + sums[o];
    }
    if (p->knots) restore_predicted(w);
    ddkpc_sparse_affine(p->column_rows, &p->on_trajectory, w->z, w->residual, w->residual);
}

/* Adds to the adjoint of the cells that a step reads what they do to the cost through that step. */
static void carry_back(ddkpc_work *w, int step) {
    const ddkpc_problem *p = w->p;
    const ddkpc_real *of_outputs = w->adjoint + written(p, step), *point = w->points + step * p->point_size;
    const int skipped = p->first_moved > step * p->channels ? p->first_moved - step * p->channels : 0;
    ddkpc_real *read = w->adjoint + step * p->channels;
    ddkpc_add_combination(p->width - skipped, p->outputs, p->linear + skipped, p->width, of_outputs, read + skipped);
    if (p->entries) {
        const ddkpc_real total = ddkpc_dot(p->outputs, of_outputs, w->sums + step * p->outputs);
        ddkpc_scale_by_combination(p->entries, p->outputs, p->weights, of_outputs, w->kernels + step * p->entries, w->pull);
        ddkpc_apply(p->entries, p->point_size, p->centres, p->entries, w->pull, w->pulled);
        for (int i = 0; i < p->point_size; i++) w->pulled[i] -= total * point[i];
        ddkpc_sparse_transposed(p->point_size, &p->to_point, w->pulled, read);
    }
}

/* Takes the adjoint of the predictions back through their curves. Their bends become the curvature that they give the cost. */
static void pull_through_outputs(ddkpc_work *w) {
    const ddkpc_problem *p = w->p;
    for (int step = 0; step < p->steps; step++) {
        for (int c = written(p, step); c < written(p, step) + p->outputs; c++) {
            w->curve_bends[c] *= w->adjoint[c];
            w->adjoint[c] *= w->curve_slopes[c];
        }
    }
}

/* The adjoint is the derivative of half the cost in each straightened cell of the trajectory. */
void ddkpc_chain_gradient(ddkpc_work *w) {
    const ddkpc_problem *p = w->p;
    const ddkpc_sparse on_x = p->point_on_x;
    ddkpc_clear(p->cells, w->adjoint);
    ddkpc_sparse_transposed(p->column_rows, &p->on_trajectory, w->pulls, w->adjoint);
    if (p->knots) pull_through_outputs(w);
    for (int step = p->steps - 1; step >= 0; step--) carry_back(w, step);
    for (int c = p->first_moved, k = 0; c < p->cells; c++) {
        for (; k < on_x.starts[c + 1]; k++) {
            w->gradient[on_x.places[k]] += w->adjoint[c] * (p->knots ? w->curve_slopes[c] : 1) * on_x.values[k];
        }
    }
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

/* Finds a step's gains on the cells that it reads. */
static void find_gains(ddkpc_work *w, int step) {
    const ddkpc_problem *p = w->p;
    const ddkpc_sparse to_point = p->to_point;
    ddkpc_copy(p->outputs * p->width, p->linear, w->gains);
    for (int o = 0; o < p->outputs; o++) {
        for (int i = 0, k = 0; i < p->point_size; i++) {
            const ddkpc_real slope = w->slopes[(o * p->point_size + i) * p->steps + step];
            for (; k < to_point.starts[i + 1]; k++) w->gains[o * p->width + to_point.places[k]] += to_point.values[k] * slope;
        }
    }
}

/* Finds the derivatives in x of the straightened cells, a row of `moved` for each. Those before `first` are zero. */
static void carry_forward(ddkpc_work *w, ddkpc_real *moved, int first) {
    const ddkpc_problem *p = w->p;
    const ddkpc_sparse on_x = p->point_on_x;
    const int s = w->stride;
    ddkpc_clear((p->cells - first) * s, moved + first * s);
    for (int c = p->first_moved, k = 0; c < p->cells; c++) {
        const ddkpc_real slope = p->knots ? w->curve_slopes[c] : 1;
        for (; k < on_x.starts[c + 1]; k++) moved[c * s + on_x.places[k]] = slope * on_x.values[k];
    }
    for (int step = 0; step < p->steps; step++) {
        const int read = step * p->channels, skipped = p->first_moved > read ? p->first_moved - read : 0;
        const ddkpc_view gains = {(p->entries ? w->gains : p->linear) + skipped, p->width, 1};
        if (p->entries) find_gains(w, step);
        ddkpc_multiply(p->outputs, p->reach[step], p->width - skipped, 1, gains, moved + (read + skipped) * s, s,
                       moved + written(p, step) * s);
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
        ddkpc_real *kernel = w->kernels + step * p->entries;
        ddkpc_scale_by_combination(p->entries, outputs, p->weights, adjoint, kernel, kernel);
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

/* Adds to the Hessian the curvature of one step's kernel, and of the curves on its outputs. */
static void add_curvature(ddkpc_work *w, const ddkpc_real *moved, int step) {
    const ddkpc_problem *p = w->p;
    const int s = w->stride, d = p->entries ? p->point_size : 0, reach = p->reach[step];
    const ddkpc_real *bends = w->bends + step;
    const ddkpc_view bend = {w->bend, d, 1};
    ddkpc_real *bent = w->along + (d + p->outputs) * s;
    int rows = d;
    for (int i = 0; i < d; i++) {
        for (int k = 0; k <= i; k++, bends += p->steps) w->bend[i * d + k] = w->bend[k * d + i] = *bends;
    }
    ddkpc_sparse_product(reach, d, &p->to_point, moved + step * p->channels * s, s, w->along);
    ddkpc_clear(d * s, bent);
    ddkpc_multiply(d, reach, d, 1, bend, w->along, s, bent);
    for (int c = written(p, step); p->knots && c < written(p, step) + p->outputs; c++) {
        if (w->curve_bends[c] == 0) continue;
        ddkpc_copy(reach, moved + c * s, w->along + rows * s);
        ddkpc_combine(reach, 1, moved + c * s, w->curve_bends + c, 0, bent + rows++ * s);
    }
    if (rows) ddkpc_add_products(reach, rows, w->along, bent, s, w->hessian);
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

/* Finds the Jacobian of the rows, which take the restored predictions. */
static void find_jacobian(ddkpc_work *w, const ddkpc_real *moved) {
    const ddkpc_problem *p = w->p;
    const ddkpc_sparse rows = p->on_trajectory;
    const int s = w->stride;
    for (int r = 0, k = 0; r < p->column_rows; r++) {
        for (; k < rows.starts[r + 1]; k++) {
            const ddkpc_real factor = rows.values[k] * (p->knots ? w->curve_slopes[rows.places[k]] : 1);
            ddkpc_add_combination(p->row_reach[r], 1, moved + rows.places[k] * s, s, &factor, w->jacobian + r * s);
        }
    }
}

void ddkpc_chain_derivatives(ddkpc_work *w, int exact) {
    const ddkpc_problem *p = w->p;
    ddkpc_real *moved = w->rest;
    find_slopes(w);
    carry_forward(w, moved, exact ? 0 : p->first_moved);
    find_jacobian(w, moved);
    if (!exact) return;
    if (p->entries) find_bends(w);
    for (int step = 0; step < p->steps; step++) add_curvature(w, moved, step);
    if (p->knots) add_curvature_of_known(w);
}
