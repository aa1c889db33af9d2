/* The sources of this folder are compiled once per precision and instruction set. The build
 * defines REAL, VECTOR_BYTES and VARIANT, which `KERNEL` appends to every external name. */
#pragma once

#ifdef __AVX__
#include <immintrin.h>
#endif

#include "support/common.h"

#define JOIN(name, variant) arael_##name##_##variant
#define JOIN_EXPANDED(name, variant) JOIN(name, variant)
#define KERNEL(name) JOIN_EXPANDED(name, VARIANT)

/* For loops whose bounds become constants by inlining, so that arrays become registers. */
#ifdef __SANITIZE_ADDRESS__
#define UNROLLED_FOR for
#elif defined __clang__
#define UNROLLED_FOR _Pragma("clang loop unroll(full)") for
#else
#define UNROLLED_FOR _Pragma("GCC unroll 16") for
#endif

typedef REAL real;
typedef real Vector __attribute__((vector_size(VECTOR_BYTES)));
typedef real LooseVector __attribute__((vector_size(VECTOR_BYTES), aligned(sizeof(real))));

enum { LANES = VECTOR_BYTES / sizeof(real) };

/* Within a panel, columns are factored in strips. The factor stores the inverse of each strip's
 * diagonal triangle, which turns every triangular solve into products. */
enum { STRIP = MIN(8, 2 * LANES) };

INLINE Vector load(const real *from) { return *(const LooseVector *)from; }

INLINE void store(real *to, Vector value) { *(LooseVector *)to = value; }

INLINE Vector column_of(const real *const rows[LANES], int k) {
    Vector column = {0};
    UNROLLED_FOR(int lane = 0; lane < LANES; lane++) column[lane] = rows[lane][k];
    return column;
}

/* Columns k and k + 1 of the rows. Compilers do not find the way that takes half the loads. */
INLINE void two_columns_of(const real *const rows[LANES], int k, Vector columns[2]) {
#if VECTOR_BYTES == 64
    if (LANES == 8) {
        const double *const *from = (const double *const *)rows;
        __m512d pairs[2]; /* of the even rows, and of the odd ones */
        UNROLLED_FOR(int i = 0; i < 2; i++) {
            __m256d low = _mm256_loadu2_m128d(from[i + 2] + k, from[i] + k);
            __m256d high = _mm256_loadu2_m128d(from[i + 6] + k, from[i + 4] + k);
            pairs[i] = _mm512_insertf64x4(_mm512_castpd256_pd512(low), high, 1);
        }
        columns[0] = (Vector)_mm512_unpacklo_pd(pairs[0], pairs[1]);
        columns[1] = (Vector)_mm512_unpackhi_pd(pairs[0], pairs[1]);
        return;
    }
#elif VECTOR_BYTES == 32
    if (LANES == 4) {
        const double *const *from = (const double *const *)rows;
        __m256d even = _mm256_loadu2_m128d(from[2] + k, from[0] + k);
        __m256d odd = _mm256_loadu2_m128d(from[3] + k, from[1] + k);
        columns[0] = (Vector)_mm256_unpacklo_pd(even, odd);
        columns[1] = (Vector)_mm256_unpackhi_pd(even, odd);
        return;
    }
#endif
    columns[0] = column_of(rows, k);
    columns[1] = column_of(rows, k + 1);
}

INLINE void prefetch(const real *from, int count) {
    for (int k = 0; k < count; k += CACHE_LINE / (int)sizeof(real)) __builtin_prefetch(from + k);
    __builtin_prefetch(from + count - 1);
}

INLINE int vectors_for(int count) { return (count + LANES - 1) / LANES; }

INLINE real sum_lanes(Vector value) {
    typedef real Half __attribute__((vector_size(16)));
    union {
        Vector whole;
        Half halves[VECTOR_BYTES / 16];
    } split = {value};
    Half half = split.halves[0];
    UNROLLED_FOR(int k = 1; k < VECTOR_BYTES / 16; k++) half += split.halves[k];
    enum { LAST = 16 / sizeof(real) - 1 };
    return LAST == 1 ? half[0] + half[1] : (half[0] + half[LAST - 1]) + (half[1] + half[LAST]);
}
