/* The Newton step within the limits: a small convex QP, solved by a dual active-set method. */
#ifndef DDKPC_PROJECTION_H
#define DDKPC_PROJECTION_H

#include "ddkpc_dense.h"

/* Minimise gradient'step + step'H step / 2, subject to low <= (step, its moves, soft * step) <= high.
   A move is step[moves[i] + inputs] - step[moves[i]]. `factor` and `soft` have `stride` columns.
   The soft rows may be exceeded, at a cost of half their squared excess times `soft_weights`. */
typedef struct {
    int size, stride, inputs, move_count, soft_count;
    const int *moves;
    const ddkpc_real *factor; /* of H, from ddkpc_cholesky */
    const ddkpc_real *gradient, *soft, *soft_weights, *low, *high;
} ddkpc_qp;

#define DDKPC_MOST_ACTIVE(size, soft) ((size) + (soft) + 1)
#define DDKPC_PROJECTION_WORK(size, soft) \
    (DDKPC_PADDED(size) + DDKPC_MOST_ACTIVE(size, soft) * (DDKPC_PADDED(size) + 2 * DDKPC_MOST_ACTIVE(size, soft) + 4))

/* `step` and the gradient are padded to `stride`. */
DDKPC_API void ddkpc_project(const ddkpc_qp *qp, ddkpc_real *work, ddkpc_real *step);

#endif
