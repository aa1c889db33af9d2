/* Approximate minimum degree (Amestoy, Davis and Duff), scored by approximate fill (Rothberg
 * and Eisenstat).
 *
 * The graph left by the eliminations is kept as a quotient graph: an eliminated vertex becomes an
 * element, which stands for the clique of the variables in its list. Variables with equal lists
 * merge into one. All degrees and sizes are sums of weights. */
#include <math.h>

#include "ordering/ordering.h"
#include "ordering/queue.h"

typedef enum { GONE, VARIABLE, ELEMENT } Kind;

typedef struct {
    int *list;    /* of a variable: its elements, then its variables; of an element: variables */
    int64_t seen; /* the last stamp under which this node was visited */
    Kind kind;
    int length, elements, weight, stage;
    int degree;  /* of a variable: a bound on its external degree; of an element: its size */
    int outside; /* of an element: its size outside the newest element */
    int next_member, last_member; /* the chain of vertices merged into a variable */
    int next_alike;               /* the chain of variables in one hash bucket */
    unsigned hash;
} Node;

typedef struct {
    Arena *arena;
    Node *node;
    Queue *queue;
    int *bucket;
    int *spare; /* room for the lists of new elements */
    int64_t spare_count, stamp;
    int count, stage, remaining_weight;
    int *order;
    float discount;
} State;

/* A float has 23 bits of mantissa below an exponent that is biased by 127 (IEEE 754). */
enum { MANTISSA_BITS = 23, EXPONENT_BIAS = 127, KEY_BITS_PER_OCTAVE = 6 };
static const uint32_t FIBONACCI_HASH = 2654435761u; /* Knuth's prime near 2^32 / the golden ratio */

/* Eliminating a variable joins all pairs of its neighbours, but those in `clique` are joined
 * already. Discounting those only in part, and crediting a heavy variable only by a square root,
 * gives the fewest operations on average over pose graphs and meshes.
 * The bits of a float are a logarithmic scale, so its leading bits serve as the key. */
static void enqueue(State *state, int v, int clique) {
    const Node *node = &state->node[v];
    if (node->stage > state->stage) return;
    float degree = (float)node->degree, joined = (float)clique;
    float fill = degree * degree - state->discount * joined * joined;
    float score = 1 + fill / sqrtf((float)node->weight);
    uint32_t bits;
    memcpy(&bits, &score, sizeof bits);
    bits -= EXPONENT_BIAS << MANTISSA_BITS;
    queue_set(state->queue, v, bits >> (MANTISSA_BITS - KEY_BITS_PER_OCTAVE));
}

static void retire(State *state, int v) {
    queue_remove(state->queue, v);
    state->node[v].kind = GONE;
}

static void emit(State *state, int v) {
    retire(state, v);
    state->remaining_weight -= state->node[v].weight;
    for (; v != NONE; v = state->node[v].next_member) *state->order++ = v;
}

INLINE int collect(State *state, const int *list, int length, int *found, int count) {
    for (int i = 0; i < length; i++) {
        Node *node = &state->node[list[i]];
        if (node->kind != VARIABLE || node->seen == state->stamp) continue;
        node->seen = state->stamp;
        found[count++] = list[i];
    }
    return count;
}

/* Replace the pivot's list by all the variables that it reaches, absorbing its elements. */
static void form_element(State *state, Node *pivot) {
    if (state->spare_count < state->count) {
        state->spare_count = 3 * (int64_t)state->count;
        state->spare = NEW(state->arena, int, state->spare_count);
    }
    state->stamp++;
    int *found = state->spare, variables = pivot->length - pivot->elements;
    int count = collect(state, pivot->list + pivot->elements, variables, found, 0);
    for (int i = 0; i < pivot->elements; i++) {
        Node *element = &state->node[pivot->list[i]];
        if (element->kind != ELEMENT) continue;
        count = collect(state, element->list, element->length, found, count);
        element->kind = GONE;
    }
    pivot->list = found;
    pivot->length = count;
    state->spare += count;
    state->spare_count -= count;
}

static void measure_outsides(State *state, const Node *pivot) {
    int64_t stamp = state->stamp;
    for (int i = 0; i < pivot->length; i++) {
        const Node *variable = &state->node[pivot->list[i]];
        for (int k = 0, weight = variable->weight; k < variable->elements; k++) {
            Node *element = &state->node[variable->list[k]];
            int outside = element->outside, size = element->degree;
            element->outside = (element->seen == stamp ? outside : size) - weight;
            element->seen = stamp;
        }
    }
}

/* Drop from a variable's list all that the new element covers, and add that element, for which
 * at least one entry has made room. Returns a bound on the degree outside the element. */
static int64_t prune(State *state, Node *variable, int pivot) {
    int *list = variable->list, kept = 0;
    int64_t outside = 0;
    unsigned hash = 0;
    for (int k = 0; k < variable->elements; k++) {
        Node *element = &state->node[list[k]];
        if (element->outside == 0) element->kind = GONE;
        if (element->kind != ELEMENT) continue;
        outside += element->outside;
        hash += (unsigned)(list[kept++] = list[k]);
    }
    int elements = kept;
    for (int k = variable->elements; k < variable->length; k++) {
        const Node *other = &state->node[list[k]];
        if (other->kind != VARIABLE || other->seen == state->stamp) continue;
        outside += other->weight;
        hash += (unsigned)(list[kept++] = list[k]);
    }
    list[kept] = list[elements];
    list[elements] = pivot;
    variable->elements = elements + 1;
    variable->length = kept + 1;
    variable->hash = hash;
    return outside;
}

