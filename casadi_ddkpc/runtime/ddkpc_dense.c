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
/* A larger matrix is taken to come from beyond the fast caches. */
#define CACHED_VALUES 32768
static const lanes zero = {0};

/* Several sums run side by side, since each must wait for its last addition. */
#define COMBINE(count)                                                                         \
    do {                                                                                       \
        lanes sums[count];                                                                     \
        const ddkpc_real *row = matrix + j;                                                    \
        for (int k = 0; k < count; k++) sums[k] = start ? AT(start + j + k * LANES) : zero;    \
        for (int i = 0; i < rows; i++, row += length) {                                        \
            for (int k = 0; k < count; k++) sums[k] += weights[i] * AT(row + k * LANES);       \
        }                                                                                      \
        for (int k = 0; k < count; k++) TO(out + j + k * LANES) = sums[k];                     \
        j += count * LANES;                                                                    \
    } while (0)

/* Runs along a few rows at a time, which is how a processor fetches a matrix that its cache does not hold. */
static void combine_large(int length, int rows, const ddkpc_real *matrix, const ddkpc_real *weights, const ddkpc_real *start,
                          ddkpc_real *out) {
    int i = 0;
    if (start) ddkpc_copy(length, start, out);
    else ddkpc_clear(length, out);
    for (; i + 2 * TILE <= rows; i += 2 * TILE, matrix += 2 * TILE * length) {
        ddkpc_real own[2 * TILE];
        memcpy(own, weights + i, sizeof own);
        if (ddkpc_dot(2 * TILE, own, own) == 0) continue;
        for (int j = 0; j < length; j += LANES) {
            lanes sum = AT(out + j);
            for (int k = 0; k < 2 * TILE; k++) sum += own[k] * AT(matrix + k * length + j);
            TO(out + j) = sum;
        }
    }
    if (i < rows) ddkpc_add_combination(length, rows - i, matrix, length, weights + i, out);
}

static int is_large(int length, int rows) { return LANES > 1 && (long)length * rows > CACHED_VALUES; }

void ddkpc_combine(int length, int rows, const ddkpc_real *matrix, const ddkpc_real *weights, const ddkpc_real *start,
                   ddkpc_real *out) {
    int j = 0;
    if (is_large(length, rows)) {
        combine_large(length, rows, matrix, weights, start, out);
        return;
    }
    while (j + TILE * LANES <= length) COMBINE(TILE);
#if LANES > 1
    if (length - j == 3 * LANES) COMBINE(3);
    else if (length - j == 2 * LANES) COMBINE(2);
    else if (length > j) COMBINE(1);
#endif
}

void ddkpc_scale_by_combination(int length, int rows, const ddkpc_real *matrix, const ddkpc_real *weights, const ddkpc_real *values,
                                ddkpc_real *out) {
    for (int j = 0; j < length; j += LANES) {
        lanes sum = weights[0] * AT(matrix + j);
        for (int i = 1; i < rows; i++) sum += weights[i] * AT(matrix + i * length + j);
        TO(out + j) = sum * AT(values + j);
    }
}

#if LANES > 1
/* libm's exp does not vectorise. This is 2^n times a Taylor series on |r| <= ln(2) / 2, good to two last places. */
static inline __attribute__((always_inline)) void exponentials(int count, const lanes *x, ddkpc_real *out) {
    typedef int64_t bits __attribute__((vector_size(sizeof(lanes))));
    static const double factorials[] = {1, 1, 2, 6, 24, 120, 720, 5040, 40320, 362880, 3628800, 39916800, 479001600};
    /* Adding this rounds to a whole number, and leaves that plus the exponent's bias in the lowest bits. */
    const double rounder = 6755399441055744.0 + 1023;
    lanes power[TILE], r[TILE], series[TILE];
    for (int k = 0; k < count; k++) {
        const lanes rounded = x[k] * 1.4426950408889634 + rounder, n = rounded - rounder;
        power[k] = (lanes)(((bits)rounded << 52) & (bits)(x[k] * x[k] < REACH * REACH));
        r[k] = (x[k] - n * 0.693145751953125) - n * 1.4286068203094173e-6;
        series[k] = zero + 1 / 6227020800.0;
    }
    for (int i = 12; i >= 0; i--) {
        for (int k = 0; k < count; k++) series[k] = series[k] * r[k] + 1 / factorials[i];
    }
    for (int k = 0; k < count; k++) TO(out + k * LANES) = (lanes)((bits)(power[k] * series[k]) & (bits)(power[k] > 0));
}
#else
static inline void exponentials(int count, const lanes *x, ddkpc_real *out) {
    for (int k = 0; k < count; k++) out[k] = ddkpc_abs(x[k]) < REACH ? DDKPC_FOR_TYPE(exp, exp)(x[k]) : 0;
}
#endif

