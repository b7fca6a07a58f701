/* The column of the direct form: the kernel at one point. */
#include "ddkpc_cost.h"

/* The past's factor of the kernel is computed once per step. */
void ddkpc_direct_load(ddkpc_work *w) {
    const ddkpc_problem *p = w->p;
    w->loops->combine(p->entries, p->cells, p->centres, w->fixed_cells, p->log_weights, w->kernels);
}

void ddkpc_direct_column(ddkpc_work *w, const double *x) {
    const ddkpc_problem *p = w->p;
    w->loops->combine(p->entries, p->size, p->centres_along, x, w->kernels, w->column);
    w->loops->exponentials(p->entries, -0.5 * ddkpc_dot(p->cells, w->z, w->z), w->column);
}

/* The gradient of k[j] is k[j] (centres_along[:, j] - along). */
void ddkpc_direct_derivatives(ddkpc_work *w) {
    const ddkpc_problem *p = w->p;
    const int n = p->size;
    double total_pull = 0.0;
    ddkpc_fill(n, 0.0, w->along);
    for (int k = 0; k < p->cells; k++) ddkpc_add(n, w->z[k], p->point_on_x + k * n, w->along);
    for (int r = 0; r < p->rows; r++) {
        const double from_kernel = w->jacobian[r * n];
        total_pull += w->residual[r] * from_kernel;
        for (int i = 0; i < n; i++) w->jacobian[r * n + i] = -from_kernel * w->along[i];
    }
    w->loops->weighted_products(p->entries, p->column_rows, p->on_column, n, p->centres_along, w->column, 0, w->jacobian);

    for (int j = 0; j < p->entries; j++) w->pull[j] = w->on_column[j] * w->column[j];
    w->loops->apply(p->entries, n, p->centres_along, w->pull, w->pulled);
    for (int i = 0; i < n; i++) {
        for (int j = 0; j < n; j++) {
            w->hessian[i * n + j] = total_pull * (w->along[i] * w->along[j] - p->metric[i * n + j]) -
                                    w->pulled[i] * w->along[j] - w->along[i] * w->pulled[j];
        }
    }
    w->loops->weighted_products(p->entries, n, p->centres_along, n, p->centres_along, w->pull, 1, w->hessian);
}
