#include "ddkpc_dense.h"

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__) && defined(__x86_64__) && !defined(DDKPC_PORTABLE)
#define DDKPC_TRY_AVX2
#define BODY static inline __attribute__((always_inline))
#else
#define BODY static inline
#endif

/* Sums are kept per lane, since a compiler may not reorder additions to vectorise them itself. */
#if defined(__GNUC__) && !defined(DDKPC_PORTABLE)
#define LANES 4
typedef double lanes __attribute__((vector_size(LANES * sizeof(double)), aligned(sizeof(double)), may_alias));
#define TOTAL(sums) (((sums)[0] + (sums)[2]) + ((sums)[1] + (sums)[3]))
#else
#define LANES 1
typedef double lanes;
#define TOTAL(sums) (sums)
#endif
#define AT(pointer) (*(const lanes *)(pointer))

BODY void combine(int length, int rows, const double *restrict matrix, const double *restrict weights,
                  const double *restrict start, double *restrict out) {
    int row = 0;
    for (int j = 0; j < length; j++) out[j] = start ? start[j] : 0.0;
    for (; row + 4 <= rows; row += 4) {
        const double *a = matrix + (size_t)row * length, *b = a + length, *c = b + length, *d = c + length;
        const double *w = weights + row;
        for (int j = 0; j < length; j++) out[j] += w[0] * a[j] + w[1] * b[j] + w[2] * c[j] + w[3] * d[j];
    }
    for (; row < rows; row++) {
        const double *a = matrix + (size_t)row * length;
        for (int j = 0; j < length; j++) out[j] += weights[row] * a[j];
    }
}

/* libm's exp does not vectorise. This is 2^n times a Taylor series on |r| <= ln(2) / 2, good to two last places. */
BODY void exponentials(int length, double shift, double *restrict values) {
    /* The floor keeps products clear of slow subnormal numbers. It also replaces NaN, which has no integer part. */
    for (int j = 0; j < length; j++) values[j] = values[j] + shift > -300.0 ? values[j] + shift : -300.0;
    for (int j = 0; j < length; j++) values[j] = values[j] < 700.0 ? values[j] : 700.0;
    for (int j = 0; j < length; j++) {
        const int32_t biased = (int32_t)(values[j] * 1.4426950408889634 + 1023.5);
        const double n = biased - 1023;
        const double r = (values[j] - n * 0.693145751953125) - n * 1.4286068203094173e-6;
        const double r2 = r * r, r4 = r2 * r2;
        const double low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
        const double middle = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
        const double high = (1.0 / 3628800 + r * (1.0 / 39916800)) + r2 * (1.0 / 479001600 + r * (1.0 / 6227020800));
        const uint64_t bits = (uint64_t)biased << 52;
        double power;
        memcpy(&power, &bits, sizeof power);
        values[j] = power * (1.0 + (r + r2 * (low + r4 * (middle + r4 * high))));
    }
}

/* The row, or the last one again where a tile reaches past the end. */
BODY const double *row_of(const double *matrix, int length, int row, int rows) {
    return matrix + (size_t)(row < rows ? row : rows - 1) * length;
}

#define TILE 5
static const lanes zero = {0.0};

BODY void apply(int length, int rows, const double *restrict matrix, const double *restrict vector,
                double *restrict out) {
    for (int row = 0; row < rows; row += TILE) {
        const double *a[TILE];
        lanes sums[TILE];
        for (int k = 0; k < TILE; k++) a[k] = row_of(matrix, length, row + k, rows), sums[k] = zero;
        for (int j = 0; j < length; j += LANES) {
            for (int k = 0; k < TILE; k++) sums[k] += AT(a[k] + j) * AT(vector + j);
        }
        for (int k = 0; k < TILE && row + k < rows; k++) out[row + k] = TOTAL(sums[k]);
    }
}

/* Tiles of 2 by TILE sums fit the registers, and use each loaded value several times. */
BODY void weighted_products(int length, int a_rows, const double *restrict a, int b_rows, const double *restrict b,
                            const double *restrict weights, int lower, double *restrict out) {
    for (int i = 0; i < a_rows; i += 2) {
        const double *first = row_of(a, length, i, a_rows), *second = row_of(a, length, i + 1, a_rows);
        for (int row = 0; row < b_rows && !(lower && row > i + 1); row += TILE) {
            const double *c[TILE];
            lanes upper_sums[TILE], lower_sums[TILE];
            for (int k = 0; k < TILE; k++) c[k] = row_of(b, length, row + k, b_rows), upper_sums[k] = lower_sums[k] = zero;
            for (int j = 0; j < length; j += LANES) {
                const lanes upper = AT(first + j) * AT(weights + j), below = AT(second + j) * AT(weights + j);
                for (int k = 0; k < TILE; k++) {
                    upper_sums[k] += upper * AT(c[k] + j);
                    lower_sums[k] += below * AT(c[k] + j);
                }
            }
            for (int k = 0; k < TILE && row + k < b_rows; k++) {
                out[i * b_rows + row + k] += TOTAL(upper_sums[k]);
                if (i + 1 < a_rows) out[(i + 1) * b_rows + row + k] += TOTAL(lower_sums[k]);
            }
        }
    }
}

