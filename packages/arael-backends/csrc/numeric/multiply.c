#include "numeric/multiply.h"

enum { MAX_SLICE = 9 };

/* Apply `width` adjacent columns of a block column, from `first` on, and their mirror images.
 * The columns' own part of x and y stays in registers. */
INLINE void multiply_columns(int width, int64_t first, const Pattern *pattern, int64_t col,
                             const real *values, const real *restrict x, real *restrict y) {
    int64_t stride = pattern->sizes[col], own = pattern->offsets[col] + first;
    real known[MAX_SLICE], sum[MAX_SLICE];
    UNROLLED_FOR(int j = 0; j < width; j++) known[j] = x[own + j], sum[j] = 0;
    const real *row = values + pattern->value_ptr[pattern->col_ptr[col]] + first;
    for (int64_t i = pattern->offsets[col]; i < pattern->offsets[col + 1]; i++, row += stride)
        UNROLLED_FOR(int j = 0; j < width; j++) sum[j] += row[j] * x[i];
    for (int64_t k = pattern->col_ptr[col] + 1; k < pattern->col_ptr[col + 1]; k++) {
        const int64_t *offsets = pattern->offsets + pattern->block_rows[k];
        for (int64_t i = offsets[0], end = offsets[1]; i < end; i++, row += stride) {
            real dot = y[i];
            UNROLLED_FOR(int j = 0; j < width; j++) {
                dot += row[j] * known[j];
                sum[j] += row[j] * x[i];
            }
            y[i] = dot;
        }
    }
    UNROLLED_FOR(int j = 0; j < width; j++) y[own + j] += sum[j];
}

EXPORT void KERNEL(multiply)(const Pattern *pattern, const real *values, const real *x, real *y) {
    memset(y, 0, sizeof(real) * (size_t)pattern->offsets[pattern->count]);
    for (int64_t col = 0; col < pattern->count; col++) {
        int64_t done = 0, size = pattern->sizes[col];
#define TAKE(width)                                                                                \
    for (; done + width <= size; done += width)                                                    \
    multiply_columns(width, done, pattern, col, values, x, y)
        TAKE(MAX_SLICE);
        TAKE(6);
        TAKE(3);
        TAKE(2);
        TAKE(1);
    }
}
