/* The ordering of the Schur complement method. Blocks that are not coupled to each other, such as
 * the points of a bundle adjustment, are eliminated independently; what remains is the reduced
 * system. Its graph is built in one sweep, where minimum fill would rescan a camera's list for
 * each of its points. */
#include <stdlib.h>

#include "ordering/ordering.h"

/* Choose greedily, lightest neighbourhood first. Returns how many were written to `chosen`. */
static int choose_uncoupled(Arena *arena, const Graph *graph, int *chosen) {
    int *degree = NEW(arena, int, graph->count), largest = 0, count = 0;
    for (int v = 0; v < graph->count; v++) {
        FOR_EDGES(e, graph, v) degree[v] += graph->weight[graph->adjacent[e]];
        largest = MAX(largest, degree[v]);
    }
    const int *sorted = sort_by_key(arena, degree, graph->count, largest + 1);
    bool *excluded = NEW(arena, bool, graph->count);
    for (int i = 0; i < graph->count; i++) {
        int v = sorted[i];
        if (excluded[v] || is_hub(graph, v)) excluded[v] = true;
        else
            FOR_EDGES(e, graph, v) excluded[graph->adjacent[e]] = true;
    }
    for (int v = 0; v < graph->count; v++)
        if (!excluded[v]) chosen[count++] = v;
    return count;
}

typedef struct {
    const Graph *graph;
    int *local; /* a vertex's number in the reduced graph; NONE if it is eliminated */
    int *seen, stamp;
    int count;
} Reduction;

/* The neighbours of `v` in the reduced graph, in `found`, which needs one spare entry. */
static int reach(Reduction *reduction, int v, int *found) {
    const Graph *graph = reduction->graph;
    const int *local = reduction->local;
    int *seen = reduction->seen, stamp = ++reduction->stamp, count = 0;
    seen[v] = stamp;
    FOR_EDGES(e, graph, v) {
        int via = graph->adjacent[e];
        bool eliminated = local[via] == NONE;
        int64_t end = eliminated ? graph->start[via + 1] : e + 1;
        for (int64_t k = eliminated ? graph->start[via] : e; k < end; k++) {
            int other = graph->adjacent[k];
            found[count] = local[other];
            count += seen[other] != stamp;
            seen[other] = stamp;
        }
        if (count == reduction->count - 1) break;
    }
    return count;
}

static Graph reduced_graph(Arena *arena, Reduction *reduction, const int *kept) {
    int count = reduction->count;
    int64_t capacity = reduction->graph->start[reduction->graph->count] + count;
    Graph reduced = graph_allocate(arena, count, capacity);
    for (int i = 0; i < count; i++) {
        int64_t used = reduced.start[i];
        if (used + count > capacity) {
            int *larger = NEW(arena, int, capacity *= 2);
            reduced.adjacent = memcpy(larger, reduced.adjacent, (size_t)used * sizeof(int));
        }
        reduced.start[i + 1] = used + reach(reduction, kept[i], reduced.adjacent + used);
        reduced.weight[i] = reduction->graph->weight[kept[i]];
    }
    return reduced;
}

void order_uncoupled_first(Arena *arena, const Graph *graph, int *order) {
    const Allocation *mark = arena->newest;
    int eliminated = choose_uncoupled(arena, graph, order);
    Reduction reduction = {.graph = graph};
    reduction.local = NEW(arena, int, graph->count);
    reduction.seen = NEW(arena, int, graph->count);
    int *kept = NEW(arena, int, graph->count - eliminated);
    for (int i = 0; i < eliminated; i++) reduction.local[order[i]] = NONE;
    for (int v = 0; v < graph->count; v++)
        if (reduction.local[v] != NONE) kept[reduction.local[v] = reduction.count++] = v;
    Graph reduced = reduced_graph(arena, &reduction, kept);
    Tree tree = order_graph(arena, &reduced, AUTOMATIC);
    for (int i = 0; i < reduced.count; i++) order[eliminated + i] = kept[tree.vertex[i]];
    arena_release(arena, mark);
}

/* How many blocks have a lighter neighbourhood than each of their neighbours has. They are
 * mutually uncoupled, and `order_uncoupled_first` takes them. Negative when out of memory. */
EXPORT int64_t arael_count_uncoupled(const Pattern *pattern) {
    const int64_t *col_ptr = pattern->col_ptr, *rows = pattern->block_rows;
    struct {
        int64_t degree, lightest_neighbour;
    } *block = calloc((size_t)pattern->count + 1, sizeof *block);
    if (!block) return OUT_OF_MEMORY;
    for (int64_t col = 0; col < pattern->count; col++) {
        block[col].lightest_neighbour = INT64_MAX;
        for (int64_t k = col_ptr[col] + 1; k < col_ptr[col + 1]; k++) {
            block[col].degree += pattern->sizes[rows[k]];
            block[rows[k]].degree += pattern->sizes[col];
        }
    }
    int64_t count = 0;
    for (int64_t col = 0; col < pattern->count; col++) {
        int64_t degree = block[col].degree, lightest = block[col].lightest_neighbour;
        for (int64_t k = col_ptr[col] + 1; k < col_ptr[col + 1]; k++) {
            lightest = MIN(lightest, block[rows[k]].degree);
            block[rows[k]].lightest_neighbour = MIN(block[rows[k]].lightest_neighbour, degree);
        }
        count += degree < lightest;
    }
    free(block);
    return count;
}
