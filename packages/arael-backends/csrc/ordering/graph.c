#include "ordering/graph.h"

Graph graph_allocate(Arena *arena, int count, int64_t edges) {
    Graph graph = {.count = count};
    graph.start = NEW(arena, int64_t, count + 1);
    graph.adjacent = NEW(arena, int, edges);
    graph.weight = NEW(arena, int, count);
    return graph;
}

Graph graph_of_pattern(Arena *arena, const Pattern *pattern) {
    int count = (int)pattern->count;
    const int64_t *col_ptr = pattern->col_ptr, *rows = pattern->block_rows;
    Graph graph = graph_allocate(arena, count, 2 * (col_ptr[count] - count));
    for (int col = 0; col < count; col++) {
        graph.weight[col] = (int)pattern->sizes[col];
        graph.start[col] += col_ptr[col + 1] - col_ptr[col] - 1;
        for (int64_t k = col_ptr[col] + 1; k < col_ptr[col + 1]; k++) graph.start[rows[k]]++;
    }
    /* Each start begins at the end of its list, and the lists are filled backwards. */
    for (int v = 0; v < count; v++) graph.start[v + 1] += graph.start[v];
    for (int col = count - 1; col >= 0; col--)
        for (int64_t k = col_ptr[col + 1] - 1; k > col_ptr[col]; k--) {
            graph.adjacent[--graph.start[col]] = (int)rows[k];
            graph.adjacent[--graph.start[rows[k]]] = col;
        }
    return graph;
}

Graph subgraph(Arena *arena, const Graph *graph, const int *vertices, int count, int *local) {
    int64_t edges = 0;
    for (int i = 0; i < count; i++) {
        local[vertices[i]] = i;
        edges += graph->start[vertices[i] + 1] - graph->start[vertices[i]];
    }
    Graph part = graph_allocate(arena, count, edges);
    edges = 0;
    for (int i = 0; i < count; i++) {
        FOR_EDGES(e, graph, vertices[i]) {
            int neighbour = local[graph->adjacent[e]];
            if (neighbour != NONE) part.adjacent[edges++] = neighbour;
        }
        part.start[i + 1] = edges;
        part.weight[i] = graph->weight[vertices[i]];
    }
    for (int i = 0; i < count; i++) local[vertices[i]] = NONE;
    return part;
}

bool is_hub(const Graph *graph, int vertex) {
    int64_t degree = graph->start[vertex + 1] - graph->start[vertex];
    return degree * degree > 100 * (int64_t)graph->count;
}

int *sort_by_key(Arena *arena, const int *key, int count, int keys) {
    int *sorted = NEW(arena, int, count), *next = NEW(arena, int, keys + 1);
    for (int i = 0; i < count; i++) next[key[i] + 1]++;
    for (int k = 0; k < keys; k++) next[k + 1] += next[k];
    for (int i = 0; i < count; i++) sorted[next[key[i]]++] = i;
    return sorted;
}
