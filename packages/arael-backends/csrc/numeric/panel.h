/* Dense operations on one panel of the factor. */
#pragma once

#include "analysis/plan.h"
#include "numeric/simd.h"

/* A panel being factored. */
typedef struct {
    real *values;
    int first, stride;
    int *position; /* where each row of the factor stands in this panel, if it has that row */
    /* Workspace of `subtract_update`, set up by `prepare_target`. */
    const real *row_for_column[MAX_WIDTH];
} Target;

/* Rows of a finished part of the factor, `depth` columns wide. */
typedef struct {
    const real *values;
    const int *rows;
    int stride, height, depth;
} Source;

void KERNEL(prepare_target)(Target *target);

/* Subtract S T' from the target, where S is the source and T its first `count` rows, which are
 * columns of the target. Entries above the target's diagonal are left undefined. */
void KERNEL(subtract_update)(Target *target, const Source *source, int count);

/* Factor a fully updated panel in place. False if a pivot is not positive and finite. */
bool KERNEL(factor_panel)(Target *target, const Panel *panel);

/* Entry (i, j) of a piece stands at values + i * row_step + j * column_step in the matrix. */
INLINE ptrdiff_t row_step(const Piece *piece) {
    return piece->transposed ? 1 : piece->block_stride;
}

INLINE ptrdiff_t column_step(const Piece *piece) {
    return piece->transposed ? piece->block_stride : 1;
}
