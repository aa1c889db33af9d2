/* Vertex separators by the multilevel method. */
#pragma once

#include "ordering/graph.h"

/* No edge joins LEFT to RIGHT. */
enum { LEFT, RIGHT, SEPARATOR };

/* Write each vertex's side, seeking a light separator between sides of similar weight. */
void find_separator(Arena *arena, const Graph *graph, uint8_t *side);

/* Merge pairs of vertices along heavy edges. `coarse_of` maps the vertices to the result's. */
Graph coarsen(Arena *arena, const Graph *graph, int *coarse_of);
