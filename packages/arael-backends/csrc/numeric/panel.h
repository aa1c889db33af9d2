/* Dense operations on one panel of the factor. */
#pragma once

#include "analysis/plan.h"
#include "numeric/simd.h"

/* A panel being factored. */
typedef struct {
    int first, stride;
    real **row_at;       /* where each row of the factor starts in this panel, if it has that row */
    real rhs[MAX_WIDTH]; /* one more row, below all others */
    /* Workspace of `subtract_update`, set up by `prepare_target`. */
    const real *row_for_column[MAX_WIDTH];
} Target;

/* Rows of a finished part of the factor, `depth` columns wide. */
typedef struct {
    const real *values, *rhs;
    const int *rows;
    int stride, height, depth;
} Source;

void KERNEL(prepare_target)(Target *target);

/* Fill panel `p`, at which the target points, from matrix + diag(damping). */
void KERNEL(load_panel)(Target *target, const Plan *plan, int p, const real *matrix,
                        const real *damping);

/* Subtract S T' from the target, where S is the source and T its first `count` rows, which are
 * columns of the target. Entries above the target's diagonal are left undefined. */
void KERNEL(subtract_update)(Target *target, const Source *source, int count);

/* Factor a fully updated panel in place. False if a pivot is not positive and finite. */
bool KERNEL(factor_panel)(Target *target, const Panel *panel);
