/* The Cholesky factor of a small block, in registers. */
#pragma once

#include <tgmath.h>

#include "numeric/simd.h"

enum { MOST_TRIANGLE = 8 };

/* Write inv(L)' to `inverse`, where L L' is the block at `block`. It goes through U D U' with a
 * unit U, which keeps the square roots off the chain of dependent operations. */
INLINE bool invert_triangle(int width, const real *block, ptrdiff_t stride,
                            real inverse[MOST_TRIANGLE][MOST_TRIANGLE]) {
    real a[MOST_TRIANGLE][MOST_TRIANGLE], unit[MOST_TRIANGLE][MOST_TRIANGLE];
    bool positive = true;
    UNROLLED_FOR(int i = 0; i < width; i++)
        UNROLLED_FOR(int j = 0; j <= i; j++) a[i][j] = block[i * stride + j];
    UNROLLED_FOR(int j = 0; j < width; j++) {
        real reciprocal = 1 / a[j][j];
        positive &= (reciprocal > 0) & (reciprocal < INFINITY);
        real scale = sqrt(reciprocal);
        UNROLLED_FOR(int k = 0; k < j; k++) inverse[k][j] = unit[j][k] * scale;
        inverse[j][j] = scale;
        UNROLLED_FOR(int i = j + 1; i < width; i++) {
            real ratio = a[i][j] * reciprocal;
            UNROLLED_FOR(int k = j + 1; k <= i; k++) a[i][k] -= ratio * a[k][j];
            UNROLLED_FOR(int k = 0; k < j; k++) unit[i][k] -= ratio * unit[j][k];
            unit[i][j] = -ratio;
        }
    }
    return positive;
}