void ddkpc_exponentials(int length, ddkpc_real shift, ddkpc_real *values) {
    for (int j = 0; j < length; j += LANES) {
        const lanes sum = AT(values + j) + shift;
        exponentials(1, &sum, values + j);
    }
}

/* An exponential is a long chain of steps, so several run side by side. */
#define GAUSSIANS(count)                                                                                \
    do {                                                                                                \
        lanes sums[count];                                                                              \
        for (int k = 0; k < count; k++) sums[k] = AT(log_weights + j + k * LANES);                      \
        for (int i = 0; i < size; i++) {                                                                \
            for (int k = 0; k < count; k++) sums[k] += point[i] * AT(centres + i * length + j + k * LANES); \
        }                                                                                               \
        for (int k = 0; k < count; k++) sums[k] -= half_norm;                                           \
        exponentials(count, sums, out + j);                                                             \
        j += count * LANES;                                                                             \
    } while (0)

void ddkpc_gaussians(int length, int size, const ddkpc_real *centres, const ddkpc_real *log_weights, const ddkpc_real *point,
                     ddkpc_real *out) {
    ddkpc_real half_norm = 0;
    int j = 0;
    for (int i = 0; i < size; i++) half_norm += point[i] * (point[i] / 2);
    if (is_large(length, size)) {
        combine_large(length, size, centres, point, log_weights, out);
        ddkpc_exponentials(length, -half_norm, out);
        return;
    }
#if LANES > 1
    while (j + TILE * LANES <= length) GAUSSIANS(TILE);
    if (j + 2 * LANES <= length) GAUSSIANS(2);
#endif
    while (j < length) GAUSSIANS(1);
}

/* A tile of sums fills the registers, and uses each loaded value several times. */
#define MULTIPLY(height, count)                                                                               \
    do {                                                                                                      \
        lanes sums[height][count];                                                                            \
        const ddkpc_real *left = a.values + r * a.per_row, *right = b + j;                                    \
        for (int t = 0; t < height; t++) {                                                                    \
            for (int k = 0; k < count; k++) sums[t][k] = zero;                                                \
        }                                                                                                     \
        for (int i = 0; i < depth; i++, left += a.per_column, right += stride) {                              \
            for (int t = 0; t < height; t++) {                                                                \
                for (int k = 0; k < count; k++) sums[t][k] += left[t * a.per_row] * AT(right + k * LANES);    \
            }                                                                                                 \
        }                                                                                                     \
        for (int t = 0; t < height; t++) {                                                                    \
            for (int k = 0; k < count; k++) TO(out + (r + t) * stride + j + k * LANES) += sign * sums[t][k];  \
        }                                                                                                     \
        j += count * LANES;                                                                                   \
    } while (0)
#define MULTIPLY_ROWS(height)                                   \
    do {                                                        \
        int j = 0;                                              \
        while (j + 3 * LANES <= length) MULTIPLY(height, 3);    \
        if (length - j == 2 * LANES) MULTIPLY(height, 2);       \
        else if (length > j) MULTIPLY(height, 1);               \
        r += height;                                            \
    } while (0)

void ddkpc_multiply(int rows, int length, int depth, ddkpc_real sign, ddkpc_view a, const ddkpc_real *b, int stride, ddkpc_real *out) {
    int r = 0;
#if LANES > 1
    while (r + TILE <= rows) MULTIPLY_ROWS(TILE);
    if (rows - r == 3) MULTIPLY_ROWS(3);
    else if (rows - r == 2) MULTIPLY_ROWS(2);
    else if (rows > r) MULTIPLY_ROWS(1);
#else
    for (; r < rows; r++) {
        for (int j = 0; j < length;) MULTIPLY(1, TILE);
    }
#endif
}

void ddkpc_add_products(int length, int rows, const ddkpc_real *a, const ddkpc_real *b, int stride, ddkpc_real *out) {
    for (int i = 0; i < length; i += TILE) {
        const ddkpc_view transposed = {a + i, 1, stride};
        ddkpc_multiply(TILE, length - i, rows, 1, transposed, b + i, stride, out + i * stride + i);
    }
}

