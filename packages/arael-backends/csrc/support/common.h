/* Types shared by the whole library. Python validates every argument before it gets here. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif
#if defined __OPTIMIZE__ && !defined __SANITIZE_ADDRESS__
#define INLINE static inline __attribute__((always_inline))
#else /* such a build is slow anyway, and inlining would only multiply its code */
#define INLINE static inline
#endif
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

enum { NONE = -1 };
enum { CACHE_LINE = 64 }; /* bytes */

typedef enum { OUT_OF_MEMORY = -1, FAILED = 0, SUCCEEDED = 1 } Status;

/* The arrays of a BlockPattern: the lower block triangle by column, each block row-major. */
typedef struct {
    int64_t count;
    const int64_t *sizes, *offsets, *col_ptr, *block_rows, *value_ptr;
} Pattern;

INLINE int round_up(int value, int multiple) {
    return (value + multiple - 1) / multiple * multiple;
}
