/* The condensed DDKPC problem for a Gaussian kernel, and the hard limits on its plan.

   The cost is price'x + fixed_price plus the weighted sum of squares of   on_column * column + on_x * x + on_data * data,
   where for the first `limits` rows only the distance to [limit_low, limit_high] counts. The column is a function of
   z = point_on_data * data + point_on_x * x, through the kernel k(p)[j] = exp(log_weights[j] + centres[:, j]'p - p'p / 2).

   Direct form (steps is 0): the column is k(z). A linear predictor that is multiplied out has no entries and no column.
   Chained form: z is a trajectory of rows with `channels` cells, the outputs last. Step i reads the `width` cells w from row i
   on, and adds offset + linear * w + weights * k(to_point * w) to the outputs of the next row. The column is the trajectory.
   With curves, the steps work on the straightened cells, and their predictions are restored at the end. */
#ifndef DDKPC_PROBLEM_H
#define DDKPC_PROBLEM_H

#include "ddkpc_dense.h"

#define DDKPC_PROBLEM_FIELDS(INTEGER, NUMBER, ARRAY, INDEXES, SPARSE)                                       \
    INTEGER(size)         /* of x: the scaled plan, then the robust form's slack */                         \
    INTEGER(planned)      /* the inputs in x */                                                             \
    INTEGER(inputs) INTEGER(outputs) INTEGER(data_size)                                                     \
    INTEGER(entries)      /* of the dictionary, padded */                                                   \
    INTEGER(cells)        /* the length of z */                                                             \
    INTEGER(point_size)   /* the length of p */                                                             \
    INTEGER(steps) INTEGER(channels) INTEGER(width)                                                         \
    INTEGER(knots)        /* of each curve, or 0 if there are none */                                       \
    INTEGER(last_input)   /* where u[t-1] lies in the data */                                               \
    INTEGER(rows) INTEGER(limits)                                                                           \
    INTEGER(column_rows)  /* the first rows, which use the column */                                        \
    INTEGER(dense_rows)   /* the first rows, whose Jacobian is stored. The others have few entries */       \
    INTEGER(move_count) INTEGER(max_iterations)                                                             \
    INTEGER(searches)     /* whether to look for a lower minimum, from the `levels` of each input */        \
    NUMBER(tolerance) NUMBER(fixed_price)                                                                   \
    NUMBER(rounding)      /* the rounding error of the rows */                                              \
    NUMBER(negligible)    /* a cost that is not worth a search */                                           \
    ARRAY(centres) ARRAY(log_weights) ARRAY(price) ARRAY(row_weights) ARRAY(limit_low) ARRAY(limit_high)    \
    ARRAY(on_column)      /* direct form */                                                                 \
    ARRAY(centres_along)  /* direct form: point_on_x' * centres */                                          \
    ARRAY(metric)         /* direct form: point_on_x' * point_on_x */                                       \
    ARRAY(curves)         /* for each curve, knots + 1 pieces as in ddkpc_curves.c */                       \
    INDEXES(curve_starts) /* per channel: where its pieces begin, or -1 if it has no curve */               \
    ARRAY(weights) ARRAY(linear) ARRAY(offset) ARRAY(levels)                                                \
    ARRAY(u_min) ARRAY(u_max) ARRAY(du_max) ARRAY(u_centre) ARRAY(u_unit) /* u = u_centre + u_unit * x */   \
    INDEXES(moves)        /* the inputs i of x whose move to i + inputs has a limit */                      \
    INDEXES(successors)   /* where each input of x comes from when the plan is shifted by a sample */       \
    INDEXES(reach)        /* chained form: how many of x each step depends on, padded */                    \
    INDEXES(row_reach)    /* likewise for each dense row. It never falls, but for once after the limits */  \
    INTEGER(first_moved)  /* chained form: the first cell of the first row that depends on x */             \
    /* The discrete inputs: how many, and where in the data each input's samples at its level lie. */       \
    INTEGER(discrete) INTEGER(held) INDEXES(discrete_inputs) ARRAY(min_holds) ARRAY(longest_switches)       \
    ARRAY(u_levels) INDEXES(level_starts) /* their levels in a row, and where each input's begin */         \
    INDEXES(block_starts) ARRAY(earliness) /* per block of the plan, as in solvers/switching.py */          \
    SPARSE(point_on_x) SPARSE(point_on_data) SPARSE(on_x) SPARSE(on_data) SPARSE(to_point)                  \
    SPARSE(on_trajectory)       /* chained form: on_column */

