/* The evidence behind `converged`. */
#include "descent/descent.h"

static double cost_after(System *system, const double *step, double fraction) {
    Vector scaled;
    FOR_UNKNOWNS(i, system) scaled[i] = fraction * step[i];
    retract(system, scaled, system->scratch);
    return evaluate_cost(system, system->scratch);
}

/* Search along the Gauss-Newton step for a cost below `target`, and make that the trial. */
bool refute(System *system, Trial *trial, double target) {
    const Step *newton = &system->newton;
    double slope = dot(system, system->descent, newton->vector), needed = trial->before - target;
    double fraction = 1, cost;
    if (!(newton->predicted > needed)) return false;
    while (!((cost = cost_after(system, newton->vector, fraction)) < target)) {
        fraction *= system->rules.backtrack;
        if (!(fraction * slope > needed)) return false;
    }
    FOR_UNKNOWNS(i, system) trial->step.vector[i] = fraction * newton->vector[i];
    trial->step.predicted = fraction * (slope - fraction * (slope - newton->predicted));
    trial->step.potential = newton->potential;
    copy(trial->x, system->scratch, system->state_size);
    trial->after = cost;
    trial->decrease = trial->before - cost;
    trial->accepted = true;
    trial->lost = false;
    return true;
}

/* Whether the point, from which no step of any length succeeded, is a minimum. */
bool is_minimum(System *system, double cost) {
    double resolution = cbrt(EPS) * fabs(cost), promised = coordinate_decreases(system);
    if (promised <= maximum(resolution, cost_noise(system, cost))) return true;
    Vector probe;
    bool moves = false;
    FOR_UNKNOWNS(i, system) {
        probe[i] = system->descent[i] / system->diagonal[i] * (resolution / (2 * promised));
        if (fabs(probe[i]) > fmin(-system->lower[i], system->upper[i])) probe[i] = 0;
        moves |= probe[i] != 0;
    }
    double ahead = cost_after(system, probe, 1) - cost;
    double behind = cost_after(system, probe, -1) - cost;
    bool jumps = resolution / 2 < behind && behind < 2 * resolution && ahead > 100 * resolution;
    bool flat = ahead == 0 && behind == 0;
    bool curved = ahead + behind > resolution && ahead >= 0 && behind >= 0;
    return moves && isfinite(ahead + behind) && !jumps && (flat || curved);
}
