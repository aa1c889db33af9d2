/* Dense partial Cholesky of one frontal matrix, for the incremental smoother. */
#include <tgmath.h>

#include "numeric/tile.h"

/* Subtract from `rows` rows, from `first` on, what the first `depth` rows contribute to them. */
INLINE void update_rows(int rows, int first, int depth, real *front, ptrdiff_t stride) {
    Strided left = {front + first, 1, stride};
    Vector sum[TILE_ROWS][TILE_VECTORS];
    ptrdiff_t column = first / LANES * LANES;
#define SUBTRACT(vectors)                                                                          \
    for (; column + vectors * LANES <= stride; column += vectors * LANES) {                        \
        multiply_tile(rows, vectors, depth, left, front + column, stride, sum);                    \
        UNROLLED_FOR(int i = 0; i < rows; i++)                                                     \
            UNROLLED_FOR(int v = 0; v < vectors; v++) {                                            \
                real *to = front + (first + i) * stride + column + v * LANES;                      \
                store(to, load(to) - sum[i][v]);                                                   \
            }                                                                                      \
    }
    SUBTRACT(TILE_VECTORS)
    SUBTRACT(1)
}

static void update_any_rows(int count, int first, int depth, real *front, ptrdiff_t stride) {
#define UPDATE(rows, offset) update_rows(rows, first + (offset), depth, front, stride)
    if (depth) FOR_ROW_TILES(count, UPDATE);
}

/* Finish row `k`, which lacks only the updates by the rows from `first` on. */
INLINE bool finish_row(int k, int first, real *front, ptrdiff_t stride) {
    real *row = front + k * stride, pivot = row[k];
    for (int i = first; i < k; i++) pivot -= front[i * stride + k] * front[i * stride + k];
    if (!(pivot > 0 && pivot < INFINITY)) return false;
    real scale = 1 / sqrt(pivot);
    for (ptrdiff_t column = k / LANES * LANES; column < stride; column += LANES) {
        Vector sum = load(row + column);
        for (int i = first; i < k; i++)
            sum -= front[i * stride + k] * load(front + i * stride + column);
        store(row + column, sum * scale);
    }
    row[k] = scale;
    return true;
}

/* `front` holds the upper triangle of a symmetric matrix of `size` rows, and any further columns
 * beside it. Its `stride` is a multiple of 8. The first `pivots` rows become those of R, with the
 * reciprocals on its diagonal, and the others the Schur complement. What lies below the diagonal
 * is left undefined. False if a pivot is not positive and finite. */
EXPORT bool KERNEL(factor_front)(real *front, ptrdiff_t stride, int pivots, int size) {
    for (int first = 0; first < pivots; first += TILE_ROWS) {
        int count = MIN(TILE_ROWS, pivots - first);
        update_any_rows(count, first, first, front, stride);
        for (int k = first; k < first + count; k++)
            if (!finish_row(k, first, front, stride)) return false;
    }
    update_any_rows(size - pivots, pivots, pivots, front, stride);
    return true;
}
