/* The result of the analysis: everything about a factorisation but its values.
 *
 * The factor L of the permuted matrix is stored as panels: runs of at most MAX_WIDTH columns that
 * share one list of rows, starting with the panel's own columns. A panel is dense and row-major,
 * and each row is padded with zeros to whole vectors. */
#pragma once

#include "analysis/reduction.h"

enum { MAX_WIDTH = 96 };

typedef struct {
    int64_t values;  /* where it starts in the factor */
    const int *rows; /* ascending */
    int first, height, width;
    short stride;
    bool continues; /* the supernode of the panel before */
} Panel;

/* Rows first..first+count-1 of panel `source` are columns of the panel that is updated. */
typedef struct {
    int source, first, count;
} Update;

/* The part of one block of the matrix that falls in one panel. */
typedef struct {
    int64_t values; /* where it starts in the matrix */
    int row, height;
    int block_stride;
    uint8_t column, width; /* within the panel */
    bool transposed;
} Piece;

/* Entry (i, j) of a piece stands at values + i * row_step + j * column_step in the matrix. */
INLINE ptrdiff_t row_step(const Piece *piece) {
    return piece->transposed ? 1 : piece->block_stride;
}

INLINE ptrdiff_t column_step(const Piece *piece) {
    return piece->transposed ? piece->block_stride : 1;
}

/* A run of panels that one thread factors. */
typedef struct {
    int first, end;
} Task;

typedef struct {
    /* Python reads these three. */
    double operations;
    int64_t factor_size;
    int useful_threads;

    int whole_size;
    Reduction reduction; /* its values come after those of the panels */
    int64_t panel_values;

    /* The rest is of the reduced matrix, or of the whole one if no columns are thin. */
    int size, panel_count, task_count, panel_threads;
    int *original; /* the matrix's row at each row of the factor */
    int *panel_of; /* by column */
    Panel *panels;
    Update *updates; /* of panel p: update_start[p]..update_start[p + 1] - 1 */
    Piece *pieces;   /* likewise */
    int64_t *update_start, *piece_start;
    Task *tasks; /* each depends only on earlier ones */
    Arena arena;
} Plan;

/* How many rows of `source`, from row `first` on, are columns of one and the same panel. */
INLINE int rows_in_one_panel(const Plan *plan, const Panel *source, int first) {
    const Panel *target = &plan->panels[plan->panel_of[source->rows[first]]];
    int end = first + 1;
    while (end < source->height && source->rows[end] < target->first + target->width) end++;
    return end - first;
}

/* Fill in the updates, the tasks and `panel_threads`, given the panels. */
void schedule_updates(Arena *scratch, Plan *plan);

/* Fill in the pieces, given the panels and the first column of each block. */
void locate_pieces(Plan *plan, const Pattern *pattern, const int *column_of);
