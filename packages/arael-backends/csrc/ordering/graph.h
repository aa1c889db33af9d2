/* The graph of a pattern: a vertex per block, weighted by the block's size. */
#pragma once

#include "support/arena.h"

typedef struct {
    int count;
    int64_t *start; /* the neighbours of v are adjacent[start[v]:start[v + 1]] */
    int *adjacent;
    int *weight;
    int *edge_weight; /* parallel to `adjacent`; NULL when every edge weighs 1 */
} Graph;

#define FOR_EDGES(edge, graph, vertex)                                                             \
    for (int64_t edge = (graph)->start[vertex], edge##_end = (graph)->start[(vertex) + 1];         \
         edge < edge##_end; edge++)

Graph graph_allocate(Arena *arena, int count, int64_t edges);
Graph graph_of_pattern(Arena *arena, const Pattern *pattern);

/* The graph induced by `vertices`. `local` is workspace: all NONE before and after. */
Graph subgraph(Arena *arena, const Graph *graph, const int *vertices, int count, int *local);

/* Whether a vertex has so many neighbours that it belongs at the end of any ordering. */
bool is_hub(const Graph *graph, int vertex);

/* The indices 0..count-1, stably sorted by their `key`, which lies in 0..keys-1. */
int *sort_by_key(Arena *arena, const int *key, int count, int keys);
