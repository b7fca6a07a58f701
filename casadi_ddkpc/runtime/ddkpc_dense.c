#include "ddkpc_dense.h"

#include <stddef.h>
#include <stdint.h>

/* Sums are kept per lane, since a compiler may not reorder additions to vectorise them itself. */
#if defined(__GNUC__) && (defined(__x86_64__) || defined(__aarch64__)) && !DDKPC_FLOAT32 && !defined(DDKPC_PORTABLE)
#define LANES 4
typedef double lanes __attribute__((vector_size(LANES * sizeof(double)), aligned(sizeof(double)), may_alias));
#define TOTAL(sums) (((sums)[0] + (sums)[2]) + ((sums)[1] + (sums)[3]))
#else
#define LANES 1
typedef ddkpc_real lanes;
#define TOTAL(sums) (sums)
#endif
#define AT(pointer) (*(const lanes *)(pointer))
#define TO(pointer) (*(lanes *)(pointer))
#define TILE DDKPC_PADDING
/* Beyond this an exponential is zero, as it is for NaN. That keeps products clear of slow subnormal numbers. */
#define REACH DDKPC_FOR_TYPE(300.0, 60.0)
static const lanes zero = {0};

/* Several sums run side by side, since each must wait for its last addition. */
#define COMBINE(count)                                                                         \
    do {                                                                                       \
        lanes sums[count];                                                                     \
        const ddkpc_real *row = matrix + j;                                                    \
        for (int k = 0; k < count; k++) sums[k] = start ? AT(start + j + k * LANES) : zero;    \
        for (int i = 0; i < rows; i++, row += stride) {                                        \
            for (int k = 0; k < count; k++) sums[k] += weights[i * every] * AT(row + k * LANES); \
        }                                                                                      \
        for (int k = 0; k < count; k++) TO(out + j + k * LANES) = sums[k];                     \
        j += count * LANES;                                                                    \
    } while (0)

void ddkpc_combine(int length, int rows, const ddkpc_real *matrix, int stride, const ddkpc_real *weights, int every,
                   const ddkpc_real *start, ddkpc_real *out) {
    int j = 0;
    while (j + TILE * LANES <= length) COMBINE(TILE);
#if LANES > 1
    if (length - j == 3 * LANES) COMBINE(3);
    else if (length - j == 2 * LANES) COMBINE(2);
    else if (length > j) COMBINE(1);
#endif
}

void ddkpc_scale_by_combination(int length, int rows, const ddkpc_real *matrix, const ddkpc_real *weights, ddkpc_real *values) {
    for (int j = 0; j < length; j += LANES) {
        lanes sum = weights[0] * AT(matrix + j);
        for (int i = 1; i < rows; i++) sum += weights[i] * AT(matrix + i * length + j);
        TO(values + j) = sum * AT(values + j);
    }
}

#if LANES > 1
/* libm's exp does not vectorise. This is 2^n times a Taylor series on |r| <= ln(2) / 2, good to two last places. */
static inline void exponential(const lanes *given, ddkpc_real *out) {
    typedef int64_t bits __attribute__((vector_size(sizeof(lanes))));
    /* Adding this rounds to a whole number, and leaves that plus the exponent's bias in the lowest bits. */
    const double rounder = 6755399441055744.0 + 1023;
    const lanes x = *given, rounded = x * 1.4426950408889634 + rounder, n = rounded - rounder;
    const lanes r = (x - n * 0.693145751953125) - n * 1.4286068203094173e-6, r2 = r * r, r4 = r2 * r2;
    const lanes low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
    const lanes middle = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
    const lanes high = (1.0 / 3628800 + r * (1.0 / 39916800)) + r2 * (1.0 / 479001600 + r * (1.0 / 6227020800));
    const lanes value = (lanes)((bits)rounded << 52) * (1.0 + (r + r2 * (low + r4 * (middle + r4 * high))));
    TO(out) = (lanes)((bits)value & (bits)(x * x < REACH * REACH));
}
#else
static inline void exponential(const lanes *given, ddkpc_real *out) {
    *out = ddkpc_abs(*given) < REACH ? DDKPC_FOR_TYPE(exp, exp)(*given) : 0;
}
#endif

