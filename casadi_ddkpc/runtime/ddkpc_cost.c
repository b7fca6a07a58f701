#include "ddkpc_cost.h"

void ddkpc_load(ddkpc_work *w, const ddkpc_problem *p, const ddkpc_real *data, ddkpc_real *memory) {
    w->p = p;
    w->data = data;
    w->costs = w->gradients = w->hessians = 0;
    w->stride = DDKPC_PADDED(p->size);
#define TAKE(name, length) w->name = memory, memory += (length);
    DDKPC_WORK_ARRAYS(TAKE, p, w->stride)
    w->rest = memory;
    ddkpc_sparse_affine(p->cells, &p->point_on_data, data, 0, w->fixed_cells);
    ddkpc_sparse_affine(p->rows, &p->on_data, data, 0, w->fixed_rows);
    ddkpc_bounds(p, data, w->lower, w->upper);
    if (p->steps) ddkpc_chain_load(w);
    else ddkpc_direct_load(w);
}

ddkpc_real ddkpc_paid(const ddkpc_problem *p, const ddkpc_real *x) { return ddkpc_dot(p->size, p->price, x) + p->fixed_price; }

ddkpc_real ddkpc_cost(ddkpc_work *w, const ddkpc_real *x) {
    const ddkpc_problem *p = w->p;
    w->costs++;
    ddkpc_sparse_affine(p->rows, &p->on_x, x, w->fixed_rows, w->residual);
    if (p->steps) ddkpc_chain_rows(w, x);
    else if (p->entries) ddkpc_direct_rows(w, x);
    for (int r = 0; r < p->limits; r++) {
        w->limited[r] = w->residual[r];
        w->residual[r] -= ddkpc_clip(w->residual[r], p->limit_low[r], p->limit_high[r]);
    }
    for (int r = 0; r < p->rows; r++) w->pulls[r] = p->row_weights[r] * w->residual[r];
    return ddkpc_dot(p->rows, w->pulls, w->residual) + ddkpc_paid(p, x);
}

void ddkpc_find_gradient(ddkpc_work *w) {
    const ddkpc_problem *p = w->p;
    w->gradients++;
    for (int i = 0; i < w->stride; i++) w->gradient[i] = i < p->size ? p->price[i] / 2 : 0;
    ddkpc_sparse_transposed(p->rows, &p->on_x, w->pulls, w->gradient);
    if (p->steps) ddkpc_chain_gradient(w);
    else if (p->entries) ddkpc_direct_gradient(w);
}

int ddkpc_exceeds_limits(const ddkpc_work *w) {
    int exceeds = 0;
    for (int r = 0; r < w->p->limits; r++) exceeds |= w->residual[r] != 0;
    return exceeds;
}

void ddkpc_find_hessian(ddkpc_work *w, int exact) {
    const ddkpc_problem *p = w->p;
    const int s = w->stride, limits = p->limits, *starts = p->on_x.starts, *places = p->on_x.places;
    const ddkpc_real *values = p->on_x.values;
    w->hessians++;
    ddkpc_clear(p->dense_rows * s, w->jacobian);
    ddkpc_clear(s * s, w->hessian);
    for (int i = p->size; i < s; i++) w->hessian[i * s + i] = 1;
    if (p->steps) ddkpc_chain_derivatives(w, exact);
    else if (p->entries) ddkpc_direct_derivatives(w, exact);
    for (int r = 0; r < p->dense_rows; r++) {
        for (int k = starts[r]; k < starts[r + 1]; k++) w->jacobian[r * s + places[k]] += values[k];
    }
    if (ddkpc_exceeds_limits(w)) {
        for (int r = 0; r < limits; r++) w->limit_weights[r] = w->residual[r] == 0 ? 0 : p->row_weights[r];
        ddkpc_add_squares(limits, p->row_reach, w->limit_weights, w->jacobian, s, w->panel, w->hessian);
    }
    ddkpc_add_squares(p->dense_rows - limits, p->row_reach + limits, p->row_weights + limits, w->jacobian + limits * s, s, w->panel,
                      w->hessian);
    for (int r = p->dense_rows; r < p->rows; r++) {
        for (int k = starts[r]; k < starts[r + 1]; k++) {
            for (int j = starts[r]; j <= k; j++) w->hessian[places[j] * s + places[k]] += p->row_weights[r] * values[k] * values[j];
        }
    }
}
