#include "ddkpc_cost.h"

void ddkpc_load(ddkpc_work *w, const ddkpc_problem *p, const double *data, double *memory) {
    w->p = p;
    w->loops = ddkpc_choose_loops();
    w->data = data;
#define TAKE(name, length) w->name = memory, memory += (length);
    DDKPC_WORK_ARRAYS(TAKE, p->size, p->entries, p->columns, p->cells, p->point_size, p->steps, p->outputs, p->rows,
                      p->limits, p->move_count)
    w->rest = memory;
    ddkpc_sparse_affine(p->cells, DDKPC_SPARSE(p, point_on_data), data, 0, w->fixed_cells);
    ddkpc_sparse_affine(p->rows, DDKPC_SPARSE(p, on_data), data, 0, w->fixed_rows);
    ddkpc_bounds(p, data, w->lower, w->upper);
    ddkpc_fill(p->columns, 0.0, w->column);
    if (!p->steps) ddkpc_direct_load(w);
}

double ddkpc_paid(const ddkpc_problem *p, const double *x) { return ddkpc_dot(p->size, p->price, x) + p->fixed_price; }

double ddkpc_cost(ddkpc_work *w, const double *x) {
    const ddkpc_problem *p = w->p;
    ddkpc_affine(p->cells, p->size, p->point_on_x, x, w->fixed_cells, w->z);
    if (p->steps) ddkpc_chain_column(w);
    else ddkpc_direct_column(w, x);
    ddkpc_fill(p->rows, 0.0, w->residual);
    w->loops->apply(p->columns, p->column_rows, p->on_column, w->column, w->residual);
    /* The direct form's Jacobian needs the column's share of each row again. */
    for (int r = 0; r < p->rows; r++) w->jacobian[r * p->size] = w->residual[r], w->residual[r] += w->fixed_rows[r];
    ddkpc_sparse_affine(p->rows, DDKPC_SPARSE(p, on_x), x, w->residual, w->residual);
    for (int r = 0; r < p->limits; r++) {
        w->limited[r] = w->residual[r];
        w->residual[r] -= ddkpc_clip(w->residual[r], p->limit_low[r], p->limit_high[r]);
    }
    return ddkpc_dot(p->rows, w->residual, w->residual) + ddkpc_paid(p, x);
}

void ddkpc_differentiate(ddkpc_work *w) {
    const ddkpc_problem *p = w->p;
    const int n = p->size;
    w->loops->combine(p->columns, p->column_rows, p->on_column, w->residual, 0, w->on_column);
    if (p->steps) ddkpc_chain_derivatives(w);
    else ddkpc_direct_derivatives(w);

    for (int i = 0; i < n; i++) w->gradient[i] = 0.5 * p->price[i];
    for (int r = 0; r < p->rows; r++) {
        double *row = w->jacobian + r * n;
        for (int k = p->on_x_starts[r]; k < p->on_x_starts[r + 1]; k++) row[p->on_x_places[k]] += p->on_x[k];
        if (r < p->limits && w->residual[r] == 0.0) continue;
        for (int i = 0; i < n; i++) {
            if (row[i] == 0.0) continue;
            w->gradient[i] += w->residual[r] * row[i];
            ddkpc_add(i + 1, row[i], row, w->hessian + i * n);
        }
    }
}
