#include "analysis/reduction.h"

#include <limits.h>

#include "support/threads.h"

/* The most rows below a thin column, by its size; beyond, panels are quicker. Other sizes have no
 * kernels. A landmark could share no panel, so only the memory of its pairs limits it: it may have
 * that many neighbours for each row of an average one. */
static const int MOST_ROWS[MOST_THIN_SIZE + 1] = {[1] = 12, [2] = 24, [3] = 42, [6] = 72};
enum { MOST_LANDMARK_ROWS = 1000, NEIGHBOURS_PER_ROW = 12 };
static const double LEAST_THIN_SHARE = 0.2, LANDMARK_SHARE = 0.6; /* of all blocks */
static const double OPERATIONS_PER_THREAD = 5e6;                  /* that repay starting it */

/* A block of the matrix, under the later of its two nodes. */
typedef struct {
    int earlier, source;
} Entry;

/* Nodes are renumbered: the thin ones first, each kind in the order of the tree. */
typedef struct {
    Arena *scratch;
    const Pattern *pattern;
    Reduction *reduction;
    int count, thin, block_count;
    int *vertex, *parent, *size;
    int *entry_start;
    Entry *entries;
    int *seen, *reach; /* for `reach_of` */
} Nodes;

/* Mostly landmarks are taken alone, so that threads can share them. Returns the number chosen. */
static int choose_thin(Arena *arena, const Graph *graph, const Tree *tree, bool *is_thin) {
    int count = graph->count, leaves = 0, chosen = 0;
    bool *has_child = NEW(arena, bool, count), *has_thick_child = NEW(arena, bool, count);
    for (int node = 0; node < count; node++) {
        leaves += !has_child[node];
        if (tree->parent[node] != NONE) has_child[tree->parent[node]] = true;
    }
    bool leaves_only = leaves > LANDMARK_SHARE * count;
    for (int node = 0; node < count; node++) {
        int v = tree->vertex[node], size = graph->weight[v];
        int64_t degree = graph->start[v + 1] - graph->start[v];
        int most = size <= MOST_THIN_SIZE ? MOST_ROWS[size] : 0;
        if (most && leaves_only) {
            bool has_few_pairs = degree * degree <= NEIGHBOURS_PER_ROW * (int64_t)tree->below[node];
            most = !has_child[node] && has_few_pairs ? MOST_LANDMARK_ROWS : 0;
        }
        chosen += is_thin[node] = most && tree->below[node] <= most && !has_thick_child[node];
        if (!is_thin[node] && tree->parent[node] != NONE)
            has_thick_child[tree->parent[node]] = true;
    }
    return chosen;
}

static int *renumber(Nodes *nodes, const Tree *tree, const bool *is_thin) {
    Arena *arena = nodes->scratch;
    int *number = NEW(arena, int, nodes->count), *node_of = NEW(arena, int, nodes->count);
    for (int node = 0, thin = 0, thick = nodes->thin; node < nodes->count; node++)
        node_of[tree->vertex[node]] = number[node] = is_thin[node] ? thin++ : thick++;
    nodes->vertex = NEW(arena, int, nodes->count);
    nodes->parent = NEW(arena, int, nodes->count);
    nodes->size = NEW(arena, int, nodes->count);
    for (int node = 0; node < nodes->count; node++) {
        int own = number[node], parent = tree->parent[node];
        nodes->vertex[own] = tree->vertex[node];
        nodes->size[own] = (int)nodes->pattern->sizes[tree->vertex[node]];
        nodes->parent[own] = parent == NONE ? NONE : number[parent];
    }
    return node_of;
}

static void list_entries(Nodes *nodes, const int *node_of) {
    const Pattern *pattern = nodes->pattern;
    const int64_t *col_ptr = pattern->col_ptr, *rows = pattern->block_rows;
    int *start = nodes->entry_start = NEW(nodes->scratch, int, nodes->count + 1);
    nodes->entries = NEW(nodes->scratch, Entry, col_ptr[nodes->count] - nodes->count);
    for (int col = 0; col < nodes->count; col++)
        for (int64_t k = col_ptr[col] + 1; k < col_ptr[col + 1]; k++)
            start[MAX(node_of[col], node_of[rows[k]])]++;
    for (int node = 0; node < nodes->count; node++) start[node + 1] += start[node];
    for (int col = nodes->count - 1; col >= 0; col--)
        for (int64_t k = col_ptr[col + 1] - 1; k > col_ptr[col]; k--) {
            int own = node_of[col], other = node_of[rows[k]];
            int source = 2 * (int)pattern->value_ptr[k] + (own < other);
            nodes->entries[--start[MAX(own, other)]] = (Entry){MIN(own, other), source};
        }
}

