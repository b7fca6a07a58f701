/* The column of the direct form: the kernel at one point. */
#include "ddkpc_cost.h"

/* The past's factor of the kernel is computed once per step, and kept behind the column. */
void ddkpc_direct_load(ddkpc_work *w) {
    const ddkpc_problem *p = w->p;
    ddkpc_combine(p->entries, p->cells, p->centres, w->fixed_cells, p->log_weights, w->kernels + p->entries);
}

void ddkpc_direct_rows(ddkpc_work *w, const ddkpc_real *x) {
    const ddkpc_problem *p = w->p;
    ddkpc_sparse_affine(p->cells, &p->point_on_x, x, w->fixed_cells, w->z);
    ddkpc_combine(p->entries, p->size, p->centres_along, x, w->kernels + p->entries, w->kernels);
    ddkpc_exponentials(p->entries, -ddkpc_dot(p->cells, w->z, w->z) / 2, w->kernels);
    ddkpc_apply(p->entries, p->column_rows, p->on_column, p->entries, w->kernels, w->shares);
    for (int r = 0; r < p->column_rows; r++) w->residual[r] += w->shares[r];
}

/* The gradient of k[j] is k[j] (centres_along[:, j] - along). */
void ddkpc_direct_gradient(ddkpc_work *w) {
    const ddkpc_problem *p = w->p;
    const ddkpc_real total_pull = ddkpc_dot(p->column_rows, w->pulls, w->shares);
    ddkpc_clear(p->size, w->along);
    ddkpc_sparse_transposed(p->cells, &p->point_on_x, w->z, w->along);
    ddkpc_combine(p->entries, p->column_rows, p->on_column, w->pulls, 0, w->pull);
    for (int j = 0; j < p->entries; j++) w->pull[j] *= w->kernels[j];
    ddkpc_apply(p->entries, p->size, p->centres_along, p->entries, w->pull, w->pulled);
    for (int i = 0; i < p->size; i++) w->gradient[i] += w->pulled[i] - total_pull * w->along[i];
}

void ddkpc_direct_derivatives(ddkpc_work *w, int exact) {
    const ddkpc_problem *p = w->p;
    const int n = p->size, s = w->stride;
    const ddkpc_real total_pull = ddkpc_dot(p->column_rows, w->pulls, w->shares);
    for (int r = 0; r < p->column_rows; r++) {
        for (int i = 0; i < n; i++) w->jacobian[r * s + i] = -w->shares[r] * w->along[i];
    }
    ddkpc_weighted_products(p->entries, p->column_rows, p->on_column, n, p->centres_along, w->kernels, 0, w->jacobian, s);
    if (!exact) return;
    for (int i = 0; i < n; i++) {
        for (int j = i; j < n; j++) {
            w->hessian[i * s + j] = total_pull * (w->along[i] * w->along[j] - p->metric[i * n + j]) -
                                    w->pulled[i] * w->along[j] - w->along[i] * w->pulled[j];
        }
    }
    ddkpc_weighted_products(p->entries, n, p->centres_along, n, p->centres_along, w->pull, 1, w->hessian, s);
}
