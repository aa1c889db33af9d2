#include "ordering/ordering.h"

/* Both are operations per vertex and adjacency entry. Above the first, what dissection saves in a
 * handful of factorisations can repay its cost. Below the second, counted in operations on whole
 * blocks, the fronts hold so few vertices that minimum fill does as well. */
static const double COSTLY_OPERATIONS = 8000, LARGE_FRONT_OPERATIONS = 250;

static bool dissection_may_pay(const Graph *graph, double operations) {
    if (!graph->count) return false;
    double each = operations / (double)(graph->count + graph->start[graph->count]), weight = 0;
    for (int v = 0; v < graph->count; v++) weight += graph->weight[v];
    weight /= graph->count;
    return each > COSTLY_OPERATIONS && each > LARGE_FRONT_OPERATIONS * weight * weight * weight;
}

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
    if (ordering != AUTOMATIC || !dissection_may_pay(graph, tree.operations)) return tree;
    Tree dissected = order_graph(arena, graph, DISSECTION);
    return dissected.operations < tree.operations ? dissected : tree;
}
