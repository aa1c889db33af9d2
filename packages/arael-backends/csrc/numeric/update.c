/* The update of one panel by another, where nearly all the arithmetic is.
 *
 * The columns that an update touches are covered with whole vectors, and the right operand is
 * packed to match, with zeros in the gaps. Each sum then goes from its register straight to its
 * place in the target, whatever the sizes of the blocks: there is no buffer to scatter. */
#include "numeric/panel.h"
#include "numeric/tile.h"

enum { MAX_VECTORS = MAX_WIDTH / LANES, MAX_THIN_DEPTH = 6 };

static const real ZEROS[MAX_WIDTH];

typedef struct {
    int count;
    int column[MAX_VECTORS + 1];    /* where each vector starts in a row of the target */
    int first_row[MAX_VECTORS + 1]; /* earlier rows of the source are above the diagonal */
} Cover;

void KERNEL(prepare_target)(Target *target) {
    for (int column = 0; column < MAX_WIDTH; column++) target->row_for_column[column] = ZEROS;
}

INLINE void cover_columns(Target *target, const Source *source, int count, Cover *cover) {
    int vectors = 0;
    for (int i = 0, end = 0; i < count; i++) {
        int column = source->rows[i] - target->first;
        target->row_for_column[column] = source->values + i * source->stride;
        cover->column[vectors] = column;
        cover->first_row[vectors] = i;
        vectors += column >= end;
        end = column >= end ? column + LANES : end;
    }
    cover->count = vectors;
    /* Push back the vectors that overhang the row. */
    for (int v = vectors - 1, limit = target->stride - LANES; v >= 0 && cover->column[v] > limit;
         v--, limit -= LANES) {
        cover->first_row[v] = MAX(0, cover->first_row[v] - (cover->column[v] - limit));
        cover->column[v] = limit;
    }
}

/* Take the source rows that lie under one vector of the cover. */
INLINE void take_rows(Target *target, int column, const real *rows[LANES]) {
    UNROLLED_FOR(int lane = 0; lane < LANES; lane++) {
        rows[lane] = target->row_for_column[column + lane];
        target->row_for_column[column + lane] = ZEROS;
    }
}

INLINE void subtract_thin_row(int depth, int vectors, real *to, const ptrdiff_t *column,
                              const real *left, Vector right[3][MAX_THIN_DEPTH]) {
    Vector sum[3];
    UNROLLED_FOR(int v = 0; v < vectors; v++) sum[v] = load(to + column[v]);
    UNROLLED_FOR(int k = 0; k < depth; k++)
        UNROLLED_FOR(int v = 0; v < vectors; v++) sum[v] -= left[k] * right[v][k];
    UNROLLED_FOR(int v = 0; v < vectors; v++) store(to + column[v], sum[v]);
}

/* A thin source: the right operand stays in registers while the rows stream past. */
INLINE void subtract_thin_vectors(int depth, int vectors, Target *target, const Source *source,
                                  const Cover *cover, int first) {
    Vector right[3][MAX_THIN_DEPTH];
    ptrdiff_t column[3];
    UNROLLED_FOR(int v = 0; v < vectors; v++) {
        const real *rows[LANES];
        take_rows(target, cover->column[first + v], rows);
        UNROLLED_FOR(int k = 0; k < depth; k += 2) two_columns_of(rows, k, right[v] + k);
        column[v] = cover->column[first + v];
    }
    const ptrdiff_t source_stride = vectors_for(depth) * LANES;
    real *const *row_at = target->row_at;
    const int *end = source->rows + source->height;
    const real *left = source->values + cover->first_row[first] * source_stride;
    for (const int *row = source->rows + cover->first_row[first]; row < end; row++) {
        subtract_thin_row(depth, vectors, row_at[*row], column, left, right);
        left += source_stride;
    }
    subtract_thin_row(depth, vectors, target->rhs, column, source->rhs, right);
}

INLINE void subtract_thin(int depth, Target *target, const Source *source, const Cover *cover) {
    int v = 0, count = cover->count;
    if (depth <= 4)
        for (; v + 3 <= count; v += 3) subtract_thin_vectors(depth, 3, target, source, cover, v);
    for (; v + 2 <= count; v += 2) subtract_thin_vectors(depth, 2, target, source, cover, v);
    if (v < count) subtract_thin_vectors(depth, 1, target, source, cover, v);
}

INLINE void subtract_tile(int rows, int vectors, real *const *to, const int *column, Strided left,
                          const Vector *packed, int depth) {
    Vector sum[TILE_ROWS][TILE_VECTORS];
    multiply_tile(rows, vectors, depth, left, (const real *)packed, TILE_VECTORS * LANES, sum);
    UNROLLED_FOR(int v = 0; v < vectors; v++) {
        ptrdiff_t offset = column[v];
        UNROLLED_FOR(int i = 0; i < rows; i++)
            store(to[i] + offset, load(to[i] + offset) - sum[i][v]);
    }
}

INLINE void subtract_rows(int rows, int first, const Target *target, const Source *source,
                          const Cover *cover, const Vector *packed) {
    real *to[TILE_ROWS];
    UNROLLED_FOR(int i = 0; i < rows; i++) to[i] = target->row_at[source->rows[first + i]];
    Strided left = {source->values + (ptrdiff_t)first * source->stride, source->stride, 1};
    int depth = source->depth, count = cover->count, v = 0;
    for (; v + 2 <= count && cover->first_row[v + 1] < first + rows; v += 2)
        subtract_tile(rows, 2, to, cover->column + v, left, packed + v * depth, depth);
    if (v < count && cover->first_row[v] < first + rows)
        subtract_tile(rows, 1, to, cover->column + v, left, packed + v * depth, depth);
}

__attribute__((noinline)) static void subtract_deep(Target *target, const Source *source,
                                                    const Cover *cover) {
    _Alignas(CACHE_LINE) Vector packed[MAX_VECTORS * MAX_WIDTH]; /* by pairs of vectors, interleaved */
    for (int v = 0; v < cover->count; v++) {
        const real *rows[LANES];
        take_rows(target, cover->column[v], rows);
        Vector *out = packed + (v - v % 2) * source->depth + v % 2;
        Vector sum = {0}, other = {0}, columns[2];
        int k = 0, depth = source->depth;
        for (; k + 2 <= depth; k += 2) {
            two_columns_of(rows, k, columns);
            sum += source->rhs[k] * (out[2 * k] = columns[0]);
            other += source->rhs[k + 1] * (out[2 * k + 2] = columns[1]);
        }
        if (k < depth) sum += source->rhs[k] * (out[2 * k] = column_of(rows, k));
        sum += other;
        store(target->rhs + cover->column[v], load(target->rhs + cover->column[v]) - sum);
    }
#define SUBTRACT(rows, first) subtract_rows(rows, first, target, source, cover, packed)
    FOR_ROW_TILES(source->height, SUBTRACT);
}

void KERNEL(subtract_update)(Target *target, const Source *source, int count) {
    Cover cover;
    cover_columns(target, source, count, &cover);
    bool whole_rows = source->stride == vectors_for(source->depth) * LANES;
    switch (whole_rows ? source->depth : 0) {
    case 1: subtract_thin(1, target, source, &cover); break;
    case 2: subtract_thin(2, target, source, &cover); break;
    case 3: subtract_thin(3, target, source, &cover); break;
    case 4: subtract_thin(4, target, source, &cover); break;
    case 5: subtract_thin(5, target, source, &cover); break;
    case 6: subtract_thin(6, target, source, &cover); break;
    default: subtract_deep(target, source, &cover);
    }
}
