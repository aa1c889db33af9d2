/* A step within the bounds, with what the model predicts for it. */
#include "descent/descent.h"

/* The gradient of the damped model at `step`. */
static void slope_at(const System *system, const double *damping, const double *step,
                     double *slope) {
    multiply(system, step, slope);
    FOR_UNKNOWNS(i, system) slope[i] = system->gradient[i] + slope[i] + damping[i] * step[i];
}

static double value_at(const System *system, const double *damping, const double *step) {
    Vector slope;
    slope_at(system, damping, step, slope);
    FOR_UNKNOWNS(i, system) slope[i] += system->gradient[i];
    return dot(system, step, slope) / 2;
}

static void cauchy_step(const System *system, const double *damping, double *step) {
    Vector product;
    FOR_UNKNOWNS(i, system)
        step[i] = clip(system, i, system->descent[i] / (damping[i] + system->diagonal[i]));
    multiply(system, step, product);
    double curvature = dot(system, step, product) + weighted_square(system, damping, step);
    double length = curvature > 0 ? MIN(1, dot(system, system->descent, step) / curvature) : 1;
    FOR_UNKNOWNS(i, system) step[i] *= length;
}

/* Replace a step that leaves the box by the best one that an active set finds. */
static void confine(System *system, double *best, double lam, const double *weights) {
    Vector damping, inside, slope, step;
    Mask pinned;
    FOR_UNKNOWNS(i, system) {
        damping[i] = lam * weights[i];
        inside[i] = clip(system, i, best[i]);
        pinned[i] = system->held[i] || inside[i] != best[i];
    }
    cauchy_step(system, damping, best);
    double least = value_at(system, damping, best);
    bool revised = true;
    for (int round = 0;; round++) {
        double reached = value_at(system, damping, inside);
        if (reached < least) copy(best, inside, system->size);
        least = fmin(reached, least);
        if (!revised || round == system->rules.bound_rounds) return;

        FOR_UNKNOWNS(i, system) step[i] = pinned[i] ? inside[i] : 0;
        slope_at(system, damping, step, slope);
        FOR_UNKNOWNS(i, system) slope[i] = pinned[i] ? 0 : -slope[i];
        if (!factor_and_solve(system, lam, weights, pinned, slope, step)) return;
        FOR_UNKNOWNS(i, system) step[i] = pinned[i] ? inside[i] : step[i];
        slope_at(system, damping, step, slope);
        revised = false;
        FOR_UNKNOWNS(i, system) {
            inside[i] = clip(system, i, step[i]);
            bool pressed = step[i] == (slope[i] > 0 ? system->lower[i] : system->upper[i]);
            bool pin = system->untouched[i] || (pinned[i] && pressed) || step[i] != inside[i];
            revised |= pin != pinned[i];
            pinned[i] = pin;
        }
    }
}

/* Complete a step whose vector solves the damped equations. False if it leads uphill. */
bool as_step(System *system, Step *step, double lam, const double *weights) {
    double *vector = step->vector;
    bool crossing = false;
    FOR_UNKNOWNS(i, system) {
        if (system->held[i]) vector[i] = 0;
        crossing |= vector[i] < system->lower[i] || vector[i] > system->upper[i];
    }
    if (crossing && isfinite(dot(system, system->descent, vector)))
        confine(system, vector, lam, weights);
    double slope = dot(system, system->descent, vector);
    if (!(slope >= 0 && slope < INFINITY)) return false;
    if (crossing) {
        Vector product;
        multiply(system, vector, product);
        step->predicted = -dot(system, system->gradient, vector) - dot(system, vector, product) / 2;
    } else {
        double damped = lam > 0 ? lam * weighted_square(system, weights, vector) : 0;
        step->predicted = (slope + damped) / 2;
    }
    step->potential = step->predicted;
    return true;
}

bool newton_step(System *system, Step *step) {
    const double *weights = system->diagonal;
    return factor_and_solve(system, 0, weights, system->held, system->descent, step->vector) &&
           as_step(system, step, 0, weights);
}