/* The thin columns that have a block in row `a`: those on the ways up from its entries. */
INLINE int reach_of(Nodes *nodes, int a, int stamp) {
    int count = 0, limit = MIN(a, nodes->thin);
    for (int e = nodes->entry_start[a]; e < nodes->entry_start[a + 1]; e++)
        for (int j = nodes->entries[e].earlier; j < limit && nodes->seen[j] != stamp;
             j = nodes->parent[j]) {
            nodes->seen[j] = stamp;
            nodes->reach[count++] = j;
        }
    return count;
}

/* Give each thin column its room. `work` receives that of each row. False if offsets overflow. */
static bool lay_out_columns(Nodes *nodes, Arena *lasting, int64_t *work) {
    const Pattern *pattern = nodes->pattern;
    Reduction *reduction = nodes->reduction;
    ThinColumn *columns = reduction->columns =
        NEW(lasting, ThinColumn, nodes->thin + COLUMNS_AHEAD);
    for (int a = 0; a < nodes->count; a++)
        for (int k = 0, count = reach_of(nodes, a, a + 1); k < count; k++) {
            ThinColumn *column = &columns[nodes->reach[k]];
            bool is_alike = !column->count++ || column->common_size == nodes->size[a];
            column->common_size =
                is_alike && nodes->size[a] <= UINT8_MAX ? (uint8_t)nodes->size[a] : 0;
            work[a] += (int64_t)nodes->size[a] * (column->values += nodes->size[a]);
        }
    int64_t values = 0, blocks = 0, pairs = 0;
    reduction->is_independent = true;
    for (int j = 0; j < nodes->thin && MAX(values, pairs) < INT_MAX / 2; j++) {
        int size = nodes->size[j], below = columns[j].values, count = columns[j].count;
        int source = (int)pattern->value_ptr[pattern->col_ptr[nodes->vertex[j]]];
        columns[j] = (ThinColumn){(int)values,
                                  source,
                                  (int)pattern->offsets[nodes->vertex[j]],
                                  (int)blocks,
                                  (int)pairs,
                                  0,
                                  (uint8_t)size,
                                  columns[j].common_size};
        values += size * (size + below), blocks += count, pairs += count * (count + 1) / 2;
        reduction->operations += elimination_operations(size, below);
        reduction->is_independent &= nodes->parent[j] == NONE || nodes->parent[j] >= nodes->thin;
    }
    if (MAX(values, pairs) >= INT_MAX / 2) return false;
    reduction->thin_values = reduction->values = (int)values;
    reduction->blocks = NEW(lasting, ThinBlock, blocks + BLOCKS_AHEAD);
    reduction->pairs = NEW(lasting, int, pairs);
    nodes->block_count = (int)blocks;
    return true;
}

/* The reduced pattern while its rows arrive, each of which becomes a column. */
typedef struct {
    int *place, *placed_in; /* by node: where its block in the current row is, and that row */
    int *nodes, *values;    /* by block */
    int count, capacity;
    int64_t end; /* of all values */
} Growing;

static void add_reduced_block(Nodes *nodes, Growing *growing, int b, int a) {
    if (growing->count == growing->capacity) {
        size_t bytes = (size_t)growing->count * sizeof(int);
        growing->capacity *= 2;
        growing->nodes = memcpy(NEW(nodes->scratch, int, growing->capacity), growing->nodes, bytes);
        growing->values =
            memcpy(NEW(nodes->scratch, int, growing->capacity), growing->values, bytes);
    }
    growing->placed_in[b] = a;
    growing->nodes[growing->count] = b;
    growing->values[growing->count++] = growing->place[b] = (int)MIN(growing->end, INT_MAX);
    growing->end += (int64_t)nodes->size[a] * nodes->size[b];
}

static void copy_block(Nodes *nodes, Growing *growing, int b, int a, int source) {
    add_reduced_block(nodes, growing, b, a);
    Copy copy = {source, growing->place[b], nodes->size[b], nodes->size[a]};
    nodes->reduction->copies[nodes->reduction->copy_count++] = copy;
}

/* Add row `a` to the thin columns, and find where each of its products with earlier rows goes. */
static void add_row(Nodes *nodes, Growing *growing, int *node_of_block, int *filled, int a,
                    int share) {
    const Pattern *pattern = nodes->pattern;
    Reduction *reduction = nodes->reduction;
    int count = reach_of(nodes, a, -a - 1), row = (int)pattern->offsets[nodes->vertex[a]];
    for (int k = 0; k < count; k++) {
        int j = nodes->reach[k], size = nodes->size[j];
        ThinColumn *column = &reduction->columns[j];
        int block = column->first_block + column->count++;
        reduction->blocks[block] = (ThinBlock){NONE, row, (short)nodes->size[a], (short)share};
        node_of_block[block] = a;
        growing->place[j] = column->values + size * (size + filled[j]);
        growing->placed_in[j] = a;
        filled[j] += nodes->size[a];
    }
    if (a < nodes->thin)
        growing->place[a] = reduction->columns[a].values, growing->placed_in[a] = a;
    else
        copy_block(nodes, growing, a, a,
                   2 * (int)pattern->value_ptr[pattern->col_ptr[nodes->vertex[a]]]);
    for (const Entry *entry = nodes->entries + nodes->entry_start[a];
         entry < nodes->entries + nodes->entry_start[a + 1]; entry++) {
        const ThinColumn *column = &reduction->columns[MIN(entry->earlier, nodes->thin - 1)];
        if (entry->earlier >= nodes->thin)
            copy_block(nodes, growing, entry->earlier, a, entry->source);
        else reduction->blocks[column->first_block + column->count - 1].source = entry->source;
    }
    for (int k = 0; k < count; k++) {
        const ThinColumn column = reduction->columns[nodes->reach[k]];
        int *pair = reduction->pairs + column.first_pair + column.count * (column.count - 1) / 2;
        for (int i = 0; i < column.count; i++) {
            int b = node_of_block[column.first_block + i];
            if (growing->placed_in[b] != a) add_reduced_block(nodes, growing, b, a);
            pair[i] = growing->place[b];
        }
    }
}

