#include "ordering/separator.h"

/* Vertices are visited in a fixed pseudo-random order, shuffled within windows to stay in cache. */
enum { SHUFFLE_WINDOW = 4096 };

/* The linear congruential generator of Knuth's MMIX. */
static const uint64_t MULTIPLIER = 6364136223846793005u, INCREMENT = 1442695040888963407u;

INLINE int edge_weight(const Graph *graph, int64_t edge) {
    return graph->edge_weight ? graph->edge_weight[edge] : 1;
}

static int *shuffled(Arena *arena, int count) {
    int *order = NEW(arena, int, count);
    uint64_t random = (uint64_t)count;
    for (int i = 0; i < count; i++) {
        random = random * MULTIPLIER + INCREMENT;
        int j = i - (int)((random >> 32) * (uint64_t)(i % SHUFFLE_WINDOW + 1) >> 32);
        order[i] = order[j];
        order[j] = i;
    }
    return order;
}

/* Each vertex's mate, or the vertex itself. Preferring light mates keeps the weights even. */
static int *match(Arena *arena, const Graph *graph) {
    int *mate = arena_filled(arena, graph->count, NONE);
    const int *order = shuffled(arena, graph->count);
    for (int i = 0; i < graph->count; i++) {
        int v = order[i], best = v;
        if (mate[v] != NONE) continue;
        int64_t best_edge = 0, best_weight = 1;
        FOR_EDGES(e, graph, v) {
            int other = graph->adjacent[e];
            int64_t edge = edge_weight(graph, e), weight = graph->weight[other];
            if (mate[other] != NONE || edge * best_weight <= best_edge * weight) continue;
            best = other, best_edge = edge, best_weight = weight;
        }
        mate[v] = best;
        mate[best] = v;
    }
    return mate;
}

Graph coarsen(Arena *arena, const Graph *graph, int *coarse_of) {
    const int *mate = match(arena, graph);
    int count = 0;
    for (int v = 0; v < graph->count; v++)
        if (mate[v] >= v) coarse_of[v] = coarse_of[mate[v]] = count++;

    Graph coarse = graph_allocate(arena, count, graph->start[graph->count]);
    coarse.edge_weight = NEW(arena, int, graph->start[graph->count]);
    int64_t *end_of_edge_to = NEW(arena, int64_t, count), edges = 0;
    for (int v = 0; v < graph->count; v++) {
        if (mate[v] < v) continue;
        int merged = coarse_of[v];
        for (int member = v;; member = mate[v]) {
            coarse.weight[merged] += graph->weight[member];
            FOR_EDGES(e, graph, member) {
                int other = coarse_of[graph->adjacent[e]];
                if (other == merged) continue;
                if (end_of_edge_to[other] <= coarse.start[merged]) {
                    coarse.adjacent[edges] = other;
                    end_of_edge_to[other] = ++edges;
                }
                coarse.edge_weight[end_of_edge_to[other] - 1] += edge_weight(graph, e);
            }
            if (member == mate[v]) break;
        }
        coarse.start[merged + 1] = edges;
    }
    return coarse;
}
