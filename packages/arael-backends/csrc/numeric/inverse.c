/* The entries of Z = inv(L L') on the pattern of L, by Takahashi's recurrence. For a panel with
 * columns S and further rows R, from the last panel to the first:
 *
 *     M = inv(L_SS),  Y = L_RS M,  Z_RS = -Z_RR Y,  Z_SS = M' M - Y' Z_RS.
 *
 * Z has the layout of L, and Z_RR lies wholly in later panels. */
#include <stdlib.h>

#include "numeric/cholesky.h"
#include "numeric/panel.h"
#include "numeric/tile.h"

typedef struct {
    const Plan *plan;
    const real *factor;
    real *inverse;
    real *m, *y, *gathered;
    int *position;
} Job;

INLINE void add_tile(int rows, int vectors, int depth, real sign, Strided a, const real *b, real *c,
                     ptrdiff_t stride) {
    Vector sum[TILE_ROWS][TILE_VECTORS];
    multiply_tile(rows, vectors, depth, a, b, stride, sum);
    UNROLLED_FOR(int i = 0; i < rows; i++)
        UNROLLED_FOR(int v = 0; v < vectors; v++) {
            real *to = c + i * stride + v * LANES;
            store(to, load(to) + sign * sum[i][v]);
        }
}

INLINE void add_rows(int rows, int first, int depth, real sign, Strided a, const real *b, real *c,
                     ptrdiff_t stride) {
    a.at += first * a.row_step;
    c += first * stride;
    int j = 0;
    for (; j + 2 * LANES <= stride; j += 2 * LANES)
        add_tile(rows, 2, depth, sign, a, b + j, c + j, stride);
    if (j < stride) add_tile(rows, 1, depth, sign, a, b + j, c + j, stride);
}

/* c += sign * a b, where `a` is rows by depth, and b and c have rows of `stride` values. */
static void add_product(int rows, int depth, real sign, Strided a, const real *b, real *c,
                        ptrdiff_t stride) {
    for (int done = 0; done < depth; done += MAX_WIDTH) {
        Strided slice = {a.at + done * a.column_step, a.row_step, a.column_step};
        int count = MIN(MAX_WIDTH, depth - done);
#define ADD(height, first) add_rows(height, first, count, sign, slice, b + done * stride, c, stride)
        FOR_ROW_TILES(rows, ADD);
    }
}

INLINE Strided as_stored(const real *values, int stride) { return (Strided){values, stride, 1}; }

INLINE Strided transposed(const real *values, int stride) { return (Strided){values, 1, stride}; }

static real *cleared(real *values, int rows, int stride) {
    return memset(values, 0, sizeof(real) * (size_t)rows * (size_t)stride);
}

/* Strip J of M is inv(L_JJ) (I - L M), with L and M taken over the earlier strips. */
static void invert_diagonal(const Job *job, const Panel *panel) {
    int stride = panel->stride;
    real *m = cleared(job->m, panel->width, stride);
    for (int done = 0; done < panel->width; done += STRIP) {
        int count = MIN(STRIP, panel->width - done);
        const real *strip = job->factor + panel->values + done * stride;
        real *rest = cleared(job->gathered, count, stride);
        for (int i = 0; i < count; i++) rest[i * stride + done + i] = 1;
        add_product(count, done, -1, as_stored(strip, stride), m, rest, stride);
        add_product(count, count, 1, as_stored(strip + done, stride), rest, m + done * stride,
                    stride);
    }
}

/* Where `row` stands in a panel that has it at `from` or later. */
static int find_row(const Panel *panel, int row, int from) {
    for (int end = panel->height; panel->rows[from] != row;) {
        int middle = from + (end - from) / 2;
        if (panel->rows[middle] <= row) from = middle;
        else end = middle;
    }
    return from;
}

/* Copy Z[rows, rows[:count]], whose columns are in one panel, to `gathered`. */
static void gather(const Job *job, const int *rows, int height, int count) {
    const Panel *owner = &job->plan->panels[job->plan->panel_of[rows[0]]];
    for (int i = 0, position = rows[0] - owner->first; i < height; i++, position++) {
        position = find_row(owner, rows[i], position);
        const real *from = job->inverse + owner->values + (ptrdiff_t)position * owner->stride;
        real *to = job->gathered + (ptrdiff_t)i * count;
        for (int j = 0; j < count; j++) to[j] = from[rows[j] - owner->first];
    }
}

static void invert_panel(const Job *job, const Panel *panel) {
    int width = panel->width, stride = panel->stride, below = panel->height - width;
    const real *lower = job->factor + panel->values + width * stride;
    real *z = cleared(job->inverse + panel->values, panel->height, stride);
    real *z_below = z + width * stride, *y = cleared(job->y, below, stride);
    invert_diagonal(job, panel);
    add_product(below, width, 1, as_stored(lower, stride), job->m, y, stride);
    for (int first = 0, count; first < below; first += count) {
        count = rows_in_one_panel(job->plan, panel, width + first);
        int height = below - first;
        ptrdiff_t offset = (ptrdiff_t)first * stride;
        gather(job, panel->rows + width + first, height, count);
        add_product(height, count, -1, as_stored(job->gathered, count), y + offset,
                    z_below + offset, stride);
        add_product(count, height - count, -1, transposed(job->gathered + count * count, count),
                    y + offset + count * stride, z_below + offset, stride);
    }
    add_product(width, width, 1, transposed(job->m, stride), job->m, z, stride);
    add_product(width, below, -1, transposed(y, stride), z_below, z, stride);
    for (int i = 0; i < width; i++) /* rounding must not break the symmetry */
        for (int j = 0; j < i; j++) z[j * stride + i] = z[i * stride + j];
}

static void extract_pieces(const Job *job, int p, real *matrix) {
    const Plan *plan = job->plan;
    const Panel *panel = &plan->panels[p];
    for (int i = 0; i < panel->height; i++) job->position[panel->rows[i]] = i;
    for (int64_t k = plan->piece_start[p]; k < plan->piece_start[p + 1]; k++) {
        const Piece *piece = &plan->pieces[k];
        const real *from = job->inverse + panel->values + piece->column +
                           (ptrdiff_t)job->position[piece->row] * panel->stride;
        real *to = matrix + piece->values;
        ptrdiff_t down = row_step(piece), across = column_step(piece);
        bool diagonal = piece->row == panel->first + piece->column;
        for (int i = 0; i < piece->height; i++, from += panel->stride)
            for (int j = 0; j < piece->width; j++) {
                to[i * down + j * across] = from[j];
                if (diagonal) to[j * down + i * across] = from[j];
            }
    }
}

Status KERNEL(invert_panels)(const Plan *plan, const real *factor, real *inverse, real *matrix) {
    size_t tallest = MAX_WIDTH;
    for (int p = 0; p < plan->panel_count; p++)
        tallest = MAX(tallest, (size_t)plan->panels[p].height);
    real *scratch = malloc(sizeof(real) * 3 * tallest * MAX_WIDTH);
    int *position = malloc(sizeof(int) * ((size_t)plan->size + 1));
    bool allocated = scratch && position;
    for (int p = plan->panel_count - 1; allocated && p >= 0; p--) {
        size_t part = tallest * MAX_WIDTH;
        Job job = {plan, factor, inverse, scratch, scratch + part, scratch + 2 * part, position};
        invert_panel(&job, &plan->panels[p]);
        extract_pieces(&job, p, matrix);
    }
    free(scratch);
    free(position);
    return allocated ? SUCCEEDED : OUT_OF_MEMORY;
}
