/* `arael_lm.GraphRoutines`, in time proportional to the number of edges. */
#include <stdlib.h>

#include "support/common.h"

typedef struct {
    int column, pair;
} Edge;

/* Bucket the pairs by their higher block. Afterwards `end[row]` is where that bucket ends. */
static void sort_by_row(int count, int64_t pairs, const int64_t *first, const int64_t *second,
                        int *end, Edge *edges, int64_t *starts) {
    for (int64_t k = 0; k < pairs; k++)
        if (MIN(first[k], second[k]) >= 0) end[MAX(first[k], second[k]) + 1]++;
        else starts[k] = NONE;
    for (int row = 0; row < count; row++) end[row + 1] += end[row];
    for (int64_t k = 0; k < pairs; k++) {
        int64_t low = MIN(first[k], second[k]);
        if (low >= 0) edges[end[MAX(first[k], second[k])]++] = (Edge){(int)low, (int)k};
    }
}

/* Rows arrive in ascending order, so each column is sorted, and a repeat follows its twin. */
EXPORT Status arael_connect(int count, const int64_t *sizes, int64_t pairs, const int64_t *first,
                            const int64_t *second, int64_t *col_ptr, int64_t *block_rows,
                            int64_t *value_ptr, int64_t *diagonal, int64_t *starts) {
    struct {
        int64_t block, values; /* counts at first, and then where the last block begins */
        int row;
    } *columns = malloc(((size_t)count + 1) * sizeof *columns);
    int *end = calloc((size_t)count + 1, sizeof *end);
    Edge *edges = malloc(((size_t)pairs + 1) * sizeof *edges);
    if (!columns || !end || !edges) return free(columns), free(end), free(edges), OUT_OF_MEMORY;
    sort_by_row(count, pairs, first, second, end, edges, starts);
    for (int row = 0, e = 0; row < count; row++) {
        columns[row].block = 1, columns[row].values = sizes[row], columns[row].row = row;
        for (; e < end[row]; e++) {
            int col = edges[e].column, is_new = columns[col].row != row;
            columns[col].block += is_new, columns[col].values += is_new * sizes[row];
            columns[col].row = row;
        }
    }
    int64_t blocks = 0, values = 0;
    for (int col = 0; col < count; col++) {
        int64_t own_blocks = columns[col].block, own_values = columns[col].values * sizes[col];
        block_rows[blocks] = columns[col].row = col;
        col_ptr[col] = columns[col].block = blocks;
        value_ptr[blocks] = columns[col].values = values;
        for (int64_t k = 0; k < sizes[col]; k++) *diagonal++ = values + k * (sizes[col] + 1);
        blocks += own_blocks, values += own_values;
    }
    col_ptr[count] = blocks, value_ptr[blocks] = values;
    for (int row = 0, e = 0; row < count; row++)
        for (; e < end[row]; e++) {
            int col = edges[e].column;
            if (columns[col].row != row) {
                columns[col].values += sizes[columns[col].row] * sizes[col];
                block_rows[++columns[col].block] = columns[col].row = row;
                value_ptr[columns[col].block] = columns[col].values;
            }
            starts[edges[e].pair] = columns[col].values;
        }
    free(columns), free(end), free(edges);
    return SUCCEEDED;
}

INLINE int64_t root_of(int64_t *parent, int64_t node) {
    while (parent[node] != node) node = parent[node] = parent[parent[node]];
    return node;
}

/* Union-find, in which a parent is always lower than its child. */
EXPORT void arael_components(int64_t count, int64_t pairs, const int64_t *first,
                             const int64_t *second, int64_t *lowest) {
    for (int64_t node = 0; node < count; node++) lowest[node] = node;
    for (int64_t k = 0; k < pairs; k++) {
        int64_t a = root_of(lowest, first[k]), b = root_of(lowest, second[k]);
        lowest[MAX(a, b)] = MIN(a, b);
    }
    for (int64_t node = 0; node < count; node++) lowest[node] = lowest[lowest[node]];
}
