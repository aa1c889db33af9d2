/* The two stages of a factorisation: the thin columns, and the panels of what they leave. Vectors
 * are those of the whole matrix, and each stage reads and writes its own rows of them. */
#pragma once

#include "analysis/plan.h"
#include "numeric/simd.h"

/* thin.c. `values` are those of the reduction. Eliminating leaves inv(L) x in `x`, unless that is
 * NULL, and fails if a pivot is not positive and finite. */
bool KERNEL(eliminate_thin)(const Reduction *, const real *matrix, const real *damping,
                            real *values, real *x, int threads);

/* thin_solve.c */
void KERNEL(forward_thin)(const Reduction *, const real *values, real *x);
void KERNEL(backward_thin)(const Reduction *, const real *values, real *x, int threads);

/* Given the reduced part of `inverse`, fill in the rest, and copy the matrix's blocks to it. */
void KERNEL(invert_thin)(const Reduction *, const real *values, real *inverse, real *matrix);

/* factor.c, solve.c and inverse.c. `rhs` may be the same as `solution`. */
Status KERNEL(factor_panels)(const Plan *, const real *matrix, const real *damping, real *factor,
                             const real *rhs, real *solution, int threads);
Status KERNEL(solve_panels)(const Plan *, const real *factor, const real *rhs, real *solution,
                            int threads);
Status KERNEL(invert_panels)(const Plan *, const real *factor, real *inverse, real *matrix);

/* Run CALL(size, common_size) with constants, for the shapes that are worth code of their own. */
#define BY_SHAPE(column, CALL)                                                                     \
    switch ((column)->size << 8 | (column)->common_size) {                                         \
    case 3 << 8 | 3: CALL(3, 3); break;                                                            \
    case 3 << 8 | 6: CALL(3, 6); break;                                                            \
    case 3 << 8 | 9: CALL(3, 9); break;                                                            \
    case 6 << 8 | 6: CALL(6, 6); break;                                                            \
    default:                                                                                       \
        if ((column)->size == 1) CALL(1, 0);                                                       \
        else if ((column)->size == 2) CALL(2, 0);                                                  \
        else if ((column)->size == 3) CALL(3, 0);                                                  \
        else CALL(6, 0);                                                                           \
    }