void ddkpc_exponentials(int length, ddkpc_real shift, ddkpc_real *values) {
    for (int j = 0; j < length; j += LANES) {
        const lanes sum = AT(values + j) + shift;
        exponential(&sum, values + j);
    }
}

void ddkpc_gaussians(int length, int size, const ddkpc_real *centres, int stride, const ddkpc_real *log_weights,
                     const ddkpc_real *point, ddkpc_real *out) {
    ddkpc_real half_norm = 0;
    for (int i = 0; i < size; i++) half_norm += point[i] * (point[i] / 2);
    for (int j = 0; j < length; j += LANES) {
        lanes sum = AT(log_weights + j);
        for (int i = 0; i < size; i++) sum += point[i] * AT(centres + i * stride + j);
        sum -= half_norm;
        exponential(&sum, out + j);
    }
}

void ddkpc_add_products(int length, int rows, const ddkpc_real *a, const ddkpc_real *b, int stride, ddkpc_real *out) {
    for (int j = 0; j < length; j += LANES) {
        for (int k = j / TILE * TILE; k < length; k += TILE) {
            lanes sums[TILE];
            for (int t = 0; t < TILE; t++) sums[t] = AT(out + (k + t) * stride + j);
            for (int i = 0; i < rows; i++) {
                for (int t = 0; t < TILE; t++) sums[t] += a[i * stride + k + t] * AT(b + i * stride + j);
            }
            for (int t = 0; t < TILE; t++) TO(out + (k + t) * stride + j) = sums[t];
        }
    }
}

/* The row, or the last one again where a tile reaches past the end. */
static inline const ddkpc_real *row_of(const ddkpc_real *matrix, int stride, int row, int rows) {
    return matrix + (size_t)(row < rows ? row : rows - 1) * stride;
}

void ddkpc_apply(int length, int rows, const ddkpc_real *matrix, int stride, const ddkpc_real *vector, ddkpc_real *out) {
    int row = 0;
    for (; row + 1 < rows; row += TILE) {
        const ddkpc_real *a[TILE];
        lanes sums[TILE];
        for (int k = 0; k < TILE; k++) a[k] = row_of(matrix, stride, row + k, rows), sums[k] = zero;
        for (int j = 0; j < length; j += LANES) {
            for (int k = 0; k < TILE; k++) sums[k] += AT(a[k] + j) * AT(vector + j);
        }
        for (int k = 0; k < TILE && row + k < rows; k++) out[row + k] = TOTAL(sums[k]);
    }
    if (row < rows) out[row] = ddkpc_dot(length, matrix + (size_t)row * stride, vector);
}

/* Tiles of 2 by TILE sums fit the registers, and use each loaded value several times. */
void ddkpc_weighted_products(int length, int a_rows, const ddkpc_real *a, int b_rows, const ddkpc_real *b,
                             const ddkpc_real *weights, int lower, ddkpc_real *out, int stride) {
    for (int i = 0; i < a_rows; i += 2) {
        const ddkpc_real *first = row_of(a, length, i, a_rows), *second = row_of(a, length, i + 1, a_rows);
        for (int row = 0; row < b_rows && !(lower && row > i + 1); row += TILE) {
            const ddkpc_real *c[TILE];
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
                out[i * stride + row + k] += TOTAL(upper_sums[k]);
                if (i + 1 < a_rows) out[(i + 1) * stride + row + k] += TOTAL(lower_sums[k]);
            }
        }
    }
}

#if DDKPC_FLOAT32
typedef uint32_t real_bits;
#define INFINITE_BITS 0x7f800000u
#else
typedef uint64_t real_bits;
#define INFINITE_BITS 0x7ff0000000000000u
#endif

/* The bits of a value's size. Those of NaN lie above those of infinity. */
static real_bits size_bits(ddkpc_real value) {
    volatile ddkpc_real stored = value;
    const ddkpc_real loaded = stored;
    real_bits bits;
    memcpy(&bits, &loaded, sizeof bits);
    return bits << 1 >> 1;
}

int ddkpc_is_finite(ddkpc_real value) { return size_bits(value) < INFINITE_BITS; }

