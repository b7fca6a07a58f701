/* The column of the chained form: a one-step predictor, run along the tape. */
#include "ddkpc_cost.h"

/* Where on the tape a step writes its first output. */
static int written(const ddkpc_problem *p, int step) { return (step + 1) * p->channels + p->width - p->outputs; }

void ddkpc_chain_rows(ddkpc_work *w) {
    const ddkpc_problem *p = w->p;
    for (int step = 0; step < p->steps; step++) {
        const ddkpc_real *read = w->z + step * p->channels;
        ddkpc_real *point = w->points + step * p->point_size, *kernel = w->kernels + step * p->entries;
        ddkpc_real *out = w->z + written(p, step);
        ddkpc_sparse_affine(p->point_size, &p->to_point, read, 0, point);
        ddkpc_kernel(p, point, kernel);
        for (int o = 0; o < p->outputs; o++) {
            ddkpc_real sum = out[o] + p->offset[o];
            for (int c = 0; c < p->width; c++) sum += p->linear[o * p->width + c] * read[c];
            out[o] = sum + ddkpc_dot(p->entries, p->weights + o * p->entries, kernel);
        }
    }
    ddkpc_sparse_affine(p->column_rows, &p->on_tape, w->z, w->residual, w->residual);
}

/* Sets `gaps` to the centres less a step's point. */
static void measure_gaps(ddkpc_work *w, int step) {
    const ddkpc_problem *p = w->p;
    for (int i = 0, at = 0; i < p->point_size; i++) {
        const ddkpc_real own = w->points[step * p->point_size + i];
        for (int j = 0; j < p->entries; j += DDKPC_PADDING, at += DDKPC_PADDING) {
            ddkpc_real gaps[DDKPC_PADDING];
            for (int k = 0; k < DDKPC_PADDING; k++) gaps[k] = p->centres[at + k] - own;
            for (int k = 0; k < DDKPC_PADDING; k++) w->gaps[at + k] = gaps[k];
        }
    }
}

/* Finds each step's gains on the cells that it reads, and carries the tape's derivatives in x forward in `moved`. */
static void carry_forward(ddkpc_work *w, ddkpc_real *moved) {
    const ddkpc_problem *p = w->p;
    const int s = w->stride, d = p->point_size;
    ddkpc_clear(p->cells * s, moved);
    for (int c = 0, k = 0; c < p->cells; c++) {
        for (; k < p->point_on_x.starts[c + 1]; k++) moved[c * s + p->point_on_x.places[k]] = p->point_on_x.values[k];
    }
    for (int step = 0; step < p->steps; step++) {
        const ddkpc_real *kernel = w->kernels + step * p->entries;
        for (int o = 0; o < p->outputs; o++) {
            const ddkpc_real *weights = p->weights + o * p->entries, total = ddkpc_dot(p->entries, weights, kernel);
            ddkpc_real *gains = w->gains + (step * p->outputs + o) * p->width;
            for (int j = 0; j < p->entries; j++) w->pull[j] = weights[j] * kernel[j];
            ddkpc_apply(p->entries, d, p->centres, p->entries, w->pull, w->pulled);
            for (int i = 0; i < d; i++) w->pulled[i] -= total * w->points[step * d + i];
            for (int c = 0; c < p->width; c++) gains[c] = p->linear[o * p->width + c];
            ddkpc_sparse_transposed(d, &p->to_point, w->pulled, gains);
            ddkpc_combine(p->reach[step], p->width, moved + step * p->channels * s, s, gains, 1, 0,
                          moved + (written(p, step) + o) * s);
        }
    }
}

/* Adds to the Hessian the curvature of one step, whose outputs have the weights `adjoint`. */
static void add_curvature(ddkpc_work *w, const ddkpc_real *moved, int step, const ddkpc_real *adjoint) {
    const ddkpc_problem *p = w->p;
    const int s = w->stride, d = p->point_size, reach = p->reach[step];
    const ddkpc_real *kernel = w->kernels + step * p->entries;
    ddkpc_real *bent = w->along + d * s, total;
    ddkpc_combine(p->entries, p->outputs, p->weights, p->entries, adjoint, 1, 0, w->pull);
    total = ddkpc_dot(p->entries, w->pull, kernel);
    for (int j = 0; j < p->entries; j++) w->pull[j] *= kernel[j];
    measure_gaps(w, step);
    ddkpc_clear(d * d, w->bend);
    ddkpc_weighted_products(p->entries, d, w->gaps, d, w->gaps, w->pull, 1, w->bend, d);
    for (int i = 0; i < d; i++) {
        w->bend[i * d + i] -= total;
        for (int j = 0; j < i; j++) w->bend[j * d + i] = w->bend[i * d + j];
    }
    ddkpc_sparse_product(reach, d, &p->to_point, moved + step * p->channels * s, s, w->along);
    for (int i = 0; i < d; i++) ddkpc_combine(reach, d, w->along, s, w->bend + i * d, 1, 0, bent + i * s);
    for (int k = 0; k < reach && k < p->size; k++) {
        ddkpc_combine(DDKPC_PADDED(k + 1), d, bent, s, w->along + k, s, w->hessian + k * s, w->hessian + k * s);
    }
}

void ddkpc_chain_derivatives(ddkpc_work *w) {
    const ddkpc_problem *p = w->p;
    carry_forward(w, w->rest);
    ddkpc_sparse_product(w->stride, p->column_rows, &p->on_tape, w->rest, w->stride, w->jacobian);
    if (!p->entries) return;
    ddkpc_clear(p->cells, w->adjoint);
    ddkpc_sparse_transposed(p->column_rows, &p->on_tape, w->pulls, w->adjoint);
    for (int step = p->steps - 1; step >= 0; step--) {
        ddkpc_real *adjoint = w->adjoint + written(p, step), *read = w->adjoint + step * p->channels;
        for (int o = 0; o < p->outputs; o++) {
            const ddkpc_real *gains = w->gains + (step * p->outputs + o) * p->width, weight = adjoint[o];
            for (int c = 0; c < p->width; c++) read[c] += weight * gains[c];
        }
        add_curvature(w, w->rest, step, adjoint);
    }
}