/* Compiles the bodies above for one instruction set. */
#define LOOPS(name, target)                                                                                      \
    target static void name##_combine(int n, int rows, const double *m, const double *w, const double *start,   \
                                      double *out) {                                                             \
        combine(n, rows, m, w, start, out);                                                                      \
    }                                                                                                            \
    target static void name##_exponentials(int n, double shift, double *values) { exponentials(n, shift, values); } \
    target static void name##_apply(int n, int rows, const double *m, const double *v, double *out) {           \
        apply(n, rows, m, v, out);                                                                               \
    }                                                                                                            \
    target static void name##_products(int n, int a_rows, const double *a, int b_rows, const double *b,         \
                                       const double *w, int lower, double *out) {                                \
        weighted_products(n, a_rows, a, b_rows, b, w, lower, out);                                               \
    }                                                                                                            \
    static const ddkpc_loops name = {name##_combine, name##_exponentials, name##_apply, name##_products};

LOOPS(plain, )
#ifdef DDKPC_TRY_AVX2
LOOPS(avx2, __attribute__((target("avx2,fma"))))
#endif

const ddkpc_loops *ddkpc_choose_loops(void) {
#ifdef DDKPC_TRY_AVX2
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return &avx2;
#endif
    return &plain;
}

int ddkpc_is_finite(double value) {
    volatile double stored = value;
    const double loaded = stored;
    uint64_t bits;
    memcpy(&bits, &loaded, sizeof bits);
    return (bits >> 52 & 0x7ff) != 0x7ff;
}

double ddkpc_clip(double value, double low, double high) { return value < low ? low : value > high ? high : value; }

double ddkpc_dot(int size, const double *a, const double *b) {
    double even = 0.0, odd = 0.0;
    int i = 0;
    for (; i + 1 < size; i += 2) {
        even += a[i] * b[i];
        odd += a[i + 1] * b[i + 1];
    }
    return i < size ? even + odd + a[i] * b[i] : even + odd;
}

void ddkpc_copy(int size, const double *from, double *to) { memmove(to, from, (size_t)size * sizeof *to); }

void ddkpc_fill(int size, double value, double *to) {
    for (int i = 0; i < size; i++) to[i] = value;
}

void ddkpc_affine(int rows, int columns, const double *matrix, const double *vector, const double *start, double *out) {
    for (int i = 0; i < rows; i++) {
        out[i] = (start ? start[i] : 0.0) + ddkpc_dot(columns, matrix + (size_t)i * columns, vector);
    }
}

void ddkpc_sparse_affine(int rows, const int *starts, const int *places, const double *values, const double *vector,
                         const double *start, double *out) {
    for (int i = 0; i < rows; i++) {
        double sum = start ? start[i] : 0.0;
        for (int k = starts[i]; k < starts[i + 1]; k++) sum += values[k] * vector[places[k]];
        out[i] = sum;
    }
}

int ddkpc_cholesky(int first, int size, int stride, const double *matrix, double shift, double *factor) {
    for (int i = first; i < size; i++) {
        double *row = factor + i * stride;
        double pivot;
        ddkpc_copy(i, matrix + i * stride, row);
        ddkpc_forward(i, stride, factor, row);
        pivot = matrix[i * stride + i] + shift - ddkpc_dot(i, row, row);
        if (!ddkpc_is_finite(pivot) || pivot <= 0.0) return 0;
        row[i] = sqrt(pivot);
    }
    return 1;
}

void ddkpc_forward(int size, int stride, const double *factor, double *vector) {
    for (int i = 0; i < size; i++) {
        vector[i] = (vector[i] - ddkpc_dot(i, factor + i * stride, vector)) / factor[i * stride + i];
    }
}

void ddkpc_backward(int size, int stride, const double *factor, double *vector) {
    for (int i = size - 1; i >= 0; i--) {
        vector[i] /= factor[i * stride + i];
        for (int j = 0; j < i; j++) vector[j] -= factor[i * stride + j] * vector[i];
    }
}
