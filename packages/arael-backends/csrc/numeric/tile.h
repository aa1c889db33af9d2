/* The register tile behind every large product. */
#pragma once

#include "numeric/simd.h"

/* Twelve sums, two operands and a broadcast fit in sixteen registers. */
enum { TILE_ROWS = 6, TILE_VECTORS = 2 };

/* A matrix read one value at a time: entry (i, k) is at[i * row_step + k * column_step]. */
typedef struct {
    const real *at;
    ptrdiff_t row_step, column_step;
} Strided;

/* sum[i][v] = the sum over k < depth of a(i, k) * vector v of row k of b.
 * `rows` and `vectors` must be constants, and `depth` positive. */
INLINE void multiply_tile(int rows, int vectors, int depth, Strided a, const real *b,
                          ptrdiff_t b_stride, Vector sum[TILE_ROWS][TILE_VECTORS]) {
    UNROLLED_FOR(int i = 0; i < rows; i++)
        UNROLLED_FOR(int v = 0; v < vectors; v++) sum[i][v] = (Vector){0};
    if (depth < 1) __builtin_unreachable();
#pragma GCC unroll 2
    for (int k = 0; k < depth; k++, a.at += a.column_step, b += b_stride) {
        Vector right[TILE_VECTORS];
        UNROLLED_FOR(int v = 0; v < vectors; v++) right[v] = load(b + v * LANES);
        UNROLLED_FOR(int i = 0; i < rows; i++)
            UNROLLED_FOR(int v = 0; v < vectors; v++) sum[i][v] += a.at[i * a.row_step] * right[v];
    }
}

/* Run CALL(rows, first) over `count` rows, in tiles of constant height. */
#define FOR_ROW_TILES(count, CALL)                                                                 \
    do {                                                                                           \
        int first_ = 0;                                                                            \
        for (; first_ + TILE_ROWS <= (count); first_ += TILE_ROWS) CALL(TILE_ROWS, first_);        \
        if (first_ + 3 <= (count)) CALL(3, first_), first_ += 3;                                   \
        if (first_ + 2 == (count)) CALL(2, first_);                                                \
        if (first_ + 1 == (count)) CALL(1, first_);                                                \
    } while (0)