static bool indistinguishable(State *state, const Node *a, const Node *b) {
    if (a->hash != b->hash || a->length != b->length || a->stage != b->stage) return false;
    state->stamp++;
    for (int k = 0; k < a->length; k++) state->node[a->list[k]].seen = state->stamp;
    for (int k = 0; k < b->length; k++)
        if (state->node[b->list[k]].seen != state->stamp) return false;
    return true;
}

static void merge_indistinguishable(State *state, const Node *pivot) {
    unsigned buckets = 2 * (unsigned)pivot->length;
    for (unsigned i = 0; i < buckets; i++) state->bucket[i] = NONE;
    for (int i = 0; i < pivot->length; i++) {
        int v = pivot->list[i];
        Node *variable = &state->node[v];
        if (variable->kind != VARIABLE) continue;
        int *head = &state->bucket[(uint64_t)(variable->hash * FIBONACCI_HASH) * buckets >> 32];
        int twin = *head;
        while (twin != NONE && !indistinguishable(state, &state->node[twin], variable))
            twin = state->node[twin].next_alike;
        if (twin == NONE) {
            variable->next_alike = *head;
            *head = v;
            continue;
        }
        Node *keeper = &state->node[twin];
        keeper->weight += variable->weight;
        state->node[keeper->last_member].next_member = v;
        keeper->last_member = variable->last_member;
        retire(state, v);
    }
}

static void eliminate(State *state, int p) {
    Node *pivot = &state->node[p];
    emit(state, p);
    form_element(state, pivot);
    measure_outsides(state, pivot);
    int size = 0;
    for (int i = 0; i < pivot->length; i++) {
        Node *variable = &state->node[pivot->list[i]];
        int64_t outside = prune(state, variable, p);
        if (outside == 0 && variable->stage <= state->stage) {
            emit(state, pivot->list[i]); /* it causes no further fill */
        } else {
            variable->degree = (int)MIN(outside, variable->degree);
            size += variable->weight;
        }
    }
    merge_indistinguishable(state, pivot);
    int kept = 0;
    for (int i = 0; i < pivot->length; i++) {
        int v = pivot->list[i];
        Node *variable = &state->node[v];
        if (variable->kind != VARIABLE) continue;
        int reach = size + MIN(variable->degree, state->remaining_weight - size);
        variable->degree = reach - variable->weight;
        enqueue(state, v, size - variable->weight);
        pivot->list[kept++] = v;
    }
    pivot->length = kept;
    pivot->degree = size;
    pivot->kind = ELEMENT;
}

/* Hubs stay out of the quotient graph: every elimination would scan their long lists. */
static void load_graph(State *state, const Graph *graph, const int *stage) {
    int *lists = NEW(state->arena, int, graph->start[graph->count]);
    for (int v = 0; v < graph->count; v++) state->node[v].kind = is_hub(graph, v) ? GONE : VARIABLE;
    for (int v = 0; v < graph->count; v++) {
        Node *node = &state->node[v];
        if (node->kind == GONE) continue;
        node->list = lists + graph->start[v];
        node->weight = graph->weight[v];
        node->stage = stage ? stage[v] : 0;
        node->next_member = NONE;
        node->last_member = v;
        FOR_EDGES(e, graph, v) {
            int neighbour = graph->adjacent[e];
            if (state->node[neighbour].kind == GONE) continue;
            node->list[node->length++] = neighbour;
            node->degree += graph->weight[neighbour];
        }
        state->remaining_weight += node->weight;
    }
}

static void append_hubs(State *state, const Graph *graph) {
    int *hubs = NEW(state->arena, int, graph->count), *degree = state->bucket, count = 0;
    for (int v = 0; v < graph->count; v++)
        if (is_hub(graph, v)) {
            degree[count] = (int)(graph->start[v + 1] - graph->start[v]);
            hubs[count++] = v;
        }
    if (!count) return;
    const int *sorted = sort_by_key(state->arena, degree, count, graph->count);
    for (int i = 0; i < count; i++) *state->order++ = hubs[sorted[i]];
}

void order_by_minimum_fill(Arena *arena, const Graph *graph, const int *stage, int stages,
                           Scoring scoring, int *order) {
    const Allocation *mark = arena->newest;
    State state = {.arena = arena, .count = graph->count, .order = order};
    state.discount = scoring.discount;
    state.node = NEW(arena, Node, graph->count);
    state.queue = queue_new(arena, graph->count);
    state.bucket = NEW(arena, int, 2 * (size_t)graph->count);
    load_graph(&state, graph, stage);
    for (; state.stage < stages; state.stage++) {
        for (int i = 0; i < graph->count; i++) {
            int v = scoring.last_first ? i : graph->count - 1 - i;
            if (state.node[v].kind == VARIABLE) enqueue(&state, v, 0);
        }
        for (int pivot; (pivot = queue_first(state.queue)) != NONE;) eliminate(&state, pivot);
    }
    append_hubs(&state, graph);
    arena_release(arena, mark);
}
