/* The elimination tree of an ordering, which gives the shape of the factor without forming it. */
#pragma once

#include "ordering/graph.h"

/* Nodes are numbered in postorder, an order of elimination equivalent to the one given. */
typedef struct {
    int *vertex;       /* the graph's vertex at each node */
    int *parent;       /* NONE at a root */
    int *below;        /* the scalar rows of the factor below the node's diagonal block */
    double operations; /* to factor with no padding */
} Tree;

Tree elimination_tree(Arena *arena, const Graph *graph, const int *order);

/* Floating-point operations to eliminate `width` columns with `below` further rows. */
INLINE double elimination_operations(double width, double below) {
    return width * (width * width / 3 + below * (width + below));
}
