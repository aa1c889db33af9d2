/* Supernodes: runs of columns that are stored, zeros and all, with one list of rows. */
#pragma once

#include "ordering/tree.h"

typedef struct {
    int width, height; /* in scalars; the height includes the width */
    int parent;
    int *rows;
} Supernode;

typedef struct {
    int count;
    Supernode *items; /* in postorder */
    int *column_of;   /* the first column of each vertex in the factor */
} Supernodes;

/* The lists of rows are allocated in `lasting`, the rest in `scratch`. */
Supernodes find_supernodes(Arena *scratch, Arena *lasting, const Graph *graph, const Tree *tree,
                           int lanes);
