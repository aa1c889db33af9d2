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

/* Transpose the source rows under one vector of the cover into out[0], out[step], ... */
INLINE void pack(Target *target, int column, int depth, Vector *out, int step) {
    const real *rows[LANES];
    UNROLL for (int lane = 0; lane < LANES; lane++) {
        rows[lane] = target->row_for_column[column + lane];
        target->row_for_column[column + lane] = ZEROS;
    }
    for (int k = 0; k < depth; k++) {
        Vector packed = {0};
        UNROLL for (int lane = 0; lane < LANES; lane++) packed[lane] = rows[lane][k];
        out[k * step] = packed;
    }
}

/* A thin source: the right operand stays in registers while the rows stream past. */
INLINE void subtract_thin_vectors(int depth, int vectors, Target *target, const Source *source,
                                  const Cover *cover, int first) {
    Vector right[3][MAX_THIN_DEPTH];
    real *columns[3];
    UNROLL for (int v = 0; v < vectors; v++) {
        pack(target, cover->column[first + v], depth, right[v], 1);
        columns[v] = target->values + cover->column[first + v];
    }
    const ptrdiff_t stride = target->stride, source_stride = vectors_for(depth) * LANES;
    const int *position = target->position, *end = source->rows + source->height;
    const real *left = source->values + cover->first_row[first] * source_stride;
    for (const int *row = source->rows + cover->first_row[first]; row < end; row++) {
        ptrdiff_t offset = position[*row] * stride;
        Vector sum[3];
        UNROLL for (int v = 0; v < vectors; v++) sum[v] = load(columns[v] + offset);
        UNROLL for (int k = 0; k < depth; k++)
            UNROLL for (int v = 0; v < vectors; v++) sum[v] -= left[k] * right[v][k];
        UNROLL for (int v = 0; v < vectors; v++) store(columns[v] + offset, sum[v]);
        left += source_stride;
    }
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
    UNROLL for (int v = 0; v < vectors; v++) {
        ptrdiff_t offset = column[v];
        UNROLL for (int i = 0; i < rows; i++)
            store(to[i] + offset, load(to[i] + offset) - sum[i][v]);
    }
}

INLINE void subtract_rows(int rows, int first, const Target *target, const Source *source,
                          const Cover *cover, const Vector *packed) {
    real *to[TILE_ROWS];
    UNROLL for (int i = 0; i < rows; i++)
        to[i] = target->values + (ptrdiff_t)target->position[source->rows[first + i]] * target->stride;
    Strided left = {source->values + (ptrdiff_t)first * source->stride, source->stride, 1};
    int depth = source->depth, count = cover->count, v = 0;
    for (; v + 2 <= count && cover->first_row[v + 1] < first + rows; v += 2)
        subtract_tile(rows, 2, to, cover->column + v, left, packed + v * depth, depth);
    if (v < count && cover->first_row[v] < first + rows)
        subtract_tile(rows, 1, to, cover->column + v, left, packed + v * depth, depth);
}

__attribute__((noinline)) static void subtract_deep(Target *target, const Source *source,
                                                    const Cover *cover) {
    _Alignas(64) Vector packed[MAX_VECTORS * MAX_WIDTH]; /* by pairs of vectors, interleaved */
    for (int v = 0; v < cover->count; v++)
        pack(target, cover->column[v], source->depth, packed + (v - v % 2) * source->depth + v % 2, 2);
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
