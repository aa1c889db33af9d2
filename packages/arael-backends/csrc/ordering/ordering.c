#include "ordering/ordering.h"

/* Dissection costs about as much per vertex or edge as it saves, over a handful of
 * factorisations, when they take this many operations per vertex or edge. */
static const double OPERATIONS_TO_REPAY_DISSECTION = 8000;

Tree order_graph(Arena *arena, const Graph *graph, Ordering ordering) {
    int *order = NEW(arena, int, graph->count);
    switch (ordering) {
    case AUTOMATIC:
    case MINIMUM_FILL: order_by_minimum_fill(arena, graph, NULL, 1, order); break;
    case DISSECTION: order_by_dissection(arena, graph, order); break;
    case UNCOUPLED_FIRST: order_uncoupled_first(arena, graph, order); break;
    case NATURAL:
        for (int v = 0; v < graph->count; v++) order[v] = v;
    }
    Tree tree = elimination_tree(arena, graph, order);
    double size = (double)(graph->count + graph->start[graph->count]);
    if (ordering != AUTOMATIC || tree.operations <= OPERATIONS_TO_REPAY_DISSECTION * size)
        return tree;
    Tree dissected = order_graph(arena, graph, DISSECTION);
    return dissected.operations < tree.operations ? dissected : tree;
}
