/* The cost of a ddkpc_problem and its derivatives. */
#ifndef DDKPC_COST_H
#define DDKPC_COST_H

#include "ddkpc_dense.h"
#include "ddkpc_problem.h"

/* The arrays that the solver works in, each with its length. */
#define DDKPC_WORK_ARRAYS(X, size, entries, columns, cells, point_size, steps, outputs, rows, limits, move_count)      \
    X(fixed_cells, cells) X(z, cells) X(column, columns) X(fixed_rows, rows) X(residual, rows) X(limited, limits)      \
    X(on_column, columns) /* the gradient of half the cost in the column */                                            \
    X(jacobian, (rows) * (size)) X(gradient, size) X(hessian, (size) * (size)) X(factor, (size) * (size))              \
    X(low, (size) + (move_count) + (limits)) X(high, (size) + (move_count) + (limits)) /* as in ddkpc_qp */            \
    X(lower, size) X(upper, size) X(step, size) X(trial, size) X(shifted, size) X(other, size) X(local, size)          \
    X(earlier, rows) /* the residual at the search's last level */                                                      \
    X(pull, entries) X(pulled, (size) + (point_size)) X(along, (size) * ((steps) ? (point_size) * ((steps) + 1) : 1))  \
    X(kernels, ((steps) ? (steps) : 1) * (entries)) X(points, (steps) * (point_size))                                  \
    X(slopes, (steps) * (outputs) * (point_size)) X(bend, (steps) ? (point_size) * (point_size) : 0)                   \
    X(moved, (steps) ? (cells) * (size) : 0) X(adjoint, (steps) ? (cells) : 0)

#define DDKPC_POINTER(name, length) double *name;
typedef struct {
    const ddkpc_problem *p;
    const ddkpc_loops *loops;
    const double *data;
    DDKPC_WORK_ARRAYS(DDKPC_POINTER, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0)
    double *rest;
} ddkpc_work;

/* Lays the arrays out in `memory`, and does all that depends on the data alone. */
void ddkpc_load(ddkpc_work *w, const ddkpc_problem *problem, const double *data, double *memory);

double ddkpc_cost(ddkpc_work *w, const double *x);

/* The share of the cost that is the price of the inputs. */
double ddkpc_paid(const ddkpc_problem *problem, const double *x);

/* The Jacobian of the rows, and the gradient and the lower half of the Hessian of half the cost, at the x last given
   to ddkpc_cost. */
void ddkpc_differentiate(ddkpc_work *w);

/* Each form turns z into the column. Then it adds the column's share to the Jacobian, and its curvature to the Hessian. */
void ddkpc_direct_load(ddkpc_work *w);
void ddkpc_direct_column(ddkpc_work *w, const double *x);
void ddkpc_direct_derivatives(ddkpc_work *w);
void ddkpc_chain_column(ddkpc_work *w);
void ddkpc_chain_derivatives(ddkpc_work *w);

#endif