void ddkpc_add_squares(int rows, const int *reach, const ddkpc_real *weights, const ddkpc_real *matrix, int stride,
                       ddkpc_real *panel, ddkpc_real *out) {
    const int length = rows ? reach[rows - 1] : 0;
    for (int i = 0, top = 0; i < length; i += TILE) {
        while (reach[top] <= i) top++;
        for (int r = top; r < rows; r++) {
            for (int t = 0; t < TILE; t += LANES) TO(panel + r * TILE + t) = weights[r] * AT(matrix + r * stride + i + t);
        }
        for (int j = i, first = top; j < length; j += 3 * TILE) {
            const int count = length - j < 3 * TILE ? length - j : 3 * TILE;
            ddkpc_view weighted = {0, 1, TILE};
            while (reach[first] <= j) first++;
            weighted.values = panel + first * TILE;
            ddkpc_multiply(TILE, count, rows - first, 1, weighted, matrix + first * stride + j, stride, out + i * stride + j);
        }
    }
}

/* The row, or the last one again where a tile reaches past the end. */
static inline const ddkpc_real *row_of(const ddkpc_real *matrix, int stride, int row, int rows) {
    return matrix + (size_t)(row < rows ? row : rows - 1) * stride;
}

#define APPLY(height)                                                                                    \
    do {                                                                                                 \
        const ddkpc_real *a = matrix + (size_t)row * stride;                                             \
        lanes sums[height];                                                                              \
        int j = 0;                                                                                       \
        for (int k = 0; k < height; k++) sums[k] = zero;                                                 \
        for (; j + LANES <= size; j += LANES) {                                                          \
            for (int k = 0; k < height; k++) sums[k] += AT(a + k * stride + j) * AT(vector + j);         \
        }                                                                                                \
        for (int k = 0; k < height; k++) {                                                               \
            ddkpc_real sum = TOTAL(sums[k]);                                                             \
            for (int i = 0; i < LANES - 1; i++) sum += j + i < size ? a[k * stride + j + i] * vector[j + i] : 0; \
            out[row++] = sum;                                                                            \
        }                                                                                                \
    } while (0)

void ddkpc_apply(int size, int rows, const ddkpc_real *matrix, int stride, const ddkpc_real *vector, ddkpc_real *out) {
    int row = 0;
    while (row + TILE <= rows) APPLY(TILE);
#if LANES > 1
    if (rows - row == 3) APPLY(3);
    else if (rows - row == 2) APPLY(2);
#endif
    for (; row < rows; row++) out[row] = ddkpc_dot(size, matrix + (size_t)row * stride, vector);
}

