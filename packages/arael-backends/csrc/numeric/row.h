/* A short row in registers, with no padding: whole vectors, then the halves that are left.
 * Every `width` must be a constant. */
#pragma once

#include "numeric/simd.h"

enum { MOST_ROW_WIDTH = 9 };

typedef real Quad __attribute__((vector_size(4 * sizeof(real)), aligned(sizeof(real))));
typedef real Pair __attribute__((vector_size(2 * sizeof(real)), aligned(sizeof(real))));

typedef struct {
    Vector whole[MOST_ROW_WIDTH / LANES];
    Quad quad;
    Pair pair;
    real last;
} Row;

/* Run PART(member, Type, first) on each part of a row that is in use. */
#define FOR_PARTS(width, PART)                                                                     \
    do {                                                                                           \
        UNROLLED_FOR(int v = 0; v < (width) / LANES; v++) PART(whole[v], LooseVector, v * LANES);  \
        if ((width) % LANES & 4) PART(quad, Quad, (width) / 8 * 8);                                \
        if ((width) % LANES & 2) PART(pair, Pair, (width) / 4 * 4);                                \
        if ((width) & 1) PART(last, real, (width) - 1);                                            \
    } while (0)

INLINE void load_row(int width, Row *row, const real *from) {
#define LOAD(member, Type, first) row->member = *(const Type *)(from + (first))
    FOR_PARTS(width, LOAD);
}

INLINE void store_row(int width, real *to, const Row *row) {
#define STORE(member, Type, first) *(Type *)(to + (first)) = row->member
    FOR_PARTS(width, STORE);
}

INLINE void gather_row(int width, Row *row, const real *from, ptrdiff_t step) {
    UNROLLED_FOR(int v = 0; v < width / LANES; v++) {
        Vector whole = {0};
        UNROLLED_FOR(int lane = 0; lane < LANES; lane++)
            whole[lane] = from[(v * LANES + lane) * step];
        row->whole[v] = whole;
    }
    const real *quad = from + width / 8 * 8 * step, *pair = from + width / 4 * 4 * step;
    if (width % LANES & 4) row->quad = (Quad){quad[0], quad[step], quad[2 * step], quad[3 * step]};
    if (width % LANES & 2) row->pair = (Pair){pair[0], pair[step]};
    if (width & 1) row->last = from[(width - 1) * step];
}

INLINE void scale_row(int width, Row *row, real factor) {
#define SCALE(member, Type, first) row->member *= factor
    FOR_PARTS(width, SCALE);
}

INLINE void add_to_row(int width, Row *row, real factor, const Row *other) {
#define ADD_MULTIPLE(member, Type, first) row->member += factor * other->member
    FOR_PARTS(width, ADD_MULTIPLE);
}

INLINE void subtract_from_row(int width, Row *row, real factor, const Row *other) {
#define SUBTRACT_MULTIPLE(member, Type, first) row->member -= factor * other->member
    FOR_PARTS(width, SUBTRACT_MULTIPLE);
}
