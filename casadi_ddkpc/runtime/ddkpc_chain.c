/* The column of the chained form: a one-step predictor, run along the tape. */
#include "ddkpc_cost.h"

/* Where on the tape a step writes its first output. */
static int written(const ddkpc_problem *p, int step) { return (step + 1) * p->channels + p->width - p->outputs; }

void ddkpc_chain_column(ddkpc_work *w) {
    const ddkpc_problem *p = w->p;
    for (int step = 0; step < p->steps; step++) {
        const double *read = w->z + step * p->channels;
        double *point = w->points + step * p->point_size, *kernel = w->kernels + step * p->entries;
        double *out = w->column + step * p->outputs, *cell = w->z + written(p, step);
        ddkpc_sparse_affine(p->point_size, DDKPC_SPARSE(p, to_point), read, 0, point);
        w->loops->combine(p->entries, p->point_size, p->centres, point, p->log_weights, kernel);
        w->loops->exponentials(p->entries, -0.5 * ddkpc_dot(p->point_size, point, point), kernel);
        w->loops->apply(p->entries, p->outputs, p->weights, kernel, out);
        ddkpc_affine(p->outputs, p->width, p->linear, read, out, out);
        for (int o = 0; o < p->outputs; o++) cell[o] = out[o] += cell[o] + p->offset[o];
    }
}

/* Sets `pulled` to the sum over the entries of pull[j] * centres[:, j], and returns the sum of `pull`. */
static double pulled_centres(ddkpc_work *w) {
    double total = 0.0;
    w->loops->apply(w->p->entries, w->p->point_size, w->p->centres, w->pull, w->pulled);
    for (int j = 0; j < w->p->entries; j++) total += w->pull[j];
    return total;
}

/* Carries the derivatives in x forward: of the tape in `moved`, and of each step's point in `along`. */
static void carry_forward(ddkpc_work *w) {
    const ddkpc_problem *p = w->p;
    const int n = p->size, d = p->point_size;
    ddkpc_copy(p->cells * n, p->point_on_x, w->moved);
    ddkpc_fill(p->steps * d * n, 0.0, w->along);
    for (int step = 0; step < p->steps; step++) {
        const double *read = w->moved + step * p->channels * n, *point = w->points + step * d;
        double *along = w->along + step * d * n;
        for (int i = 0; i < d; i++) {
            for (int k = p->to_point_starts[i]; k < p->to_point_starts[i + 1]; k++) {
                ddkpc_add(n, p->to_point[k], read + p->to_point_places[k] * n, along + i * n);
            }
        }
        for (int o = 0; o < p->outputs; o++) {
            double *slope = w->slopes + (step * p->outputs + o) * d, *out = w->moved + (written(p, step) + o) * n, total;
            for (int j = 0; j < p->entries; j++) w->pull[j] = p->weights[o * p->entries + j] * w->kernels[step * p->entries + j];
            total = pulled_centres(w);
            for (int i = 0; i < d; i++) {
                slope[i] = w->pulled[i] - total * point[i];
                ddkpc_add(n, slope[i], along + i * n, out);
            }
            for (int c = 0; c < p->width; c++) ddkpc_add(n, p->linear[o * p->width + c], read + c * n, out);
        }
    }
}

/* Adds to the Hessian the curvature of one step, whose outputs have the weights `adjoint`. */
static void add_curvature(ddkpc_work *w, int step, const double *adjoint) {
    const ddkpc_problem *p = w->p;
    const int n = p->size, d = p->point_size;
    const double *point = w->points + step * d, *along = w->along + step * d * n;
    double *bent = w->along + p->steps * d * n, total;
    w->loops->combine(p->entries, p->outputs, p->weights, adjoint, 0, w->pull);
    for (int j = 0; j < p->entries; j++) w->pull[j] *= w->kernels[step * p->entries + j];
    total = pulled_centres(w);
    for (int i = 0; i < d; i++) {
        for (int j = 0; j < d; j++) {
            w->bend[i * d + j] = total * (point[i] * point[j] - (i == j)) - w->pulled[i] * point[j] - point[i] * w->pulled[j];
        }
    }
    w->loops->weighted_products(p->entries, d, p->centres, d, p->centres, w->pull, 1, w->bend);
    ddkpc_fill(d * n, 0.0, bent);
    for (int i = 0; i < d; i++) {
        for (int j = 0; j < d; j++) ddkpc_add(n, w->bend[j < i ? i * d + j : j * d + i], along + j * n, bent + i * n);
        for (int k = 0; k < n; k++) ddkpc_add(k + 1, along[i * n + k], bent + i * n, w->hessian + k * n);
    }
}

void ddkpc_chain_derivatives(ddkpc_work *w) {
    const ddkpc_problem *p = w->p;
    const int n = p->size, d = p->point_size;
    carry_forward(w);
    ddkpc_fill(p->rows * n, 0.0, w->jacobian);
    ddkpc_fill(n * n, 0.0, w->hessian);
    ddkpc_fill(p->cells, 0.0, w->adjoint);
    for (int step = p->steps - 1; step >= 0; step--) {
        double *adjoint = w->adjoint + written(p, step), *read = w->adjoint + step * p->channels;
        for (int o = 0; o < p->outputs; o++) {
            const int place = step * p->outputs + o;
            for (int r = 0; r < p->column_rows; r++) {
                ddkpc_add(n, p->on_column[r * p->columns + place], w->moved + (written(p, step) + o) * n, w->jacobian + r * n);
            }
            adjoint[o] += w->on_column[place];
            ddkpc_add(p->width, adjoint[o], p->linear + o * p->width, read);
            for (int i = 0; i < d; i++) {
                for (int k = p->to_point_starts[i]; k < p->to_point_starts[i + 1]; k++) {
                    read[p->to_point_places[k]] += adjoint[o] * w->slopes[place * d + i] * p->to_point[k];
                }
            }
        }
        add_curvature(w, step, adjoint);
    }
}
