/* The safeguarded projected Newton method on a ddkpc_problem, and the search for a lower minimum.
   It allocates nothing, keeps no state of its own, and every loop is bounded. */
#ifndef DDKPC_NEWTON_H
#define DDKPC_NEWTON_H

#include "ddkpc_cost.h"
#include "ddkpc_projection.h"

typedef enum {
    DDKPC_CONVERGED,
    DDKPC_ITERATION_LIMIT,
    DDKPC_TIME_LIMIT,
    DDKPC_NOT_FINITE,
    DDKPC_STALLED,
    DDKPC_LOST_MEASUREMENT
} ddkpc_status;

typedef struct {
    /* Set by the caller. Both may be NULL. */
    int (*out_of_time)(void *context); /* asked before every iteration */
    void *context;
    double *history; /* room for 2 * (max_iterations + 1) costs; those of the solve come first */
    /* Carried from solve to solve: whether to start from the last plan as it is, or shifted by a sample. */
    int keep_shape;
    /* Likewise, the search's clock. All three are zero at the start. */
    int age;
    double last_cost;
    /* The outcome. */
    ddkpc_status status;
    int iterations;
    int switched; /* whether the search found a lower minimum than the one next to the warm start */
    double cost;
} ddkpc_solve_info;

/* The number of doubles that ddkpc_solve needs as `work`. */
#define DDKPC_PLUS(name, length) +(length)
#define DDKPC_SOLVER_WORK(size, entries, columns, cells, point_size, steps, outputs, rows, limits, move_count)          \
    (DDKPC_PROJECTION_WORK(size, limits)                                                                                \
         DDKPC_WORK_ARRAYS(DDKPC_PLUS, size, entries, columns, cells, point_size, steps, outputs, rows, limits, move_count))

/* Solves from `last`, the previous x, or from holding the last input if that is NULL.
   Unless the status is DDKPC_NOT_FINITE, x is the best iterate and within the limits. */
void ddkpc_solve(const ddkpc_problem *problem, const double *data, const double *last, double *work, double *x,
                 ddkpc_solve_info *info);

/* The parts of ddkpc_solve. The first improves a feasible x, and the second replaces a minimum by a lower one. */
void ddkpc_minimise(ddkpc_work *w, double *x, ddkpc_solve_info *info);
void ddkpc_search(ddkpc_work *w, double *x, ddkpc_solve_info *info);

#endif
