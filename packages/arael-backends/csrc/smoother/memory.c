/* Opening and closing a smoother, and the memory in between. */
#include <stdlib.h>

#include "smoother/smoother.h"

enum { CHUNK = 1 << 16, ALIGNMENT = 8 }; /* bytes */

void *reallocate(Smoother *smoother, void *old, size_t bytes) {
    void *memory = realloc(old, MAX(bytes, 1));
    if (!memory) longjmp(smoother->on_failure, 1);
    return memory;
}

/* Zeroed. What is made one after another lies side by side, as it is mostly used that way. */
void *allocate_lasting(Smoother *smoother, size_t bytes) {
    bytes = (bytes + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
    if (bytes > smoother->spare_bytes) {
        smoother->spare = NEW(&smoother->lasting, char, MAX(bytes, CHUNK));
        smoother->spare_bytes = MAX(bytes, CHUNK);
    }
    smoother->spare_bytes -= bytes;
    return (smoother->spare += bytes) - bytes;
}

void grow(Smoother *smoother, List *list) {
    int64_t capacity = 2 * list->capacity + 16;
    list->at = reallocate(smoother, list->at, (size_t)capacity * sizeof *list->at);
    list->capacity = capacity;
}

/* Zeroed, aligned to a cache line, and good until the next call. */
void *workspace(Smoother *smoother, size_t bytes) {
    if (bytes + CACHE_LINE > smoother->front_bytes) {
        smoother->front = reallocate(smoother, smoother->front, 2 * bytes + CACHE_LINE);
        smoother->front_bytes = 2 * bytes + CACHE_LINE;
    }
    char *start = (char *)smoother->front;
    return memset(start + -(uintptr_t)start % CACHE_LINE, 0, bytes);
}

/* NULL when out of memory. */
EXPORT Smoother *arael_smoother_open(int64_t table_count, FactorFront factor_front) {
    Smoother *smoother = calloc(1, sizeof *smoother);
    List *rows = calloc((size_t)table_count, sizeof *rows);
    if (!smoother || !rows) return free(smoother), free(rows), NULL;
    smoother->rows = rows;
    smoother->table_count = table_count;
    smoother->factor_front = factor_front;
    smoother->lasting.on_failure = smoother->scratch.on_failure = &smoother->on_failure;
    return smoother;
}

/* The arrays stay with the caller. There may be more terms than before, but the same tables. */
EXPORT Status arael_smoother_attach(Smoother *smoother, Table *tables, Term *terms, int64_t count) {
    if (setjmp(smoother->on_failure)) return OUT_OF_MEMORY;
    size_t bytes = (size_t)MAX(count, smoother->table_count) * sizeof *smoother->batches;
    smoother->batches = memset(reallocate(smoother, smoother->batches, bytes), 0, bytes);
    smoother->tables = tables;
    smoother->terms = terms;
    smoother->term_count = count;
    return SUCCEEDED;
}

/* Each clique is freed through its first item, as a failure may have left the links broken. */
EXPORT void arael_smoother_close(Smoother *smoother) {
    for (int64_t table = 0; table < smoother->table_count; table++) {
        FOR_EACH(Item, item, smoother->rows[table]) {
            Clique *clique = item->clique;
            for (int k = 0; clique && k < clique->frontal_count; k++)
                clique->items[k]->clique = NULL;
            free(clique);
        }
        free(smoother->rows[table].at);
    }
    List *lists[] = {&smoother->new_items, &smoother->new_factors, &smoother->waiting,
                     &smoother->outdated,  &smoother->displaced,   &smoother->unwritten,
                     &smoother->newest,    &smoother->cliques,     &smoother->items,
                     &smoother->factors,   &smoother->moving,      &smoother->stale,
                     &smoother->renewed};
    for (size_t k = 0; k < sizeof lists / sizeof *lists; k++) free(lists[k]->at);
    arena_release(&smoother->lasting, NULL);
    arena_release(&smoother->scratch, NULL);
    free(smoother->rows);
    free(smoother->batches);
    free(smoother->front);
    free(smoother);
}
