/* The thin columns of a factor, and the reduced matrix that eliminating them leaves.
 *
 * At the bottom of the elimination tree, a block has few neighbours: a landmark has its cameras,
 * and a pose on a chain the two beside it. Setting up a panel for it takes longer than its
 * arithmetic. Such columns are instead eliminated block by block, right-looking, and only the
 * reduced matrix goes on to the supernodal factorisation.
 *
 * A thin column j stores inv(L_jj), and then W_a = inv(L_jj) A_ja for each neighbour a in the order
 * of elimination, all row-major. It subtracts W_b' W_a from block (b, a) for each pair b <= a.
 * Offsets count from the start of the thin columns, and the reduced matrix follows those. */
#pragma once

#include "ordering/tree.h"

enum { MOST_THIN_SIZE = 6, SHARES = 64 };
/* How far prefetching looks ahead. The arrays have that many spare entries. */
enum { BLOCKS_AHEAD = 12, COLUMNS_AHEAD = 4 };

typedef struct {
    int source; /* twice the offset of A_ja in the matrix, plus 1 if transposed; NONE for fill */
    int row;    /* the first of a's rows in the matrix */
    short size;
    short share; /* below SHARES; the blocks of one neighbour all have the same */
} ThinBlock;

typedef struct {
    int values, source, row; /* of its diagonal block */
    int first_block, first_pair;
    short count;
    uint8_t size, common_size; /* the second is that of all its neighbours, or 0 */
} ThinColumn;

/* A block of the matrix that belongs to the reduced one. */
typedef struct {
    int source, values, rows, columns; /* the source is coded as that of a `ThinBlock` */
} Copy;

typedef struct {
    int count, copy_count;
    int thin_values, values; /* without and with the reduced matrix */
    int useful_threads;
    bool is_independent; /* no thin column updates another */
    ThinColumn *columns;
    ThinBlock *blocks;
    int *pairs; /* where each product goes: by column, then by a, then by b */
    Copy *copies;
    double operations;
} Reduction;

/* Fill in `reduction`, and `reduced` with the pattern of the reduced matrix. Its blocks are to be
 * eliminated from the last to the first; it keeps the `offsets` of the whole, and its columns are
 * unsorted. False if too few columns are thin. */
bool plan_reduction(Arena *scratch, Arena *lasting, const Pattern *pattern, const Graph *graph,
                    const Tree *tree, Reduction *reduction, Pattern *reduced);
