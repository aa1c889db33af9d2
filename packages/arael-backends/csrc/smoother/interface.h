/* What a smoother shares with Python. _native/smoother.py declares the same structures. */
#pragma once

#include "support/tasks.h"

enum { BATCH = 64 }; /* the instances that a kernel's buffers hold */

/* The stored scalars that one unknown is measured against, and the least that it counts as. */
typedef struct {
    int64_t first, end, least;
} Span;

/* `arael_lm.incremental.Table`. */
typedef struct {
    int64_t width, dof;
    const Span *spans;
    double *estimate, *anchor;
    const bool *held, *frozen;
    char *destination;
    int64_t destination_stride;
    int64_t *rows;
    double *steps, *moved;
    Task retract; /* without a kernel, steps are added */
} Table;

typedef struct {
    int64_t slot, entry;
} Column;

/* `arael_lm.incremental.Term`. */
typedef struct {
    int64_t slot_count, height, column_count;
    const int64_t *tables;
    const Column *columns;
    int64_t *rows;
    const double *outputs;
    Task at_estimate, at_anchor;
} Term;

/* `arael_lm.incremental.Effort`. */
typedef struct {
    double start_cost, cost, trace;
    int64_t iterations, accepted_steps, eliminated, linearized;
} Effort;

/* `arael_lm.incremental.Ending`. */
typedef enum { GAVE_UP, EXTENDED, SETTLED } Ending;

/* `factor_front` of numeric/front.c. */
typedef bool (*FactorFront)(double *front, ptrdiff_t stride, int pivots, int size);
