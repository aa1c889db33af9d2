#include "ordering/tree.h"

/* Liu's algorithm, on positions in the ordering. */
static int *find_parents(Arena *arena, const Graph *graph, const int *order, const int *position) {
    int *parent = arena_filled(arena, graph->count, NONE);
    int *ancestor = arena_filled(arena, graph->count, NONE);
    for (int i = 0; i < graph->count; i++)
        FOR_EDGES(e, graph, order[i])
            for (int j = position[graph->adjacent[e]], next; j < i; j = next) {
                next = ancestor[j];
                ancestor[j] = i;
                if (next == NONE) next = parent[j] = i;
            }
    return parent;
}

/* The postorder number of each node. Parents follow their children, so two sweeps suffice. */
static int *number_in_postorder(Arena *arena, const int *parent, int count) {
    int *size = arena_filled(arena, count, 1);
    int *number = NEW(arena, int, count), *free_end = NEW(arena, int, count), roots_end = count;
    for (int i = 0; i < count; i++)
        if (parent[i] != NONE) size[parent[i]] += size[i];
    for (int i = count - 1; i >= 0; i--) {
        int *end = parent[i] == NONE ? &roots_end : &free_end[parent[i]];
        number[i] = free_end[i] = *end - 1;
        *end -= size[i];
    }
    return number;
}

static int find_root(int *ancestor, int node) {
    while (ancestor[node] != node) node = ancestor[node] = ancestor[ancestor[node]];
    return node;
}

/* Row i of the factor covers the paths from i's earlier neighbours up to i. Add its weight at each
 * such neighbour, and take it away where two paths meet and at i: then the sum over a node's
 * subtree counts the rows that pass through the node (Gilbert, Ng and Peyton). */
static void count_below(Arena *arena, const Graph *graph, const int *node_of, Tree *tree) {
    int *previous = arena_filled(arena, graph->count, NONE);
    int *ancestor = NEW(arena, int, graph->count);
    int64_t *sum = NEW(arena, int64_t, graph->count);
    for (int j = 0; j < graph->count; j++) ancestor[j] = j;
    for (int j = 0; j < graph->count; j++) {
        FOR_EDGES(e, graph, tree->vertex[j]) {
            int i = node_of[graph->adjacent[e]], weight = graph->weight[graph->adjacent[e]];
            if (i < j) continue;
            sum[j] += weight;
            sum[previous[i] == NONE ? i : find_root(ancestor, previous[i])] -= weight;
            previous[i] = j;
        }
        tree->below[j] = (int)sum[j];
        tree->operations += elimination_operations(graph->weight[tree->vertex[j]], tree->below[j]);
        if (tree->parent[j] != NONE) sum[ancestor[j] = tree->parent[j]] += sum[j];
    }
}

Tree elimination_tree(Arena *arena, const Graph *graph, const int *order) {
    int count = graph->count;
    Tree tree = {NEW(arena, int, count), NEW(arena, int, count), NEW(arena, int, count), 0};
    const Allocation *mark = arena->newest;
    int *position = NEW(arena, int, count);
    for (int i = 0; i < count; i++) position[order[i]] = i;
    const int *parent = find_parents(arena, graph, order, position);
    const int *number = number_in_postorder(arena, parent, count);
    for (int i = 0; i < count; i++) {
        tree.vertex[number[i]] = order[i];
        tree.parent[number[i]] = parent[i] == NONE ? NONE : number[parent[i]];
        position[order[i]] = number[i];
    }
    count_below(arena, graph, position, &tree);
    arena_release(arena, mark);
    return tree;
}
