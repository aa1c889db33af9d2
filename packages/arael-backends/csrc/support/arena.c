#include "support/arena.h"

#include <stdlib.h>

struct Allocation {
    Allocation *previous;
    max_align_t data[];
};

void *arena_allocate(Arena *arena, size_t count, size_t size) {
    bool representable = count <= (SIZE_MAX - sizeof(Allocation)) / size;
    Allocation *allocation = representable ? calloc(1, sizeof(Allocation) + count * size) : NULL;
    if (!allocation) longjmp(*arena->on_failure, 1);
    allocation->previous = arena->newest;
    arena->newest = allocation;
    return allocation->data;
}

int *arena_filled(Arena *arena, int count, int value) {
    int *array = NEW(arena, int, count);
    for (int i = 0; i < count; i++) array[i] = value;
    return array;
}

void arena_release(Arena *arena, const Allocation *mark) {
    while (arena->newest != mark) {
        Allocation *previous = arena->newest->previous;
        free(arena->newest);
        arena->newest = previous;
    }
}
