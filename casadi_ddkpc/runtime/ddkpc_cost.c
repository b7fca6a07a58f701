#include "ddkpc_cost.h"

void ddkpc_load(ddkpc_work *w, const ddkpc_problem *p, const ddkpc_real *data, ddkpc_real *memory) {
    w->p = p;
    w->data = data;
    w->stride = DDKPC_PADDED(p->size);
#define TAKE(name, length) w->name = memory, memory += (length);
    DDKPC_WORK_ARRAYS(TAKE, p, w->stride)
    w->rest = memory;
    ddkpc_sparse_affine(p->cells, &p->point_on_data, data, 0, w->fixed_cells);
    ddkpc_sparse_affine(p->rows, &p->on_data, data, 0, w->fixed_rows);
    ddkpc_bounds(p, data, w->lower, w->upper);
    if (!p->steps) ddkpc_direct_load(w);
}

ddkpc_real ddkpc_paid(const ddkpc_problem *p, const ddkpc_real *x) { return ddkpc_dot(p->size, p->price, x) + p->fixed_price; }

ddkpc_real ddkpc_cost(ddkpc_work *w, const ddkpc_real *x) {
    const ddkpc_problem *p = w->p;
    ddkpc_sparse_affine(p->cells, &p->point_on_x, x, w->fixed_cells, w->z);
    ddkpc_sparse_affine(p->rows, &p->on_x, x, w->fixed_rows, w->residual);
    if (p->steps) ddkpc_chain_rows(w);
    else if (p->entries) ddkpc_direct_rows(w, x);
    for (int r = 0; r < p->limits; r++) {
        w->limited[r] = w->residual[r];
        w->residual[r] -= ddkpc_clip(w->residual[r], p->limit_low[r], p->limit_high[r]);
    }
    for (int r = 0; r < p->rows; r++) w->pulls[r] = p->row_weights[r] * w->residual[r];
    return ddkpc_dot(p->rows, w->pulls, w->residual) + ddkpc_paid(p, x);
}

void ddkpc_differentiate(ddkpc_work *w) {
    const ddkpc_problem *p = w->p;
    const int n = p->size, s = w->stride, *starts = p->on_x.starts, *places = p->on_x.places;
    const ddkpc_real *values = p->on_x.values;
    ddkpc_clear(p->dense_rows * s, w->jacobian);
    ddkpc_clear(s * s, w->hessian);
    if (p->steps) ddkpc_chain_derivatives(w);
    else if (p->entries) ddkpc_direct_derivatives(w);
    for (int r = 0; r < p->dense_rows; r++) {
        for (int k = starts[r]; k < starts[r + 1]; k++) w->jacobian[r * s + places[k]] += values[k];
    }

    ddkpc_combine(s, p->dense_rows, w->jacobian, s, w->pulls, 1, 0, w->gradient);
    for (int i = 0; i < n; i++) {
        ddkpc_real *row = w->hessian + i * s;
        int first = p->dense_rows;
        /* Only the output limits that are exceeded count. An input has no effect on the rows before its time. */
        for (int r = p->dense_rows - 1; r >= 0; r--) {
            w->pulled[r] = r < p->limits && w->residual[r] == 0 ? 0 : p->row_weights[r] * w->jacobian[r * s + i];
            if (w->pulled[r] != 0) first = r;
        }
        ddkpc_combine(DDKPC_PADDED(i + 1), p->dense_rows - first, w->jacobian + first * s, s, w->pulled + first, 1, row, row);
        w->gradient[i] += p->price[i] / 2;
    }
    for (int r = p->dense_rows; r < p->rows; r++) {
        for (int k = starts[r]; k < starts[r + 1]; k++) {
            w->gradient[places[k]] += w->pulls[r] * values[k];
            for (int j = starts[r]; j <= k; j++) w->hessian[places[k] * s + places[j]] += p->row_weights[r] * values[k] * values[j];
        }
    }
}
