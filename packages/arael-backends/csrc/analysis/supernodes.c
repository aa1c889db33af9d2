#include "analysis/supernodes.h"

/* A rough model of the AVX2 kernels, in processor cycles. */
static const double CYCLES_PER_SUPERNODE = 200, CYCLES_PER_ROW = 5, CYCLES_PER_STORED_VALUE = 7;
static const double CYCLES_PER_SCATTERED_VALUE = 0.12, CYCLES_PER_OPERATION = 1.0 / 12;

/* What a supernode adds to one factorisation and solve. */
INLINE double cycles(int width, int below, int lanes) {
    double rows = below, stored = ((width + lanes - 1) & -lanes) * (0.5 * width + rows);
    return CYCLES_PER_SUPERNODE + CYCLES_PER_ROW * rows + CYCLES_PER_STORED_VALUE * stored +
           CYCLES_PER_SCATTERED_VALUE * rows * rows +
           CYCLES_PER_OPERATION * elimination_operations(width, below);
}

/* The cycles saved by storing a child's columns with its parent's rows. */
static double saving(const int *width, const int *below, int child, int parent, int lanes) {
    return cycles(width[child], below[child], lanes) + cycles(width[parent], below[parent], lanes) -
           cycles(width[child] + width[parent], below[parent], lanes);
}

/* Relaxed amalgamation. `width` grows at the nodes that absorb others. Returns which nodes join
 * their parent. The tallest child is tried first, as it adds the fewest zeros. */
static bool *amalgamate(Arena *arena, const Tree *tree, int count, int *width, int lanes) {
    bool *joins = NEW(arena, bool, count);
    int *first_child = arena_filled(arena, count, NONE), *sibling = NEW(arena, int, count);
    const int *below = tree->below;
    for (int node = 0; node < count; node++) {
        for (int child = first_child[node]; child != NONE; child = sibling[child]) {
            joins[child] = below[child] == width[node] + below[node] ||
                           saving(width, below, child, node, lanes) > 0;
            if (joins[child]) width[node] += width[child];
        }
        if (tree->parent[node] == NONE) continue;
        int *link = &first_child[tree->parent[node]];
        if (*link != NONE && below[*link] > below[node]) link = &sibling[*link];
        sibling[node] = *link;
        *link = node;
    }
    return joins;
}

/* Row i belongs to the supernodes on the paths from its earlier neighbours up to its own.
 * Taking the rows in order leaves every list sorted. */
static void list_rows(Arena *arena, const Graph *graph, const int *order, const int *owner,
                      Supernodes *supernodes) {
    int *last_vertex = arena_filled(arena, supernodes->count, NONE);
    int *filled = NEW(arena, int, supernodes->count);
    for (int i = 0; i < graph->count; i++) {
        int v = order[i], own = owner[v], column = supernodes->column_of[v];
        int weight = graph->weight[v];
        for (int k = 0; k < weight; k++) supernodes->items[own].rows[filled[own]++] = column + k;
        FOR_EDGES(e, graph, v)
            for (int s = owner[graph->adjacent[e]]; s < own && last_vertex[s] != v;
                 s = supernodes->items[s].parent) {
                int *rows = supernodes->items[s].rows + filled[s];
                for (int k = 0; k < weight; k++) rows[k] = column + k;
                filled[s] += weight;
                last_vertex[s] = v;
            }
    }
}

Supernodes find_supernodes(Arena *scratch, Arena *lasting, const Graph *graph, const Tree *tree,
                           int lanes) {
    int count = graph->count, *width = NEW(scratch, int, count);
    for (int node = 0; node < count; node++) width[node] = graph->weight[tree->vertex[node]];
    const bool *joins = amalgamate(scratch, tree, count, width, lanes);

    Supernodes result = {.column_of = NEW(scratch, int, count)};
    int64_t rows = 0;
    for (int node = 0; node < count; node++)
        if (!joins[node]) result.count++, rows += width[node] + tree->below[node];
    result.items = NEW(scratch, Supernode, result.count);
    int *lists = NEW(lasting, int, rows), *supernode_of = NEW(scratch, int, count);
    for (int node = count - 1, s = result.count; node >= 0; node--) {
        int parent = tree->parent[node] == NONE ? NONE : supernode_of[tree->parent[node]];
        supernode_of[node] = joins[node] ? parent : --s;
        if (joins[node]) continue;
        int height = width[node] + tree->below[node];
        rows -= height;
        result.items[s] = (Supernode){width[node], height, parent, lists + rows};
    }

    int *order = sort_by_key(scratch, supernode_of, count, result.count);
    int *owner = NEW(scratch, int, count);
    for (int i = 0, column = 0; i < count; i++) {
        int node = order[i], v = order[i] = tree->vertex[node];
        owner[v] = supernode_of[node];
        result.column_of[v] = column;
        column += graph->weight[v];
    }
    list_rows(scratch, graph, order, owner, &result);
    return result;
}
