/* Dense linear algebra. Matrices are stored by rows. */
#ifndef DDKPC_DENSE_H
#define DDKPC_DENSE_H

#include "ddkpc_real.h"

/* Rows that run over the dictionary or the plan are padded with zeros, so that their loops have no remainder. */
#define DDKPC_PADDING 4
#define DDKPC_PADDED(length) (((length) + DDKPC_PADDING - 1) / DDKPC_PADDING * DDKPC_PADDING)

/* In these, `length` is a multiple of DDKPC_PADDING. They take nearly all the time. */

/* out = start + the sum of weights[i] * (row i of matrix). `start` may be NULL, for zeros, or the same as `out`. */
DDKPC_API void ddkpc_combine(int length, int rows, const ddkpc_real *matrix, const ddkpc_real *weights, const ddkpc_real *start,
                             ddkpc_real *out);
/* out = values * the sum of weights[i] * (row i of matrix) */
DDKPC_API void ddkpc_scale_by_combination(int length, int rows, const ddkpc_real *matrix, const ddkpc_real *weights,
                                          const ddkpc_real *values, ddkpc_real *out);
/* values = exp(values + shift) */
DDKPC_API void ddkpc_exponentials(int length, ddkpc_real shift, ddkpc_real *values);
/* out[j] = exp(log_weights[j] + centres[:, j]'point - point'point / 2), for `size` rows of centres */
DDKPC_API void ddkpc_gaussians(int length, int size, const ddkpc_real *centres, const ddkpc_real *log_weights,
                               const ddkpc_real *point, ddkpc_real *out);
/* A matrix whose entry (i, j) is values[i * per_row + j * per_column]. */
typedef struct {
    const ddkpc_real *values;
    int per_row, per_column;
} ddkpc_view;
/* out += sign * a * b in the first `length` columns, where a is `rows` by `depth`. b and out have `stride` columns. */
DDKPC_API void ddkpc_multiply(int rows, int length, int depth, ddkpc_real sign, ddkpc_view a, const ddkpc_real *b, int stride,
                              ddkpc_real *out);
/* out += a'b in the upper half of `length` rows and columns, and a little more. All three have `stride` columns. */
DDKPC_API void ddkpc_add_products(int length, int rows, const ddkpc_real *a, const ddkpc_real *b, int stride, ddkpc_real *out);
/* Likewise out += matrix' * diag(weights) * matrix, where row r is zero from column reach[r] on. The reaches are padded,
   and never fall. `panel` is room for DDKPC_PADDING * rows numbers. */
DDKPC_API void ddkpc_add_squares(int rows, const int *reach, const ddkpc_real *weights, const ddkpc_real *matrix, int stride,
                                 ddkpc_real *panel, ddkpc_real *out);
/* out[i][j] += the sum of a[i] * weights * b[j]. With `upper`, entries below the diagonal may be skipped. */
DDKPC_API void ddkpc_weighted_products(int length, int a_rows, const ddkpc_real *a, int b_rows, const ddkpc_real *b,
                                       const ddkpc_real *weights, int upper, ddkpc_real *out, int stride);

/* These read the bits, so that no compiler flag can optimise the test away. */
DDKPC_API int ddkpc_is_finite(ddkpc_real value);
DDKPC_API int ddkpc_is_nan(ddkpc_real value);

static inline ddkpc_real ddkpc_min(ddkpc_real a, ddkpc_real b) { return b < a ? b : a; }
static inline ddkpc_real ddkpc_max(ddkpc_real a, ddkpc_real b) { return b > a ? b : a; }
static inline ddkpc_real ddkpc_clip(ddkpc_real value, ddkpc_real low, ddkpc_real high) {
    return value < low ? low : value > high ? high : value;
}

DDKPC_API ddkpc_real ddkpc_dot(int size, const ddkpc_real *a, const ddkpc_real *b);
/* out = matrix * vector, with the first `size` of `stride` columns */
DDKPC_API void ddkpc_apply(int size, int rows, const ddkpc_real *matrix, int stride, const ddkpc_real *vector, ddkpc_real *out);
/* out += the sum of weights[i] * (row i of matrix), in the first `size` of `stride` columns. There is at least one row. */
DDKPC_API void ddkpc_add_combination(int size, int rows, const ddkpc_real *matrix, int stride, const ddkpc_real *weights, ddkpc_real *out);
DDKPC_API void ddkpc_copy(int size, const ddkpc_real *from, ddkpc_real *to);
DDKPC_API void ddkpc_clear(int size, ddkpc_real *values);

/* out = start + matrix * vector. `start` may be NULL, or the same as `out`. */
DDKPC_API void ddkpc_affine(int rows, int columns, const ddkpc_real *matrix, const ddkpc_real *vector, const ddkpc_real *start,
                            ddkpc_real *out);

/* A sparse matrix, whose row i has values[k] in column places[k] for k from starts[i] to starts[i + 1]. */
typedef struct {
    const int *starts, *places;
    const ddkpc_real *values;
} ddkpc_sparse;

/* Like ddkpc_affine. */
DDKPC_API void ddkpc_sparse_affine(int rows, const ddkpc_sparse *matrix, const ddkpc_real *vector, const ddkpc_real *start,
                                   ddkpc_real *out);
/* out += the transpose of matrix * vector */
DDKPC_API void ddkpc_sparse_transposed(int rows, const ddkpc_sparse *matrix, const ddkpc_real *vector, ddkpc_real *out);
/* out = matrix * dense, in the first `length` of `stride` columns. `length` is a multiple of DDKPC_PADDING. */
DDKPC_API void ddkpc_sparse_product(int length, int rows, const ddkpc_sparse *matrix, const ddkpc_real *dense, int stride,
                                    ddkpc_real *out);

/* Computes the upper Cholesky factor of matrix + shift * I from its upper half, both `length` by `length`, which is padded.
   The factor's diagonal is stored inverted, since division is slow. Returns 0 if the matrix is not positive definite. */
DDKPC_API int ddkpc_cholesky(int length, const ddkpc_real *matrix, ddkpc_real shift, ddkpc_real *factor);

/* Solve in place with such a factor's transpose, for a vector that is zero before `first`, or with the factor itself. */
DDKPC_API void ddkpc_forward(int first, int length, const ddkpc_real *factor, ddkpc_real *vector);
DDKPC_API void ddkpc_backward(int length, const ddkpc_real *factor, ddkpc_real *vector);

#endif
