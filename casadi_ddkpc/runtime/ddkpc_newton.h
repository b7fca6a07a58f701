/* The safeguarded projected Newton method on the condensed DDKPC problem, for a Gaussian kernel.
   It allocates nothing, keeps no state of its own, and every loop is bounded.

   The cost is the sum of squares of   on_kernel * k + on_x * x + on_data * data,
   where for the first `limits` rows only the distance to [limit_low, limit_high] counts, and
   k[j] = exp(log_weights[j] + centres[:, j]'p - p'p / 2)   at   p = point_from_data * data + point_from_x * x. */
#ifndef DDKPC_NEWTON_H
#define DDKPC_NEWTON_H

#include "ddkpc_projection.h"

#define DDKPC_PROBLEM_INTEGERS(X)                                                                          \
    X(size)         /* of x: the scaled plan, then the robust form's slack */                              \
    X(planned)      /* horizon * inputs */                                                                 \
    X(inputs) X(outputs)                                                                                   \
    X(entries)      /* of the dictionary, padded */                                                        \
    X(point_size) X(data_size)                                                                             \
    X(last_input)   /* where u[t-1] lies in the data */                                                    \
    X(rows) X(kernel_rows) X(limits) X(move_count) X(max_iterations)
#define DDKPC_PROBLEM_NUMBERS(X) X(tolerance) X(rounding) /* the rounding error of the kernel rows */
#define DDKPC_PROBLEM_ARRAYS(X)                                                                            \
    X(centres) X(log_weights) X(point_from_data) X(point_from_x)                                           \
    X(centres_along) /* point_from_x' * centres */                                                         \
    X(metric)        /* point_from_x' * point_from_x */                                                    \
    X(on_kernel) X(on_x) X(on_data) X(limit_low) X(limit_high)                                             \
    X(moves) X(move_limit) /* |moves * x| <= move_limit */                                                 \
    X(u_min) X(u_max) X(du_max) X(u_centre) X(u_unit) /* per input: u = u_centre + u_unit * x */

#define DDKPC_INTEGER(name) int name;
#define DDKPC_NUMBER(name) double name;
#define DDKPC_ARRAY(name) const double *name;

typedef struct {
    DDKPC_PROBLEM_INTEGERS(DDKPC_INTEGER)
    DDKPC_PROBLEM_NUMBERS(DDKPC_NUMBER)
    DDKPC_PROBLEM_ARRAYS(DDKPC_ARRAY)
} ddkpc_problem;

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
    double *history; /* max_iterations + 1 costs */
    /* Carried from solve to solve: whether to start from the last plan as it is, or shifted by a sample. */
    int keep_shape;
    /* The outcome. */
    ddkpc_status status;
    int iterations;
    double cost;
} ddkpc_solve_info;

/* The number of doubles that ddkpc_solve needs as `work`. */
#define DDKPC_SOLVER_WORK(size, entries, point_size, rows, limits, move_count)                                  \
    (3 * (entries) + 2 * (point_size) + (rows) * ((size) + 2) + 3 * (limits) + 2 * (move_count) +               \
     (size) * (2 * (size) + 10) + DDKPC_PROJECTION_WORK(size, limits))

/* Solves from `last`, the previous x, or from holding the last input if that is NULL.
   Unless the status is DDKPC_NOT_FINITE, x is the best iterate and within the limits. */
void ddkpc_solve(const ddkpc_problem *problem, const double *data, const double *last, double *work, double *x,
                 ddkpc_solve_info *info);

/* x = `last` a sample later, or the held input if that is NULL. */
void ddkpc_carry_on(const ddkpc_problem *problem, const double *data, const double *last, double *x);

/* Clips x into the bounds and the rate limits. */
void ddkpc_make_feasible(const ddkpc_problem *problem, const double *data, double *x);

/* The first input of x in the user's units, exactly within its limits. */
void ddkpc_first_input(const ddkpc_problem *problem, const double *data, const double *x, double *u);

#endif
