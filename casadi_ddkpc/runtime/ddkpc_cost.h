/* The cost of a ddkpc_problem and its derivatives. */
#ifndef DDKPC_COST_H
#define DDKPC_COST_H

#include "ddkpc_problem.h"

/* The arrays of ddkpc_switching.c. */
#define DDKPC_BEAM_WIDTH 32
#define DDKPC_MEMBER_LENGTH(p) (p->size + p->rows + 1 + 2 * p->discrete)
#define DDKPC_SWITCHING_ARRAYS(X, p)                                                                                      \
    X(beam, DDKPC_BEAM_WIDTH * DDKPC_MEMBER_LENGTH(p)) X(next_beam, DDKPC_BEAM_WIDTH * DDKPC_MEMBER_LENGTH(p))            \
    X(effects, (long)p->planned / p->inputs * p->level_starts[p->discrete] * p->rows) X(anchor, p->size)                  \
    X(relaxed, p->size) X(guide, p->rows) X(multipliers, p->rows) X(least, p->rows) X(most, p->rows)                      \
    X(bounds, DDKPC_BEAM_WIDTH) X(parents, DDKPC_BEAM_WIDTH) X(chosen, DDKPC_BEAM_WIDTH)
#define DDKPC_PLUS(name, length) +(length)

/* The arrays that the solver works in, each with its length for a problem p. Matrices over x have `stride` columns. */
#define DDKPC_WORK_ARRAYS(X, p, stride)                                                                                   \
    X(fixed_cells, p->cells) X(z, p->cells) X(fixed_rows, p->rows) X(residual, p->rows) X(limited, p->limits)             \
    X(pulls, p->rows) /* the weighted residual */                                                                         \
    X(earlier, p->rows) /* the residual at the search's last level */                                                     \
    X(gradient, stride) X(hessian, stride * stride)                                                                       \
    X(low, p->size + p->move_count + p->limits) X(high, p->size + p->move_count + p->limits) /* as in ddkpc_qp */         \
    X(lower, p->size) X(upper, p->size) X(step, stride) X(trial, p->size) X(shifted, p->size) X(other, p->size)           \
    X(local, p->size) X(pull, p->entries) X(pulled, p->steps ? p->point_size : p->size)                                   \
    X(limit_weights, p->limits) X(panel, DDKPC_PADDING * p->dense_rows) X(shares, p->steps ? 0 : p->column_rows)          \
    X(kernels, (p->steps ? p->steps : 2) * p->entries) X(along, (p->steps ? 2 * (p->point_size + p->outputs) : 1) * stride) \
    X(points, p->steps * p->point_size) X(gains, p->outputs * p->width) X(adjoint, p->steps ? p->cells : 0)               \
    X(bend, p->steps ? p->point_size * p->point_size : 0) X(sums, p->steps * p->outputs)                                  \
    X(slopes, p->steps * p->outputs * p->point_size) X(bends, p->steps * p->point_size * (p->point_size + 1) / 2)         \
    /* The derivatives of each cell's curve, or of its inverse if the cell is predicted. */                               \
    X(curve_slopes, p->knots ? p->cells : 0) X(curve_bends, p->knots ? p->cells : 0)                                      \
    /* These two last from solve to solve. In between, the loop borrows a point and a column from the start. */           \
    X(jacobian, p->dense_rows * stride) X(factor, stride * stride)                                                        \
    X(switching, p->discrete ? 0 DDKPC_SWITCHING_ARRAYS(DDKPC_PLUS, p) : 0)

#define DDKPC_POINTER(name, length) ddkpc_real *name;
typedef struct {
    const ddkpc_problem *p;
    const ddkpc_real *data;
    int stride;
    int costs, gradients, hessians; /* how many have been evaluated since ddkpc_load */
    DDKPC_WORK_ARRAYS(DDKPC_POINTER, p, 0)
    ddkpc_real *rest; /* shared by the chain's derivatives and the projection, which never run at once */
} ddkpc_work;

/* Lays the arrays out in `memory`, and does all that depends on the data alone. */
DDKPC_API void ddkpc_load(ddkpc_work *w, const ddkpc_problem *problem, const ddkpc_real *data, ddkpc_real *memory);

DDKPC_API ddkpc_real ddkpc_cost(ddkpc_work *w, const ddkpc_real *x);

/* The share of the cost that is the price of the inputs. */
DDKPC_API ddkpc_real ddkpc_paid(const ddkpc_problem *problem, const ddkpc_real *x);

/* The next three refer to the x last given to ddkpc_cost. */
DDKPC_API int ddkpc_exceeds_limits(const ddkpc_work *w);
/* The gradient of half the cost. */
DDKPC_API void ddkpc_find_gradient(ddkpc_work *w);
/* After the gradient, and once: the Jacobian of the dense rows, and the upper half of the Hessian of half the cost.
   Unless it is `exact` it leaves out the column's curvature, as the Gauss-Newton method does. */
DDKPC_API void ddkpc_find_hessian(ddkpc_work *w, int exact);

/* Each form adds the column's share to the residual, to the gradient, and to the Jacobian and the Hessian. */
DDKPC_API void ddkpc_direct_load(ddkpc_work *w);
DDKPC_API void ddkpc_direct_rows(ddkpc_work *w, const ddkpc_real *x);
DDKPC_API void ddkpc_direct_gradient(ddkpc_work *w);
DDKPC_API void ddkpc_direct_derivatives(ddkpc_work *w, int exact);
DDKPC_API void ddkpc_chain_load(ddkpc_work *w);
DDKPC_API void ddkpc_chain_rows(ddkpc_work *w, const ddkpc_real *x);
DDKPC_API void ddkpc_chain_gradient(ddkpc_work *w);
DDKPC_API void ddkpc_chain_derivatives(ddkpc_work *w, int exact);

#endif
