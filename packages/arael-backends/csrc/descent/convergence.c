/* When a descent has converged. A step's potential is always that of the Gauss-Newton step. */
#include "descent/descent.h"

static double small(const System *system, double cost) {
    return MIN(system->options.abs_precision, system->options.rel_precision * fabs(cost));
}

static double allowance(const System *system, double cost) {
    return small(system, cost) * (system->options.forecast ? system->rules.forecast_steps : 1);
}

/* A step from the previous factor, if it shows that next to nothing is left to gain. */
bool closing_step(Convergence *convergence, System *system, double cost, Step *step) {
    convergence->is_closing = false;
    if (!convergence->expects_end || system->is_bounded || system->is_orthogonal) return false;
    if (!system->has_undamped_factor) return false;
    solve(system, system->descent, step->vector);
    convergence->is_closing =
        as_step(system, step, 0, system->diagonal) && step->predicted < allowance(system, cost);
    return convergence->is_closing;
}

static void forecast(Convergence *convergence, const System *system, const Trial *trial) {
    double decrease = trial->decrease, shortfall = 1 - decrease / trial->step.predicted;
    double rate = maximum(decrease / convergence->last_decrease, shortfall * shortfall);
    convergence->last_decrease = trial->accepted ? decrease : 0;
    convergence->expects_end = trial->accepted && rate < system->rules.fast_rate &&
                               rate * decrease < allowance(system, trial->before) &&
                               !is_throttled(system, &trial->step) &&
                               convergence->accepted_steps >= system->options.min_iters;
}

static bool is_conclusive(const System *system, const Step *step, double gain, double cost) {
    if (gain >= system->rules.fair_part * step->potential) return true;
    bool poor_model = gain < system->rules.good_gain * step->predicted;
    return poor_model && coordinate_decreases(system) < small(system, cost);
}

static bool has_small_steps(Convergence *convergence, const System *system, const Trial *trial) {
    convergence->accepted_steps += trial->accepted;
    if (system->options.forecast) forecast(convergence, system, trial);
    double gain = trial->accepted ? trial->decrease : trial->step.potential;
    bool is_small = gain < small(system, trial->before);
    if (trial->accepted && trial->step.potential < system->options.coarse_precision * trial->before)
        is_small |= ++convergence->lingering_steps >= system->rules.lingering_steps;
    if (trial->accepted && !is_small) convergence->small_steps = 0;
    if (!is_small) return false;
    convergence->small_steps += is_conclusive(system, &trial->step, gain, trial->before);
    return convergence->small_steps >= system->options.patience &&
           convergence->accepted_steps >= system->options.min_iters;
}

static bool is_multiple_root(Convergence *convergence, const System *system, const Trial *trial) {
    if (!trial->accepted) return false;
    double length = 0;
    FOR_UNKNOWNS(i, system) length = maximum(length, fabs(trial->step.vector[i]));
    convergence->longest_step = maximum(convergence->longest_step, length);
    return trial->after <= fmin(EPS * sqrt(EPS), EPS * EPS * system->progress->start_cost) &&
           length <= fmin(sqrt(EPS) * convergence->longest_step, cbrt(EPS)) &&
           trial->after > trial->before / 100;
}

/* Whether a claim stands. If not, the trial becomes the step that refuted it. */
static bool stands(Convergence *convergence, System *system, Trial *trial, bool dead_end) {
    double reached = trial->accepted ? trial->after : trial->before;
    double gained = trial->before - reached;
    double plausible = fmax(gained / system->rules.fair_part, allowance(system, trial->before));
    if (!dead_end && trial->step.potential <= plausible) return true;
    if (!system->has_newton) system->has_newton = newton_step(system, &system->newton);
    if (!system->has_newton) return true;
    double margin = maximum(allowance(system, reached), cost_noise(system, reached));
    if (refute(system, trial, reached - margin)) return false;
    convergence->unproven = system->newton.predicted > gained + margin;
    return true;
}

/* How the descent ends with this trial, if it does. */
Ending examine(Convergence *convergence, System *system, TrustRegion *region, Trial *trial,
               int64_t failures) {
    bool claimed = has_small_steps(convergence, system, trial) || convergence->is_closing;
    if (!trial->accepted && isfinite(trial->after))
        claimed |= trial->step.potential <= cost_noise(system, trial->before);
    claimed |= trial->lost && !is_throttled(system, &trial->step);
    bool dead_end = trial->lost && !claimed && !(failures == 0 && relax(region, system));
    Ending otherwise = is_multiple_root(convergence, system, trial) ? CONVERGED : RUNNING;
    if (!claimed && !dead_end) return otherwise;
    if (stands(convergence, system, trial, dead_end))
        return dead_end && !is_minimum(system, trial->before) ? STALLED : CONVERGED;
    convergence->small_steps = 0;
    convergence->last_decrease = 0;
    convergence->expects_end = false;
    relax(region, system);
    return otherwise;
}
