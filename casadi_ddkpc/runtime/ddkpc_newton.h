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
    ddkpc_real *history; /* room for 2 * (max_iterations + 1) costs; those of the solve come first */
    /* Carried from solve to solve: whether to start from the last plan as it is, or shifted by a sample. */
    int keep_shape;
    /* Likewise, whether `work` still holds a factorised Hessian from near that plan. */
    int has_factor;
    /* Likewise, the search's clock. All four are zero at the start. */
    int age;
    ddkpc_real last_cost;
    /* The outcome. */
    ddkpc_status status;
    int iterations;
    int switched; /* whether the search found a lower minimum than the one next to the warm start */
    ddkpc_real cost;
    int costs, gradients, hessians; /* how many it evaluated */
} ddkpc_solve_info;

/* How many numbers ddkpc_solve needs as `work`. */
DDKPC_API long ddkpc_work_size(const ddkpc_problem *problem);

/* Solves from `last`, the previous x, or from holding the last input if that is NULL.
   Unless the status is DDKPC_NOT_FINITE, x is the best iterate and within the limits. */
DDKPC_API void ddkpc_solve(const ddkpc_problem *problem, const ddkpc_real *data, const ddkpc_real *last, ddkpc_real *work, ddkpc_real *x,
                 ddkpc_solve_info *info);

/* The parts of ddkpc_solve. The first improves a feasible x, and the second replaces a minimum by a lower one. */
DDKPC_API void ddkpc_minimise(ddkpc_work *w, ddkpc_real *x, int max_iterations, ddkpc_solve_info *info);
DDKPC_API void ddkpc_search(ddkpc_work *w, ddkpc_real *x, ddkpc_solve_info *info);

/* With discrete inputs, the first replaces a feasible x by the best plan of switches that it finds. The second makes
   ddkpc_minimise keep the levels of x. */
DDKPC_API void ddkpc_choose_switches(ddkpc_work *w, ddkpc_real *x, const ddkpc_solve_info *info);
DDKPC_API void ddkpc_keep_levels(ddkpc_work *w, const ddkpc_real *x);

#endif