#define DDKPC_INTEGER(name) int name;
#define DDKPC_NUMBER(name) ddkpc_real name;
#define DDKPC_ARRAY(name) const ddkpc_real *name;
#define DDKPC_INDEXES(name) const int *name;
#define DDKPC_SPARSE(name) ddkpc_sparse name;
#define DDKPC_MEMBERS(FIELDS) FIELDS(DDKPC_INTEGER, DDKPC_NUMBER, DDKPC_ARRAY, DDKPC_INDEXES, DDKPC_SPARSE)

typedef struct {
    DDKPC_MEMBERS(DDKPC_PROBLEM_FIELDS)
} ddkpc_problem;

static inline int ddkpc_has_levels(const ddkpc_problem *problem) { return DDKPC_WITH_DISCRETE && problem->discrete; }

/* column = k(point) */
DDKPC_API void ddkpc_kernel(const ddkpc_problem *problem, const ddkpc_real *point, ddkpc_real *column);

/* A curve at one point, with its first and second derivative. */
typedef struct {
    ddkpc_real value, slope, bend;
} ddkpc_curve_point;

/* The curve of a channel and its inverse, on standardised values. Only a channel that is curved has them. */
DDKPC_API int ddkpc_is_curved(const ddkpc_problem *problem, int channel);
DDKPC_API ddkpc_curve_point ddkpc_straighten(const ddkpc_problem *problem, int channel, ddkpc_real cell);
DDKPC_API ddkpc_curve_point ddkpc_restore(const ddkpc_problem *problem, int channel, ddkpc_real straight);

/* The same in place for every `channels`-th of some cells, of which there are `count`. Each also gets its derivatives. */
DDKPC_API void ddkpc_straighten_cells(const ddkpc_problem *problem, int channel, int count, ddkpc_real *cells, ddkpc_real *slopes,
                                      ddkpc_real *bends);
DDKPC_API void ddkpc_restore_cells(const ddkpc_problem *problem, int channel, int count, ddkpc_real *cells, ddkpc_real *slopes,
                                   ddkpc_real *bends);

/* Whether two limits leave a finite value between them. */
static inline int ddkpc_leaves_room(ddkpc_real low, ddkpc_real high) { return low <= high && low < DDKPC_INFINITY && high > -DDKPC_INFINITY; }

/* The bounds on x, with the rate limit of the first move folded in. */
DDKPC_API void ddkpc_bounds(const ddkpc_problem *problem, const ddkpc_real *data, ddkpc_real *lower, ddkpc_real *upper);

/* The limit on a move of x[entry]. */
DDKPC_API ddkpc_real ddkpc_largest_move(const ddkpc_problem *problem, int entry);

/* x = the plan that holds u. */
DDKPC_API void ddkpc_hold(const ddkpc_problem *problem, const ddkpc_real *u, ddkpc_real *x);

/* x = `last` a sample later, or the held input if that is NULL. */
DDKPC_API void ddkpc_carry_on(const ddkpc_problem *problem, const ddkpc_real *data, const ddkpc_real *last, ddkpc_real *x);

/* Clips x into the bounds and the rate limits. The second also moves it to the levels of the discrete inputs. */
DDKPC_API void ddkpc_clip_plan(const ddkpc_problem *problem, const ddkpc_real *data, ddkpc_real *x);
DDKPC_API void ddkpc_make_feasible(const ddkpc_problem *problem, const ddkpc_real *data, ddkpc_real *x);

/* The first input of x in the user's units, exactly within its limits. */
DDKPC_API void ddkpc_first_input(const ddkpc_problem *problem, const ddkpc_real *data, const ddkpc_real *x, ddkpc_real *u);

#endif