/* Block (b, a) has the rows of b, so the earlier node must have the higher number. */
static Pattern reversed_pattern(const Nodes *nodes, const Growing *growing, const int *row_end) {
    int count = nodes->count - nodes->thin, last = nodes->count - 1;
    int64_t *sizes = NEW(nodes->scratch, int64_t, 3 * count + 1 + 2 * (int64_t)growing->count);
    int64_t *offsets = sizes + count, *col_ptr = offsets + count, *rows = col_ptr + count + 1;
    int64_t *value_ptr = rows + growing->count, filled = 0;
    for (int col = 0; col < count; col++) {
        sizes[col] = nodes->size[last - col];
        offsets[col] = nodes->pattern->offsets[nodes->vertex[last - col]];
        for (int k = row_end[last - col]; k < row_end[last - col + 1]; k++, filled++) {
            rows[filled] = last - growing->nodes[k];
            value_ptr[filled] = growing->values[k] - nodes->reduction->thin_values;
        }
        col_ptr[col + 1] = filled;
    }
    return (Pattern){count, sizes, offsets, col_ptr, rows, value_ptr};
}

static bool add_rows(Nodes *nodes, Arena *lasting, const int64_t *work, Pattern *reduced) {
    Arena *arena = nodes->scratch;
    Reduction *reduction = nodes->reduction;
    int thick = nodes->count - nodes->thin, copies = thick;
    for (int e = nodes->entry_start[nodes->thin]; e < nodes->entry_start[nodes->count]; e++)
        copies += nodes->entries[e].earlier >= nodes->thin;
    reduction->copies = NEW(lasting, Copy, copies);
    Growing growing = {NEW(arena, int, nodes->count), arena_filled(arena, nodes->count, NONE),
                       .capacity = 4 * copies + 1, .end = reduction->thin_values};
    growing.nodes = NEW(arena, int, growing.capacity);
    growing.values = NEW(arena, int, growing.capacity);
    int *node_of_block = NEW(arena, int, nodes->block_count);
    int *filled = NEW(arena, int, nodes->thin), *row_end = NEW(arena, int, nodes->count + 1);
    double total = 1, done = 0;
    for (int a = 0; a < nodes->count; a++) total += (double)work[a];
    for (int a = 0; a < nodes->count && growing.end < INT_MAX / 2; done += (double)work[a++]) {
        int share = (int)(SHARES * (done + (double)work[a] / 2) / total);
        add_row(nodes, &growing, node_of_block, filled, a, share);
        row_end[a + 1] = growing.count;
    }
    if (growing.end >= INT_MAX / 2) return false;
    reduction->values = (int)growing.end;
    *reduced = reversed_pattern(nodes, &growing, row_end);
    return true;
}

bool plan_reduction(Arena *scratch, Arena *lasting, const Pattern *pattern, const Graph *graph,
                    const Tree *tree, Reduction *reduction, Pattern *reduced) {
    if (pattern->value_ptr[pattern->col_ptr[pattern->count]] >= INT_MAX / 2) return false;
    Nodes nodes = {scratch, pattern, reduction, .count = (int)pattern->count};
    bool *is_thin = NEW(scratch, bool, nodes.count);
    nodes.thin = choose_thin(scratch, graph, tree, is_thin);
    if (nodes.thin <= LEAST_THIN_SHARE * nodes.count) return false;
    list_entries(&nodes, renumber(&nodes, tree, is_thin));
    nodes.seen = NEW(scratch, int, nodes.thin);
    nodes.reach = NEW(scratch, int, nodes.thin);
    int64_t *work = NEW(scratch, int64_t, nodes.count);
    if (!lay_out_columns(&nodes, lasting, work) || !add_rows(&nodes, lasting, work, reduced)) {
        *reduction = (Reduction){0};
        return false;
    }
    reduction->count = nodes.thin;
    double threads = reduction->is_independent ? reduction->operations / OPERATIONS_PER_THREAD : 1;
    reduction->useful_threads = (int)MAX(1, MIN(threads, MAX_THREADS));
    return true;
}
