/* The iteration, and the entry points. */
#include "descent/descent.h"

typedef struct {
    Progress progress;
    System system;
    TrustRegion region;
    Convergence convergence;
    Divergence divergence;
    Trial trial;
    double last_potential;
    int64_t failures;
    bool is_started;
} Descent;

static bool is_running(const Descent *descent) { return descent->progress.ending == RUNNING; }

/* The first ending stands. */
static void end_if(const System *system, bool condition, Ending ending) {
    if (condition && system->progress->ending == RUNNING) system->progress->ending = ending;
}

static void check_cost(const System *system, double cost) {
    double threshold = system->options.cost_threshold;
    end_if(system, !isfinite(cost), NON_FINITE);
    end_if(system, threshold && cost <= threshold, COST_THRESHOLD);
    end_if(system, cost == 0, CONVERGED);
}

static void check_gradient(const System *system, double cost) {
    double scale = fmin(1, fabs(system->progress->start_cost)) + fabs(cost);
    end_if(system, !system->is_finite, NON_FINITE);
    end_if(system, system->gradient_norm < system->options.gtol * scale, SMALL_GRADIENT);
    end_if(system, system->gradient_norm == 0, CONVERGED);
}

static void check_length(const System *system, const Step *step) {
    bool is_short = sqrt(dot(system, step->vector, step->vector)) < system->options.mtol;
    end_if(system, is_short && !is_throttled(system, step), SMALL_STEP);
}

static void start(Descent *descent) {
    System *system = &descent->system;
    double cost = descent->progress.start_cost = descent->progress.cost = linearize(system);
    measure_magnitudes(system);
    start_trust_region(&descent->region, system);
    start_divergence(&descent->divergence, system, cost);
    descent->last_potential = INFINITY;
    descent->is_started = true;
    end_if(system, !system->is_finite, NON_FINITE);
    check_cost(system, cost);
    check_gradient(system, cost);
}

static void update_model(Descent *descent) {
    System *system = &descent->system;
    if (system->is_current) return;
    double cost = descent->progress.cost, change = fabs(linearize(system) - cost);
    bool reweighted = change > sqrt(EPS) * fabs(cost) &&
                      change > system->rules.reweighted * cost_noise(system, cost);
    if (reweighted) descent->progress.cost = cost = evaluate_cost(system, system->x);
    check_cost(system, cost);
    check_gradient(system, cost);
}

static void try_step(Descent *descent, Trial *trial) {
    System *system = &descent->system;
    const Step *step = &trial->step;
    double cost = descent->progress.cost, resolution = 0;
    bool polishing = false, moved = false;
    if (system->options.rel_precision < EPS) {
        resolution = cost_noise(system, cost) + system->rules.barely_damped * fabs(cost);
        polishing = step->predicted == step->potential &&
                    step->potential < fmin(resolution, descent->last_potential);
        descent->last_potential = step->potential;
    }
    retract(system, step->vector, trial->x);
    for (int64_t k = 0; k < system->state_size && !moved; k++) moved = trial->x[k] != system->x[k];
    trial->lost = !moved || (!polishing && step->predicted <= EPS * fabs(cost));
    trial->before = cost;
    trial->after = trial->lost ? cost : evaluate_cost(system, trial->x);
    double decrease = cost - trial->after;
    bool good = decrease > descent->region.min_gain_ratio * step->predicted ||
                (polishing && decrease >= -resolution);
    trial->accepted = !trial->lost && good && isfinite(trial->after);
    trial->decrease = polishing && !trial->lost ? step->predicted : decrease;
}

static void move(Descent *descent, const Trial *trial) {
    System *system = &descent->system;
    copy(system->x, trial->x, system->state_size);
    descent->progress.cost = trial->after;
    descent->progress.accepted_steps++;
    system->is_current = false;
    measure_magnitudes(system);
    follow(&descent->divergence, system, trial->step.vector);
    check_cost(system, trial->after);
}

static void give_up_factoring(const System *system) {
    for (int k = 0; k < system->size * system->size; k++)
        end_if(system, !isfinite(system->hessian[k]), NON_FINITE);
    end_if(system, true, SINGULAR);
}

static void iterate(Descent *descent) {
    Progress *progress = &descent->progress;
    System *system = &descent->system;
    TrustRegion *region = &descent->region;
    Trial *trial = &descent->trial;
    Step *step = &trial->step;
    progress->iterations++;
    progress->retry = descent->failures;
    progress->cost_before = progress->cost;
    progress->gradient_norm = system->gradient_norm;
    progress->trial_cost = progress->gain_ratio = NAN;
    progress->has_step = closing_step(&descent->convergence, system, progress->cost, step) ||
                         propose(region, system, step);
    progress->lam = region->lam;
    if (!progress->has_step) {
        give_up_factoring(system);
        return;
    }

    try_step(descent, trial);
    Ending ending = examine(&descent->convergence, system, region, trial, descent->failures);
    bool rejected = !trial->accepted && !trial->lost;
    descent->failures = trial->accepted ? 0 : descent->failures + rejected;
    if (trial->accepted) move(descent, trial);

    end_if(system, true, ending);
    if (isfinite(trial->after)) check_length(system, step);
    bool endless = in_endless_valley(&descent->divergence, system, progress->cost, step->potential);
    end_if(system, endless, DIVERGED);

    if (!trial->lost) progress->gain_ratio = trial->decrease / step->predicted;
    progress->trial_cost = trial->after;
    copy(progress->step, step->vector, system->size);
    learn(region, system, step, trial->accepted, rejected, progress->gain_ratio);
}

