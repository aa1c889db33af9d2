/* Preconditioned conjugate gradients. */
#include <math.h>
#include <stdlib.h>

#include "numeric/multiply.h"

/* Summed in double precision, in independent parts that the compiler can vectorise. */
static double dot(const real *a, const real *b, int64_t size) {
    enum { PARTS = 8 };
    double part[PARTS] = {0}, sum = 0;
    int64_t i = 0;
    for (; i + PARTS <= size; i += PARTS)
        UNROLLED_FOR(int k = 0; k < PARTS; k++) part[k] += (double)a[i + k] * b[i + k];
    for (; i < size; i++) sum += (double)a[i] * b[i];
    for (int k = 0; k < PARTS; k++) sum += part[k];
    return sum;
}

/* y = keep * y + scale * x */
static void combine(real keep, real *y, real scale, const real *x, int64_t size) {
    int64_t i = 0;
    for (; i + LANES <= size; i += LANES) store(y + i, keep * load(y + i) + scale * load(x + i));
    for (; i < size; i++) y[i] = keep * y[i] + scale * x[i];
}

/* Carry on solving A x = b, given x, the residual r = b - A x, the last direction and, in
 * `*energy`, its r' P r; P is an approximate inverse of A. A direction of zeros starts afresh.
 * Counts `*budget` down by one per iteration. Succeeds once r' P r <= goal, and fails when the
 * budget is spent or, with some left, on a direction of non-positive curvature. */
EXPORT Status KERNEL(pcg)(const Pattern *pattern, const real *matrix, const Pattern *p_pattern,
                          const real *p_values, real *x, real *residual, real *direction,
                          double *energy, double goal, int64_t *budget) {
    int64_t size = pattern->offsets[pattern->count];
    real *product = malloc(sizeof(real) * ((size_t)size + 1));
    if (!product) return OUT_OF_MEMORY;
    double current;
    for (;; --*budget) {
        KERNEL(multiply)(p_pattern, p_values, residual, product);
        current = dot(residual, product, size);
        if (current <= goal || *budget == 0) break;
        combine((real)(current / *energy), direction, 1, product, size);
        *energy = current;
        KERNEL(multiply)(pattern, matrix, direction, product);
        double curvature = dot(direction, product, size);
        if (!(curvature > 0 && isfinite(curvature))) break;
        combine(1, x, (real)(current / curvature), direction, size);
        combine(1, residual, (real)(-current / curvature), product, size);
    }
    free(product);
    return current <= goal ? SUCCEEDED : FAILED;
}
