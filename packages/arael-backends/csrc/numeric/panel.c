/* Dense Cholesky of one panel, strip by strip. */
#include "numeric/panel.h"

#include "numeric/triangle.h"

/* row = row * right, for an upper triangle `right`. */
INLINE void multiply_row(int width, real *row, Vector right[STRIP][STRIP / LANES]) {
    Vector sum[STRIP / LANES];
    UNROLLED_FOR(int v = 0; v < vectors_for(width); v++) {
        sum[v] = row[0] * right[0][v];
        UNROLLED_FOR(int k = 1; k < STRIP; k++)
            if (k < width && k < (v + 1) * LANES) sum[v] += row[k] * right[k][v];
    }
    UNROLLED_FOR(int v = 0; v < vectors_for(width); v++) store(row + v * LANES, sum[v]);
}

/* Replace the strip's diagonal block by inv(L), and multiply the rows below by inv(L)'. */
INLINE bool factor_strip(int width, real *block, ptrdiff_t stride, int height, real *rhs) {
    const int vectors = vectors_for(width);
    real inverse[MOST_TRIANGLE][MOST_TRIANGLE];
    if (!invert_triangle(width, block, stride, inverse)) return false;
    Vector right[STRIP][STRIP / LANES];
    UNROLLED_FOR(int k = 0; k < width; k++)
        UNROLLED_FOR(int v = 0; v < vectors; v++) {
            Vector upper = {0}, lower = {0};
            UNROLLED_FOR(int lane = 0; lane < LANES; lane++) {
                int j = v * LANES + lane;
                if (j >= k && j < width) upper[lane] = inverse[k][j];
                if (j <= k) lower[lane] = inverse[j][k];
            }
            right[k][v] = upper;
            store(block + k * stride + v * LANES, lower);
        }
    multiply_row(width, rhs, right);
    for (int i = width; i < height; i++) multiply_row(width, block + i * stride, right);
    return true;
}

static bool factor_any_strip(int width, real *block, ptrdiff_t stride, int height, real *rhs) {
#define TRY_WIDTH(n)                                                                               \
    if (n < STRIP && width == n) return factor_strip(MIN(n, STRIP), block, stride, height, rhs)
    TRY_WIDTH(1);
    TRY_WIDTH(2);
    TRY_WIDTH(3);
    TRY_WIDTH(4);
    TRY_WIDTH(5);
    TRY_WIDTH(6);
    TRY_WIDTH(7);
    return factor_strip(STRIP, block, stride, height, rhs);
}

bool KERNEL(factor_panel)(Target *target, const Panel *panel) {
    for (int done = 0; done < panel->width; done += STRIP) {
        int width = MIN(STRIP, panel->width - done), height = panel->height - done;
        real *rows = target->row_at[panel->first + done];
        Source finished = {rows, target->rhs, panel->rows + done, panel->stride, height, done};
        if (done) KERNEL(subtract_update)(target, &finished, width);
        if (!factor_any_strip(width, rows + done, panel->stride, height, target->rhs + done))
            return false;
    }
    return true;
}
