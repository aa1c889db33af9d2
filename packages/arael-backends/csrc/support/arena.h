/* Allocation for the analysis. Running out of memory jumps to the entry point, which releases
 * everything, so no algorithm carries clean-up code. */
#pragma once

#include <setjmp.h>

#include "support/common.h"

typedef struct Allocation Allocation;

typedef struct {
    Allocation *newest;
    jmp_buf *on_failure;
} Arena;

/* Zeroed memory for `count` items. */
#define NEW(arena, Type, count) ((Type *)arena_allocate(arena, (size_t)(count), sizeof(Type)))

void *arena_allocate(Arena *arena, size_t count, size_t size);
int *arena_filled(Arena *arena, int count, int value);

/* Free what was allocated since `mark` was the arena's newest allocation; NULL frees all. */
void arena_release(Arena *arena, const Allocation *mark);
