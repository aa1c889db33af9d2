/* What a descent shares with Python. _native/descent.py declares the same structures. */
#pragma once

#include "support/tasks.h"

enum { MOST_UNKNOWNS = 100 };

/* `arael_lm.native.Rules`: the constants of the Python loop, which explains each. */
typedef struct {
    double first_regularization, most_regularization, barely_damped, noise_margin, reweighted;
    double bound_rounds, poor_gain, good_gain, min_gain, linear_gain, throttled;
    double slack, boundary_rounds, grow, shrink, shrink_after_failure, relaxation;
    double forecast_steps, fast_rate, fair_part, lingering_steps, backtrack;
    double collapse, unfelt, growth, window, window_growth, window_gain, window_promise;
} Rules;

/* `arael_lm.native.Options`. */
typedef struct {
    double abs_precision, rel_precision, cost_threshold, gtol, mtol;
    int64_t min_iters, patience, forecast, check_rank, is_flat, cautious;
    double first_radius, coarse_precision;
    double jacobian_precision; /* 0 if the problem cannot give its Jacobian */
} Options;

/* `arael_lm.native.COORDINATE`. */
typedef struct {
    int64_t place, first, end;
    double least_magnitude, lower, upper;
} Coordinate;

typedef struct {
    double *target;
    const double *source;
} Transfer;

/* `arael_lm.native.Kernels`. Python packs the numbers, and passes the arrays one by one. */
typedef struct {
    int64_t linearize_count, cost_count, retract_count;
    double *state, *step, *moved, *sums;
    int64_t cleared;
    double gradient_factor, hessian_factor;
    int64_t frozen_count, copy_count, addition_count;

    const Task *tasks; /* those of the three kinds, one after another */
    const int64_t *places;
    const Coordinate *coordinates;
    const int64_t *frozen;
    const Transfer *transfers; /* the copies, and then the additions */
} Kernels;

/* A method of `arael_lm.native.Host`. Its arguments are in the message, and then its results. */
typedef enum { COST, LINEARIZE, RETRACT, MAGNITUDES, ROOT, INVERSE_ROOT } Request;
typedef int (*Host)(Request); /* 0 if it raised an exception */

typedef enum {
    RUNNING,
    CONVERGED,
    COST_THRESHOLD,
    SMALL_GRADIENT,
    SMALL_STEP,
    STALLED,
    SINGULAR,
    NON_FINITE,
    DIVERGED,
    INTERRUPTED,
} Ending;

/* `arael_lm.native.Progress`. */
typedef struct {
    int64_t ending, iterations, accepted_steps;
    double start_cost, cost;
    int64_t retry, has_step; /* from here to `gradient_norm`: of the last iteration */
    double cost_before, trial_cost, lam, gain_ratio, gradient_norm;
    int64_t is_orthogonal, is_regular, runaway_count, untouched_count;
    double linearize_seconds, cost_seconds, factor_seconds, solve_seconds;
    double step[MOST_UNKNOWNS];
    bool runaways[MOST_UNKNOWNS], untouched[MOST_UNKNOWNS];
} Progress;
