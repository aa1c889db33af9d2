/* The parts of a solve that a factorisation with a right-hand side needs too. */
#pragma once

#include "analysis/plan.h"
#include "numeric/simd.h"
#include "support/threads.h"

typedef struct {
    const Plan *plan;
    const real *factor;
    real *x;             /* in the factor's order */
    atomic_bool *solved; /* by panel; NULL on one thread */
    atomic_int tasks_taken;
} Backward;

/* Set x to `rhs`, or to zero if that is NULL. False when out of memory. */
bool KERNEL(begin_solve)(Backward *job, const Plan *plan, const real *factor, const real *rhs,
                         int threads);

/* Replace x by inv(L') x. Each of the threads calls it with the same `Backward`. */
void KERNEL(substitute_back)(void *job);

/* Write x to `solution`, unless that is NULL. It follows every `begin_solve`. */
void KERNEL(end_solve)(Backward *job, real *solution);
