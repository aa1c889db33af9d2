/* Coarsen the graph, grow a separator on the coarsest one, and improve it on the way back. */
#include "ordering/separator.h"

#include <math.h>

#include "ordering/queue.h"

enum { COARSEST = 40, TRIALS = 4, MAX_PASSES = 8, MIN_PATIENCE = 8, MAX_PATIENCE = 400 };
static const double LEAST_COARSENING = 0.9;    /* the share of the vertices that a level may keep */
static const double KEYS_PER_MEAN_WEIGHT = 32; /* the resolution of the queue of moves */

typedef struct {
    int vertex;
    uint8_t side;
} Change;

/* The workspace is sized for the finest graph and serves every level. */
typedef struct {
    const Graph *graph;
    uint8_t *side;
    int64_t weight[3];
    int *separator, separator_count;
    Queue *queue;
    int *growth; /* of the separator's weight, if a vertex leaves it */
    double keys_per_weight;
    Change *log;
    int logged;
} Cut;

/* The separator's weight relative to the balance that it achieves. */
static double cut_ratio(const Cut *cut) {
    double product = (double)cut->weight[LEFT] * (double)cut->weight[RIGHT];
    return product > 0 ? ((double)cut->weight[SEPARATOR] + 1) / product : INFINITY;
}

static void place(Cut *cut, int v, uint8_t side) {
    cut->weight[cut->side[v]] -= cut->graph->weight[v];
    cut->weight[side] += cut->graph->weight[v];
    cut->side[v] = side;
}

static void move(Cut *cut, int v, uint8_t side) {
    cut->log[cut->logged++] = (Change){v, cut->side[v]};
    place(cut, v, side);
}

static void set_growth(Cut *cut, int v, int growth) {
    double key = QUEUE_KEYS / 2 + growth * cut->keys_per_weight;
    cut->growth[v] = growth;
    queue_set(cut->queue, v, (unsigned)MAX(0, MIN(key, QUEUE_KEYS - 1)));
}

/* Move `v` from the separator to side `to`; its neighbours on the other side replace it. */
static void advance(Cut *cut, int v, uint8_t to) {
    const Graph *graph = cut->graph;
    queue_remove(cut->queue, v);
    move(cut, v, to);
    FOR_EDGES(e, graph, v) {
        int pulled = graph->adjacent[e];
        if (cut->side[pulled] != !to) continue;
        move(cut, pulled, SEPARATOR);
        int weight = graph->weight[pulled], growth = -weight;
        FOR_EDGES(k, graph, pulled) {
            int other = graph->adjacent[k];
            if (cut->side[other] == !to) growth += graph->weight[other];
            if (cut->side[other] == SEPARATOR) set_growth(cut, other, cut->growth[other] - weight);
        }
        set_growth(cut, pulled, growth);
    }
}

/* Undo all but the first `kept` changes, and bring the list of the separator up to date. */
static void keep_changes(Cut *cut, int kept) {
    for (int v; (v = queue_first(cut->queue)) != NONE;) queue_remove(cut->queue, v);
    for (int i = cut->logged - 1; i >= kept; i--) place(cut, cut->log[i].vertex, cut->log[i].side);
    int count = 0;
    for (int i = 0; i < cut->separator_count; i++)
        if (cut->side[cut->separator[i]] == SEPARATOR) cut->separator[count++] = cut->separator[i];
    for (int i = 0; i < kept; i++)
        if (cut->side[cut->log[i].vertex] == SEPARATOR)
            cut->separator[count++] = cut->log[i].vertex;
    cut->separator_count = count;
    cut->logged = 0;
}

/* One Fiduccia-Mattheyses pass that only enlarges side `to`: make the cheapest move, uphill too,
 * until `patience` moves bring nothing, then return to the best state. True if that is new. */
static bool sweep(Cut *cut, uint8_t to, int patience) {
    const Graph *graph = cut->graph;
    for (int i = 0; i < cut->separator_count; i++) {
        int v = cut->separator[i], growth = -graph->weight[v];
        FOR_EDGES(e, graph, v)
            growth += (cut->side[graph->adjacent[e]] == !to) * graph->weight[graph->adjacent[e]];
        set_growth(cut, v, growth);
    }
    double best = cut_ratio(cut);
    int kept = 0;
    for (int v, idle = 0; idle < patience && (v = queue_first(cut->queue)) != NONE; idle++) {
        advance(cut, v, to);
        if (cut_ratio(cut) >= best) continue;
        best = cut_ratio(cut);
        kept = cut->logged;
        idle = -1;
    }
    keep_changes(cut, kept);
    return kept > 0;
}

static void refine(Cut *cut) {
    uint8_t to = cut->weight[LEFT] < cut->weight[RIGHT] ? LEFT : RIGHT;
    for (int pass = 0; pass < MAX_PASSES; pass++, to = !to) {
        int patience = MIN(MIN_PATIENCE + 2 * cut->separator_count, MAX_PATIENCE);
        if (!sweep(cut, to, patience) && pass > 0) break;
    }
}

static void attach(Cut *cut, const Graph *graph, uint8_t *side) {
    cut->graph = graph;
    cut->side = side;
    cut->separator_count = 0;
    memset(cut->weight, 0, sizeof cut->weight);
    for (int v = 0; v < graph->count; v++) {
        cut->weight[side[v]] += graph->weight[v];
        if (side[v] == SEPARATOR) cut->separator[cut->separator_count++] = v;
    }
    int64_t total = cut->weight[LEFT] + cut->weight[RIGHT] + cut->weight[SEPARATOR];
    cut->keys_per_weight = KEYS_PER_MEAN_WEIGHT * graph->count / (double)total;
}

/* Grow the left side from several seeds, and keep the best result. */
static void grow_separator(Arena *arena, Cut *cut, const Graph *graph, uint8_t *side) {
    uint8_t *trial = NEW(arena, uint8_t, graph->count);
    double best = INFINITY;
    for (int seed = 0; seed < TRIALS; seed++) {
        memset(trial, RIGHT, (size_t)graph->count);
        trial[(int64_t)graph->count * seed / TRIALS] = SEPARATOR;
        attach(cut, graph, trial);
        sweep(cut, LEFT, graph->count);
        refine(cut);
        if (cut_ratio(cut) > best) continue;
        best = cut_ratio(cut);
        memcpy(side, trial, (size_t)graph->count);
    }
}

/* Each level is smaller by a tenth at least, so the recursion is shallow. */
static void separate(Arena *arena, Cut *cut, const Graph *graph, uint8_t *side) {
    int *coarse_of = NEW(arena, int, graph->count);
    Graph coarse = graph->count > COARSEST ? coarsen(arena, graph, coarse_of) : *graph;
    if (coarse.count > LEAST_COARSENING * graph->count) {
        grow_separator(arena, cut, graph, side);
        return;
    }
    uint8_t *coarse_side = NEW(arena, uint8_t, coarse.count);
    separate(arena, cut, &coarse, coarse_side);
    for (int v = 0; v < graph->count; v++) side[v] = coarse_side[coarse_of[v]];
    attach(cut, graph, side);
    refine(cut);
}

void find_separator(Arena *arena, const Graph *graph, uint8_t *side) {
    const Allocation *mark = arena->newest;
    Cut cut = {.queue = queue_new(arena, graph->count)};
    cut.separator = NEW(arena, int, graph->count);
    cut.growth = NEW(arena, int, graph->count);
    cut.log =
        NEW(arena, Change, 2 * (size_t)graph->count); /* a pass moves a vertex twice at most */
    separate(arena, &cut, graph, side);
    arena_release(arena, mark);
}
