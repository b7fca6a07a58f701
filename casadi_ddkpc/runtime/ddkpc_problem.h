/* The condensed DDKPC problem for a Gaussian kernel, and the hard limits on its plan.

   The cost is price'x + fixed_price plus the sum of squares of   on_column * column + on_x * x + on_data * data,
   where for the first `limits` rows only the distance to [limit_low, limit_high] counts. The column is a function of
   z = point_on_data * data + point_on_x * x, through the kernel k(p)[j] = exp(log_weights[j] + centres[:, j]'p - p'p / 2).

   Direct form (steps is 0): the column is k(z). A linear predictor of either form has no entries and no column.
   Chained form: z is a tape of rows with `channels` cells, the outputs last. Step i reads the `width` cells w from row i
   on, and adds offset + linear * w + weights * k(to_point * w) to the outputs of the next row. The column is those outputs. */
#ifndef DDKPC_PROBLEM_H
#define DDKPC_PROBLEM_H

#define DDKPC_PROBLEM_INTEGERS(X)                                                                          \
    X(size)         /* of x: the scaled plan, then the robust form's slack */                              \
    X(planned)      /* the inputs in x */                                                                  \
    X(inputs) X(outputs) X(data_size)                                                                      \
    X(entries)      /* of the dictionary, padded */                                                        \
    X(columns)      /* the length of the column, padded */                                                 \
    X(cells)        /* the length of z */                                                                  \
    X(point_size)   /* the length of p */                                                                  \
    X(steps) X(channels) X(width)                                                                          \
    X(last_input)   /* where u[t-1] lies in the data */                                                    \
    X(rows) X(column_rows) X(limits) X(move_count) X(max_iterations)                                       \
    X(level_count)  /* per input; 0 turns the search off */
#define DDKPC_PROBLEM_NUMBERS(X)                                                                           \
    X(tolerance) X(fixed_price)                                                                            \
    X(rounding)     /* the rounding error of the rows */                                                   \
    X(negligible)   /* a cost that is not worth a search */
#define DDKPC_PROBLEM_ARRAYS(X)                                                                            \
    X(centres) X(log_weights) X(point_on_x) X(on_column) X(price) X(limit_low) X(limit_high)               \
    X(centres_along) /* direct form: point_on_x' * centres */                                              \
    X(metric)        /* direct form: point_on_x' * point_on_x */                                           \
    X(weights) X(linear) X(offset) X(levels)                                                               \
    X(moves) X(move_limit) /* |moves * x| <= move_limit */                                                 \
    X(u_min) X(u_max) X(du_max) X(u_centre) X(u_unit) /* per input: u = u_centre + u_unit * x */           \
    X(point_on_data) X(on_x) X(on_data) X(to_point)   /* sparse, by rows */
#define DDKPC_PROBLEM_INDEXES(X)                                                                           \
    X(successors)   /* where each input of x comes from when the plan is shifted by a sample */            \
    X(point_on_data_starts) X(point_on_data_places) X(on_x_starts) X(on_x_places)                          \
    X(on_data_starts) X(on_data_places) X(to_point_starts) X(to_point_places)

#define DDKPC_INTEGER(name) int name;
#define DDKPC_NUMBER(name) double name;
#define DDKPC_ARRAY(name) const double *name;
#define DDKPC_INDEX(name) const int *name;

typedef struct {
    DDKPC_PROBLEM_INTEGERS(DDKPC_INTEGER)
    DDKPC_PROBLEM_NUMBERS(DDKPC_NUMBER)
    DDKPC_PROBLEM_ARRAYS(DDKPC_ARRAY)
    DDKPC_PROBLEM_INDEXES(DDKPC_INDEX)
} ddkpc_problem;

/* The three arrays of a sparse matrix, as arguments. */
#define DDKPC_SPARSE(owner, name) (owner)->name##_starts, (owner)->name##_places, (owner)->name

/* The bounds on x, with the rate limit of the first move folded in. */
void ddkpc_bounds(const ddkpc_problem *problem, const double *data, double *lower, double *upper);

/* x = the plan that holds u. */
void ddkpc_hold(const ddkpc_problem *problem, const double *u, double *x);

/* x = `last` a sample later, or the held input if that is NULL. */
void ddkpc_carry_on(const ddkpc_problem *problem, const double *data, const double *last, double *x);

/* Clips x into the bounds and the rate limits. */
void ddkpc_make_feasible(const ddkpc_problem *problem, const double *data, double *x);

/* The first input of x in the user's units, exactly within its limits. */
void ddkpc_first_input(const ddkpc_problem *problem, const double *data, const double *x, double *u);

#endif
