/* Fill-reducing orderings. An `order` lists the vertices as they are eliminated. */
#pragma once

#include "ordering/tree.h"

/* In the order of `ORDERINGS` in _native/ordering.py. */
typedef enum { AUTOMATIC, MINIMUM_FILL, DISSECTION, NATURAL, UNCOUPLED_FIRST } Ordering;

/* The choices that minimum fill leaves open. */
typedef struct {
    float discount;  /* the share of the newest clique that counts as joined already */
    bool last_first; /* among equals */
} Scoring;

#define USUAL_SCORING ((Scoring){0.7f, false})

/* Order the graph by the given method, and return the elimination tree. */
Tree order_graph(Arena *arena, const Graph *graph, Ordering ordering);

/* Greedy approximate minimum fill. With `stage` (values below `stages`), every vertex of one
 * stage precedes every vertex of the next; NULL means a single stage. Hubs come last. */
void order_by_minimum_fill(Arena *arena, const Graph *graph, const int *stage, int stages,
                           Scoring scoring, int *order);

/* Multilevel nested dissection, with minimum fill inside the parts. */
void order_by_dissection(Arena *arena, const Graph *graph, int *order);

/* Mutually uncoupled vertices first, then the graph of their Schur complement. */
void order_uncoupled_first(Arena *arena, const Graph *graph, int *order);