/* Tiles of 2 by TILE sums fit the registers, and use each loaded value several times. */
void ddkpc_weighted_products(int length, int a_rows, const ddkpc_real *a, int b_rows, const ddkpc_real *b,
                             const ddkpc_real *weights, int upper, ddkpc_real *out, int stride) {
    for (int i = 0; i < a_rows; i += 2) {
        const ddkpc_real *first = row_of(a, length, i, a_rows), *second = row_of(a, length, i + 1, a_rows);
        for (int row = upper ? i : 0; row < b_rows; row += TILE) {
            const ddkpc_real *c[TILE];
            lanes first_sums[TILE], second_sums[TILE];
            for (int k = 0; k < TILE; k++) c[k] = row_of(b, length, row + k, b_rows), first_sums[k] = second_sums[k] = zero;
            for (int j = 0; j < length; j += LANES) {
                const lanes of_first = AT(first + j) * AT(weights + j), of_second = AT(second + j) * AT(weights + j);
                for (int k = 0; k < TILE; k++) {
                    first_sums[k] += of_first * AT(c[k] + j);
                    second_sums[k] += of_second * AT(c[k] + j);
                }
            }
            for (int k = 0; k < TILE && row + k < b_rows; k++) {
                out[i * stride + row + k] += TOTAL(first_sums[k]);
                if (i + 1 < a_rows) out[(i + 1) * stride + row + k] += TOTAL(second_sums[k]);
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
    lanes sums = zero, others = zero;
    ddkpc_real sum;
    int i = 0;
    for (; LANES > 1 && i + 2 * LANES <= size; i += 2 * LANES) {
        sums += AT(a + i) * AT(b + i);
        others += AT(a + i + LANES) * AT(b + i + LANES);
    }
    for (; i + LANES <= size; i += LANES) sums += AT(a + i) * AT(b + i);
    sums += others;
    for (sum = TOTAL(sums); i < size; i++) sum += a[i] * b[i];
    return sum;
}

void ddkpc_add_combination(int size, int rows, const ddkpc_real *matrix, int stride, const ddkpc_real *weights, ddkpc_real *out) {
    int j = 0;
    for (; j + LANES <= size; j += LANES) {
        lanes sum = weights[0] * AT(matrix + j);
        for (int i = 1; i < rows; i++) sum += weights[i] * AT(matrix + i * stride + j);
        TO(out + j) += sum;
    }
    for (; LANES > 1 && j < size; j++) {
        ddkpc_real sum = 0;
        for (int i = 0; i < rows; i++) sum += weights[i] * matrix[i * stride + j];
        out[j] += sum;
    }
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
        /* Products that are added among themselves first need not each wait for the sum. */
        for (; LANES > 1 && k + TILE <= m.starts[i + 1]; k += TILE) {
            ddkpc_real part = m.values[k] * vector[m.places[k]];
            for (int t = 1; t < TILE; t++) part += m.values[k + t] * vector[m.places[k + t]];
            sum += part;
        }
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

/* Finishes a block of rows of the factor, from which the earlier blocks have been taken off. */
static int factorise_block(int length, int stride, ddkpc_real *block) {
    ddkpc_real inverse[TILE], above[TILE][TILE];
    for (int t = 0; t < TILE; t++) {
        ddkpc_real pivot = block[t * stride + t];
        for (int k = 0; k < t; k++) pivot -= above[k][t] * above[k][t];
        if (!ddkpc_is_finite(pivot) || pivot <= 0) return 0;
        inverse[t] = 1 / ddkpc_sqrt(pivot);
        for (int j = t + 1; j < TILE; j++) {
            above[t][j] = block[t * stride + j];
            for (int k = 0; k < t; k++) above[t][j] -= above[k][t] * above[k][j];
            block[t * stride + j] = above[t][j] *= inverse[t];
        }
        block[t * stride + t] = inverse[t];
    }
    for (int j = TILE; j < length; j += LANES) {
        lanes solved[TILE];
        for (int t = 0; t < TILE; t++) {
            solved[t] = AT(block + t * stride + j);
            for (int k = 0; k < t; k++) solved[t] -= above[k][t] * solved[k];
            TO(block + t * stride + j) = solved[t] *= inverse[t];
        }
    }
    return 1;
}

int ddkpc_cholesky(int length, const ddkpc_real *matrix, ddkpc_real shift, ddkpc_real *factor) {
    for (int i = 0; i < length; i += TILE) {
        const ddkpc_view earlier = {factor + i, 1, length};
        ddkpc_real *block = factor + i * length + i;
        for (int t = 0; t < TILE; t++) {
            for (int j = 0; j < length - i; j += LANES) TO(block + t * length + j) = AT(matrix + (i + t) * length + i + j);
            block[t * length + t] += shift;
        }
        ddkpc_multiply(TILE, length - i, i, -1, earlier, factor + i, length, block);
        if (!factorise_block(length - i, length, block)) return 0;
    }
    return 1;
}

void ddkpc_forward(int first, int length, const ddkpc_real *factor, ddkpc_real *vector) {
    for (int i = first / TILE * TILE; i < length; i += TILE) {
        const ddkpc_real *block = factor + i * length;
        ddkpc_real solved[TILE];
        for (int t = 0; t < TILE; t++) {
            solved[t] = vector[i + t];
            for (int k = 0; k < t; k++) solved[t] -= block[k * length + i + t] * solved[k];
            vector[i + t] = solved[t] *= block[t * length + i + t];
        }
        for (int j = i + TILE; j < length; j += LANES) {
            lanes sum = AT(vector + j);
            for (int t = 0; t < TILE; t++) sum -= solved[t] * AT(block + t * length + j);
            TO(vector + j) = sum;
        }
    }
}

void ddkpc_backward(int length, const ddkpc_real *factor, ddkpc_real *vector) {
    for (int i = length - TILE; i >= 0; i -= TILE) {
        const ddkpc_real *block = factor + i * length;
        ddkpc_real solved[TILE];
        lanes sums[TILE];
        for (int t = 0; t < TILE; t++) sums[t] = zero;
        /* The newest part of the solution comes last, so that the rest need not wait for it. */
        for (int j = length - LANES; j >= i + TILE; j -= LANES) {
            for (int t = 0; t < TILE; t++) sums[t] += AT(block + t * length + j) * AT(vector + j);
        }
        for (int t = TILE - 1; t >= 0; t--) {
            solved[t] = vector[i + t] - TOTAL(sums[t]);
            for (int k = TILE - 1; k > t; k--) solved[t] -= block[t * length + i + k] * solved[k];
            solved[t] *= block[t * length + i + t];
        }
        memcpy(vector + i, solved, sizeof solved);
    }
}
