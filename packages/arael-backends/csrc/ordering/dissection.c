/* Nested dissection: a separator is eliminated after both of its sides. The separators only
 * assign stages; one run of minimum fill then orders everything, so that each small part is
 * ordered with its boundary in view. */
#include "ordering/ordering.h"
#include "ordering/separator.h"

enum { SMALLEST_PART = 120, MAX_DEPTH = 32 };

typedef struct {
    Arena *arena;
    const Graph *graph;
    int *local, *stage;
} Dissection;

/* Put whole components on the left until it holds a third of the vertices or the next is too
 * large. Returns false if the graph is connected. */
static bool split_components(Arena *arena, const Graph *graph, uint8_t *side) {
    int *found = NEW(arena, int, graph->count), count = 0;
    memset(side, RIGHT, (size_t)graph->count);
    for (int seed = 0; 3 * (int64_t)count < graph->count; seed++) {
        if (side[seed] == LEFT) continue;
        int first = count;
        side[found[count++] = seed] = LEFT;
        for (int i = first; i < count; i++)
            FOR_EDGES(e, graph, found[i])
                if (side[graph->adjacent[e]] == RIGHT)
                    side[found[count++] = graph->adjacent[e]] = LEFT;
        if (2 * (int64_t)(count - first) > graph->count)
            for (int i = 0; i < first; i++) side[found[i]] = RIGHT;
        if (count - first == graph->count) return false;
    }
    return true;
}

static void dissect(const Dissection *work, int *vertices, int count, int depth) {
    if (count <= SMALLEST_PART || depth == MAX_DEPTH) return;
    Arena *arena = work->arena;
    const Allocation *mark = arena->newest;
    Graph part = subgraph(arena, work->graph, vertices, count, work->local);
    uint8_t *side = NEW(arena, uint8_t, count);
    if (!split_components(arena, &part, side)) find_separator(arena, &part, side);

    int *right = NEW(arena, int, count), lefts = 0, rights = 0;
    for (int i = 0; i < count; i++) {
        if (side[i] == LEFT) vertices[lefts++] = vertices[i];
        else if (side[i] == RIGHT) right[rights++] = vertices[i];
        else work->stage[vertices[i]] = MAX_DEPTH - depth;
    }
    memcpy(vertices + lefts, right, (size_t)rights * sizeof(int));
    arena_release(arena, mark);
    if (!lefts || !rights) return; /* too dense to separate */
    dissect(work, vertices, lefts, depth + 1);
    dissect(work, vertices + lefts, rights, depth + 1);
}

void order_by_dissection(Arena *arena, const Graph *graph, int *order) {
    const Allocation *mark = arena->newest;
    Dissection work = {arena, graph, arena_filled(arena, graph->count, NONE),
                       NEW(arena, int, graph->count)};
    int *vertices = NEW(arena, int, graph->count), count = 0;
    for (int v = 0; v < graph->count; v++)
        if (!is_hub(graph, v)) vertices[count++] = v;
    dissect(&work, vertices, count, 0);
    order_by_minimum_fill(arena, graph, work.stage, MAX_DEPTH + 1, USUAL_SCORING, order);
    arena_release(arena, mark);
}
