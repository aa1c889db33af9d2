/* The trust-region descent of arael_lm for one small, connected problem in double precision.
 *
 * Each file and function mirrors its namesake in the Python loop, which gives the reasons and the
 * sources; tests/test_native_descent.py compares the two step for step. Matrices are dense and
 * row-major. */
#pragma once

#include <float.h>
#include <math.h>
#include <setjmp.h>

#include "descent/interface.h"

#define EPS DBL_EPSILON
#define FOR_UNKNOWNS(i, system) for (int i = 0; i < (system)->size; i++)

typedef double Vector[MOST_UNKNOWNS];
typedef bool Mask[MOST_UNKNOWNS];

typedef struct {
    Vector vector;
    double predicted, potential;
} Step;

/* The problem, and the quadratic model of its cost at `x`. */
typedef struct {
    int size;
    int64_t state_size;
    const int64_t *offsets; /* where each block of unknowns begins, and the last one ends */
    Rules rules;
    Options options;
    Kernels kernels; /* without tasks, the host evaluates everything */
    Host host;
    jmp_buf on_exception;
    Progress *progress;
    double *message;
    bool has_sums; /* the kernels' sums are those at their state, where the cost is `summed_cost` */
    double summed_cost;

    double *x, *scratch, *hessian; /* `scratch` has room for another point */
    Vector magnitudes, gradient, descent, diagonal, lower, upper;
    Mask untouched, held;
    double gradient_norm;
    bool is_current, is_finite, is_bounded, has_weights, has_newton;
    Step newton;

    double *factor;       /* Cholesky's triangle or, if `is_orthogonal`, a root of the inverse */
    double *root, *stack; /* H = root' root; room for its singular value decomposition */
    double regularization;
    bool is_orthogonal, has_failed_to_factor, has_undamped_factor;
} System;

typedef struct {
    Vector weights, largest_diagonal, largest_magnitude;
    double radius, lam, min_gain_ratio;
    bool untried;
} TrustRegion;

typedef struct {
    Step step;
    double *x, before, after, decrease;
    bool accepted, lost;
} Trial;

typedef struct {
    int64_t accepted_steps, small_steps, lingering_steps;
    double longest_step, last_decrease;
    bool expects_end, is_closing, unproven;
} Convergence;

typedef struct {
    Vector start_magnitudes, earlier_magnitudes, largest_diagonal, travelled;
    Mask in_valley;
    double earlier_cost;
    int64_t iterations;
} Divergence;

INLINE double dot(const System *system, const double *a, const double *b) {
    double sum = 0;
    FOR_UNKNOWNS(i, system) sum += a[i] * b[i];
    return sum;
}

INLINE double weighted_square(const System *system, const double *weights, const double *vector) {
    double sum = 0;
    FOR_UNKNOWNS(i, system) sum += weights[i] * vector[i] * vector[i];
    return sum;
}

INLINE void copy(double *to, const double *from, int64_t count) {
    memcpy(to, from, (size_t)count * sizeof(double));
}

/* NumPy's maximum, which lets NaN through. */
INLINE double maximum(double a, double b) { return a > b || isnan(a) ? a : b; }

INLINE double clip(const System *system, int i, double step) {
    return step < system->lower[i] ? system->lower[i] : MIN(system->upper[i], step);
}

INLINE bool is_throttled(const System *system, const Step *step) {
    return step->potential > system->rules.throttled * step->predicted;
}

/* problem.c */
double seconds_now(void);
const double *ask(System *, Request, const double *argument, int64_t count);
double evaluate_cost(System *, const double *x);
double evaluate_model(System *);
void retract(System *, const double *step, double *moved);
void measure_magnitudes(System *);

/* system.c */
double linearize(System *);
bool factor_and_solve(System *, double lam, const double *weights, const bool *held,
                      const double *rhs, double *solution);
void solve(System *, const double *rhs, double *solution);
void multiply(const System *, const double *vector, double *product);
double coordinate_decreases(const System *);
double cost_noise(const System *, double cost);
bool is_surely_regular(System *);

/* orthogonal.c */
bool use_orthogonal_solver(System *);
void linearize_orthogonally(System *);
bool factor_orthogonally(System *, const double *damping);
void multiply_by_square(const System *, const double *root, const double *vector, double *product);

/* step.c */
bool as_step(System *, Step *, double lam, const double *weights);
bool newton_step(System *, Step *);

/* trust_region.c */
void start_trust_region(TrustRegion *, System *);
bool propose(TrustRegion *, System *, Step *);
void learn(TrustRegion *, const System *, const Step *, bool accepted, bool rejected,
           double gain_ratio);
bool relax(TrustRegion *, const System *);

/* stationarity.c */
bool refute(System *, Trial *, double target);
bool is_minimum(System *, double cost);

/* convergence.c */
bool closing_step(Convergence *, System *, double cost, Step *);
Ending examine(Convergence *, System *, TrustRegion *, Trial *, int64_t failures);

/* divergence.c */
void start_divergence(Divergence *, const System *, double cost);
void follow(Divergence *, const System *, const double *step);
bool in_endless_valley(Divergence *, const System *, double cost, double potential);
void find_runaways(const Divergence *, System *, double cost, bool unproven, bool *found);
