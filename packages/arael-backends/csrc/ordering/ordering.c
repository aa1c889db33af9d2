#include "ordering/ordering.h"

/* All three are operations per vertex and adjacency entry, which is the unit of an ordering's own
 * cost. Each multiple of the first pays for one more try at minimum fill. Above the second, what
 * dissection saves in a handful of factorisations can repay its cost. Below the third, counted in
 * operations on whole blocks, the fronts hold so few vertices that minimum fill does as well. */
static const double RETRY_OPERATIONS = 5000, COSTLY_OPERATIONS = 8000, LARGE_FRONT_OPERATIONS = 250;

/* On meshes the work varies by a fifth with these choices, and none is best on all. */
static const Scoring RETRIES[] = {{0.7f, true}, {0.3f, false}, {1.0f, true}};

static double per_entry(const Graph *graph, const Tree *tree) {
    return tree->operations / (double)MAX(1, graph->count + graph->start[graph->count]);
}

static bool dissection_may_pay(const Graph *graph, const Tree *tree) {
    double each = per_entry(graph, tree), weight = 0;
    if (each <= COSTLY_OPERATIONS) return false;
    for (int v = 0; v < graph->count; v++) weight += graph->weight[v];
    weight /= graph->count;
    return each > LARGE_FRONT_OPERATIONS * weight * weight * weight;
}

static Tree cheaper(Tree first, Tree second) {
    return second.operations < first.operations ? second : first;
}

Tree order_graph(Arena *arena, const Graph *graph, Ordering ordering) {
    int *order = NEW(arena, int, graph->count);
    switch (ordering) {
    case AUTOMATIC:
    case MINIMUM_FILL: order_by_minimum_fill(arena, graph, NULL, 1, USUAL_SCORING, order); break;
    case DISSECTION: order_by_dissection(arena, graph, order); break;
    case UNCOUPLED_FIRST: order_uncoupled_first(arena, graph, order); break;
    case NATURAL:
        for (int v = 0; v < graph->count; v++) order[v] = v;
    }
    Tree best = elimination_tree(arena, graph, order);
    if (ordering != AUTOMATIC) return best;
    if (dissection_may_pay(graph, &best)) {
        Tree dissected = order_graph(arena, graph, DISSECTION);
        if (dissected.operations < best.operations) return dissected;
    }
    for (size_t k = 0; k < sizeof RETRIES / sizeof *RETRIES; k++) {
        if (per_entry(graph, &best) < RETRY_OPERATIONS * (double)(k + 1)) break;
        order = NEW(arena, int, graph->count);
        order_by_minimum_fill(arena, graph, NULL, 1, RETRIES[k], order);
        best = cheaper(best, elimination_tree(arena, graph, order));
    }
    return best;
}

/* The arena belongs to the caller, as a jump leaves this function's own variables undefined. */
__attribute__((noinline)) static Status try_to_order(Arena *arena, const Pattern *pattern,
                                                     Ordering ordering, int64_t *order) {
    jmp_buf on_failure;
    arena->on_failure = &on_failure;
    if (setjmp(on_failure)) return OUT_OF_MEMORY;
    Graph graph = graph_of_pattern(arena, pattern);
    Tree tree = order_graph(arena, &graph, ordering);
    for (int k = 0; k < graph.count; k++) order[k] = tree.vertex[k];
    return SUCCEEDED;
}

/* The blocks in their order of elimination, for a factorisation by another library. */
EXPORT Status arael_order(const Pattern *pattern, Ordering ordering, int64_t *order) {
    Arena arena = {0};
    Status status = try_to_order(&arena, pattern, ordering, order);
    arena_release(&arena, NULL);
    return status;
}