int ddkpc_is_nan(ddkpc_real value) { return size_bits(value) > INFINITE_BITS; }

ddkpc_real ddkpc_dot(int size, const ddkpc_real *a, const ddkpc_real *b) {
    lanes sums = zero;
    ddkpc_real sum;
    int i = 0;
    for (; i + LANES <= size; i += LANES) sums += AT(a + i) * AT(b + i);
    for (sum = TOTAL(sums); i < size; i++) sum += a[i] * b[i];
    return sum;
}

void ddkpc_copy(int size, const ddkpc_real *from, ddkpc_real *to) { memmove(to, from, (size_t)size * sizeof *to); }

void ddkpc_clear(int size, ddkpc_real *values) { memset(values, 0, (size_t)size * sizeof *values); }

void ddkpc_affine(int rows, int columns, const ddkpc_real *matrix, const ddkpc_real *vector, const ddkpc_real *start,
                  ddkpc_real *out) {
    for (int i = 0; i < rows; i++) out[i] = (start ? start[i] : 0) + ddkpc_dot(columns, matrix + (size_t)i * columns, vector);
}

void ddkpc_sparse_affine(int rows, const ddkpc_sparse *matrix, const ddkpc_real *vector, const ddkpc_real *start,
                         ddkpc_real *out) {
    const ddkpc_sparse m = *matrix;
    for (int i = 0, k = 0; i < rows; i++) {
        ddkpc_real sum = start ? start[i] : 0;
        for (; k < m.starts[i + 1]; k++) sum += m.values[k] * vector[m.places[k]];
        out[i] = sum;
    }
}

void ddkpc_sparse_transposed(int rows, const ddkpc_sparse *matrix, const ddkpc_real *vector, ddkpc_real *out) {
    const ddkpc_sparse m = *matrix;
    for (int i = 0, k = 0; i < rows; i++) {
        for (; k < m.starts[i + 1]; k++) out[m.places[k]] += m.values[k] * vector[i];
    }
}

void ddkpc_sparse_product(int length, int rows, const ddkpc_sparse *matrix, const ddkpc_real *dense, int stride,
                          ddkpc_real *out) {
    const ddkpc_sparse m = *matrix;
    for (int i = 0; i < rows; i++) {
        const int first = m.starts[i], end = m.starts[i + 1];
        for (int j = 0; j < length; j += LANES) {
            lanes sum = zero;
            for (int k = first; k < end; k++) sum += m.values[k] * AT(dense + m.places[k] * stride + j);
            TO(out + i * stride + j) = sum;
        }
    }
}

int ddkpc_cholesky(int first, int size, int stride, const ddkpc_real *matrix, ddkpc_real shift, ddkpc_real *factor) {
    /* Column by column, since the entries of a column do not wait for each other. */
    for (int j = 0; j < size; j++) {
        ddkpc_real *above = factor + j * stride;
        if (j >= first) {
            ddkpc_real pivot = matrix[j * stride + j] + shift;
            for (int k = 0; k < j; k++) pivot -= above[k] * above[k];
            if (!ddkpc_is_finite(pivot) || pivot <= 0) return 0;
            above[j] = 1 / ddkpc_sqrt(pivot);
        }
        for (int i = j < first ? first : j + 1; i < size; i++) {
            ddkpc_real *row = factor + i * stride;
            row[j] = (matrix[i * stride + j] - ddkpc_dot(j, row, above)) * above[j];
        }
    }
    return 1;
}

void ddkpc_forward(int size, int stride, const ddkpc_real *factor, ddkpc_real *vector) {
    for (int i = 0; i < size; i++) {
        const ddkpc_real solved = vector[i] *= factor[i * stride + i];
        for (int j = i + 1; j < size; j++) vector[j] -= factor[j * stride + i] * solved;
    }
}

void ddkpc_backward(int size, int stride, const ddkpc_real *factor, ddkpc_real *vector) {
    for (int i = size - 1; i >= 0; i--) {
        const ddkpc_real solved = vector[i] *= factor[i * stride + i];
        for (int j = 0; j < i; j++) vector[j] -= factor[i * stride + j] * solved;
    }
}
