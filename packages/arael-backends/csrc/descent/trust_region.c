/* The best step within a trust region, under the automatic scaling. */
#include "descent/descent.h"

static double length_of(const TrustRegion *region, const System *system, const double *step) {
    return sqrt(weighted_square(system, region->weights, step));
}

static void update_metric(TrustRegion *region, System *system) {
    Vector slope, effect;
    double total = 0, count = 0;
    FOR_UNKNOWNS(i, system) {
        double diagonal = system->untouched[i] ? 0 : system->diagonal[i];
        region->largest_diagonal[i] = maximum(region->largest_diagonal[i], diagonal);
        region->largest_magnitude[i] = maximum(region->largest_magnitude[i], system->magnitudes[i]);
        slope[i] = sqrt(region->largest_diagonal[i]);
        effect[i] = slope[i] * region->largest_magnitude[i];
        total += effect[i];
        count += effect[i] > 0;
    }
    double typical = total / count > 0 ? total / count : 1;
    FOR_UNKNOWNS(i, system) {
        double size = (effect[i] > 0 ? effect[i] : typical) / slope[i];
        double weight = system->options.cautious ? 1 / (size * size) : slope[i] / size;
        region->weights[i] = weight > 0 ? weight : 1;
    }
    system->has_weights = true;
}

void start_trust_region(TrustRegion *region, System *system) {
    update_metric(region, system);
    double size = length_of(region, system, region->largest_magnitude);
    region->radius = size > 0 ? system->options.first_radius * size : INFINITY;
    region->untried = !system->options.cautious;
}

/* By Cholesky, until a step follows a direction in which that has lost its digits. */
static bool accurate_newton_step(System *system, Step *step) {
    bool found = newton_step(system, step);
    if (found && !system->has_failed_to_factor) {
        double length = weighted_square(system, system->diagonal, step->vector);
        if (!(2 * step->predicted < system->rules.barely_damped * length)) return true;
    }
    return use_orthogonal_solver(system) ? newton_step(system, step) : found;
}

/* Find lambda by Newton's method on `1 / |s(lambda)|`. */
static bool on_boundary(TrustRegion *region, System *system, Step *step) {
    const double *weights = region->weights, slack = system->rules.slack, radius = region->radius;
    double *vector = step->vector;
    for (int round = 1;; round++) {
        if (!factor_and_solve(system, region->lam, weights, system->held, system->descent, vector))
            return false;
        double length = length_of(region, system, vector);
        bool too_long = length > (1 + slack) * radius;
        bool too_short = length < (1 - slack) * radius && region->lam > 0;
        if (round == system->rules.boundary_rounds || !(too_long || too_short)) break;
        Vector direction, solution;
        FOR_UNKNOWNS(i, system) direction[i] = weights[i] * vector[i] * (1 / length);
        solve(system, direction, solution);
        double slope = dot(system, direction, solution);
        double revised = fmax(region->lam + (length / radius - 1) / slope, 0);
        if (revised < INFINITY) region->lam = revised;
    }
    return as_step(system, step, region->lam, weights);
}

bool propose(TrustRegion *region, System *system, Step *step) {
    const Rules *rules = &system->rules;
    if (!system->has_weights) update_metric(region, system);
    if (!system->has_newton) system->has_newton = accurate_newton_step(system, &system->newton);
    if (!system->has_newton) return false;
    double length = length_of(region, system, system->newton.vector);
    bool outside = length > (1 + rules->slack) * region->radius;
    region->min_gain_ratio = outside && region->untried ? rules->linear_gain : rules->min_gain;
    if (!outside || region->untried) {
        region->lam = 0;
        *step = system->newton;
        return true;
    }
    if (!on_boundary(region, system, step)) return false;
    step->potential = system->newton.potential;
    return true;
}

void learn(TrustRegion *region, const System *system, const Step *step, bool accepted,
           bool rejected, double gain_ratio) {
    const Rules *rules = &system->rules;
    double length = length_of(region, system, step->vector), grown = rules->grow * length;
    if (rejected) region->radius = fmin(rules->shrink_after_failure * length, region->radius);
    else if (accepted && gain_ratio < rules->poor_gain) region->radius = rules->shrink * length;
    else if (accepted && (gain_ratio > rules->good_gain || region->lam == 0))
        region->radius = system->is_bounded ? fmax(grown, region->radius) : grown;
    region->untried = false;
}

bool relax(TrustRegion *region, const System *system) {
    region->radius *= system->rules.relaxation;
    return region->lam > 0;
}
