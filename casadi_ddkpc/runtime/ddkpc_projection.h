/* The Newton step within the limits: a small convex QP, solved by a dual active-set method. */
#ifndef DDKPC_PROJECTION_H
#define DDKPC_PROJECTION_H

/* Minimise gradient'step + step'H step / 2, subject to low <= (step, moves * step, soft * step) <= high.
   The soft rows may be exceeded, at a cost of half their squared excess. */
typedef struct {
    int size, move_count, soft_count;
    const double *factor; /* of H, lower */
    const double *gradient, *moves, *soft, *low, *high;
} ddkpc_qp;

#define DDKPC_MOST_ACTIVE(size, soft) ((size) + (soft) + 1)
#define DDKPC_PROJECTION_WORK(size, soft) \
    ((size) + DDKPC_MOST_ACTIVE(size, soft) * ((size) + 2 * DDKPC_MOST_ACTIVE(size, soft) + 4))

void ddkpc_project(const ddkpc_qp *qp, double *work, double *step);

#endif