static int64_t count_of(const System *system, const bool *mask) {
    int64_t count = 0;
    FOR_UNKNOWNS(i, system) count += mask[i];
    return count;
}

/* Find what the diagnosis needs to know. */
static void close_descent(Descent *descent) {
    Progress *progress = &descent->progress;
    System *system = &descent->system;
    bool at_rest = progress->ending == CONVERGED || progress->ending == STALLED;
    bool unproven = descent->convergence.unproven;
    find_runaways(&descent->divergence, system, progress->cost, unproven, progress->runaways);
    FOR_UNKNOWNS(i, system) progress->runaways[i] &= system->is_finite;
    progress->runaway_count = count_of(system, progress->runaways);
    if (at_rest && progress->runaway_count) progress->ending = DIVERGED;

    /* A model that is one step old is good enough to clear a system, but not to blame one. */
    if (count_of(system, system->untouched) && !system->is_current) linearize(system);
    FOR_UNKNOWNS(i, system) progress->untouched[i] = system->untouched[i] && !progress->runaways[i];
    progress->untouched_count = count_of(system, progress->untouched);
    progress->is_orthogonal = system->is_orthogonal;
    progress->is_regular = system->options.check_rank && is_surely_regular(system);
}

static int64_t message_size(int64_t size, int64_t state_size) {
    return 2 + size * (size + 3) + state_size;
}

/* The doubles that a descent needs: the point, the message, `Descent`, and the rest in order. */
EXPORT int64_t arael_descent_size(int64_t size, int64_t state_size) {
    return state_size + message_size(size, state_size) + (int64_t)(sizeof(Descent) / 8) +
           2 * state_size + 6 * size * size;
}

/* Lay a descent out in `memory`, which begins with its start. `kernels` may be NULL. */
EXPORT Descent *arael_descent_open(double *memory, int64_t size, int64_t state_size,
                                   const Rules *rules, const Options *options,
                                   const int64_t *offsets, const Kernels *kernels,
                                   const Task *tasks, const int64_t *places,
                                   const Coordinate *coordinates, const int64_t *frozen,
                                   const Transfer *transfers) {
    Descent *descent = (Descent *)(memory + state_size + message_size(size, state_size));
    memset(descent, 0, sizeof *descent);
    System *system = &descent->system;
    system->size = (int)size;
    system->state_size = state_size;
    system->rules = *rules;
    system->options = *options;
    system->offsets = offsets;
    if (kernels) memcpy(&system->kernels, kernels, offsetof(Kernels, tasks));
    system->kernels.tasks = tasks;
    system->kernels.places = places;
    system->kernels.coordinates = coordinates;
    system->kernels.frozen = frozen;
    system->kernels.transfers = transfers;
    system->progress = &descent->progress;
    system->regularization = rules->first_regularization;
    system->x = memory;
    system->message = memory + state_size;
    descent->trial.x = (double *)(descent + 1);
    system->scratch = descent->trial.x + state_size;
    system->hessian = system->scratch + state_size;
    system->factor = system->hessian + size * size;
    system->root = system->factor + size * size;
    system->stack = system->root + size * size;
    return descent;
}

static void run(Descent *descent, int64_t count, double deadline) {
    descent->system.has_sums = false; /* Python may have used the kernels, or changed the data */
    if (!descent->is_started) start(descent);
    end_if(&descent->system, count == 0, INTERRUPTED);
    while (is_running(descent)) {
        update_model(descent);
        if (!is_running(descent)) return;
        iterate(descent);
        if (--count == 0) return;
        /* The trial's sums would not outlast a return, and forming them again is a whole pass. */
        if (is_running(descent) && descent->system.has_sums) update_model(descent);
        if (seconds_now() >= deadline) return;
    }
}

/* Take up to `count` iterations, and start no further one after `seconds`. A count of 0 ends the
 * descent. It returns at once if the host raises an exception. */
EXPORT void arael_descent_run(Descent *descent, int64_t count, double seconds, Host host) {
    descent->system.host = host;
    if (setjmp(descent->system.on_exception)) return;
    run(descent, count, seconds_now() + seconds);
    if (!is_running(descent)) close_descent(descent);
}
