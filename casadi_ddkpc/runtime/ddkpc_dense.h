/* Dense linear algebra. Matrices are stored by rows. */
#ifndef DDKPC_DENSE_H
#define DDKPC_DENSE_H

/* Rows that run over the dictionary are padded to a multiple of this, so that their loops have no remainder. */
#define DDKPC_PADDING 8

/* The loops over the dictionary, where nearly all the time goes. `length` is a multiple of DDKPC_PADDING. */
typedef struct {
    /* out = start + the sum of weights[i] * (row i of matrix). `start` may be NULL, for zeros. */
    void (*combine)(int length, int rows, const double *matrix, const double *weights, const double *start, double *out);
    /* values = exp(values + shift) */
    void (*exponentials)(int length, double shift, double *values);
    /* out = matrix * vector */
    void (*apply)(int length, int rows, const double *matrix, const double *vector, double *out);
    /* out[i][j] += the sum of a[i] * weights * b[j]. With `lower`, entries above the diagonal may be skipped. */
    void (*weighted_products)(int length, int a_rows, const double *a, int b_rows, const double *b,
                              const double *weights, int lower, double *out);
} ddkpc_loops;

/* The fastest version of the loops that this processor can run. */
const ddkpc_loops *ddkpc_choose_loops(void);

/* Reads the bits, so that no compiler flag can optimise the test away. */
int ddkpc_is_finite(double value);

double ddkpc_clip(double value, double low, double high);
double ddkpc_dot(int size, const double *a, const double *b);
void ddkpc_copy(int size, const double *from, double *to);
void ddkpc_fill(int size, double value, double *to);

/* out = start + matrix * vector. `start` may be NULL, or the same as `out`. */
void ddkpc_affine(int rows, int columns, const double *matrix, const double *vector, const double *start, double *out);

/* The same for a sparse matrix, whose row i has values[k] in column places[k] for k from starts[i] to starts[i + 1]. */
void ddkpc_sparse_affine(int rows, const int *starts, const int *places, const double *values, const double *vector,
                         const double *start, double *out);

/* to += factor * from. Causality makes many factors zero. */
static inline void ddkpc_add(int size, double factor, const double *from, double *to) {
    if (factor == 0.0) return;
    for (int i = 0; i < size; i++) to[i] += factor * from[i];
}

/* Computes rows `first` to size - 1 of the lower Cholesky factor of matrix + shift * I, whose earlier rows must be
   there. Both have `stride` columns. Returns 0 if the matrix is not positive definite. */
int ddkpc_cholesky(int first, int size, int stride, const double *matrix, double shift, double *factor);

/* Solve with such a factor, or with its transpose, in place. */
void ddkpc_forward(int size, int stride, const double *factor, double *vector);
void ddkpc_backward(int size, int stride, const double *factor, double *vector);

#endif
