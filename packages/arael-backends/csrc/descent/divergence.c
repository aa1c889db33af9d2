/* Recognising unknowns that have run off towards infinity. */
#include "descent/descent.h"

void start_divergence(Divergence *divergence, const System *system, double cost) {
    copy(divergence->start_magnitudes, system->magnitudes, system->size);
    copy(divergence->earlier_magnitudes, system->magnitudes, system->size);
    divergence->earlier_cost = cost;
}

void follow(Divergence *divergence, const System *system, const double *step) {
    double *largest = divergence->largest_diagonal;
    FOR_UNKNOWNS(i, system) {
        if (!system->untouched[i]) largest[i] = maximum(largest[i], system->diagonal[i]);
        divergence->travelled[i] += step[i];
    }
}

bool in_endless_valley(Divergence *divergence, const System *system, double cost,
                       double potential) {
    const Rules *rules = &system->rules;
    if (++divergence->iterations % (int64_t)rules->window) return false;
    double gain = divergence->earlier_cost - cost;
    bool futile = gain < rules->window_gain * cost && gain < rules->window_promise * potential &&
                  divergence->iterations > rules->window;
    bool found = false;
    FOR_UNKNOWNS(i, system) {
        double magnitude = system->magnitudes[i];
        bool outward = magnitude > (1 + rules->window_growth) * divergence->earlier_magnitudes[i] &&
                       magnitude > 2 * divergence->start_magnitudes[i];
        found |= divergence->in_valley[i] = futile && outward;
        divergence->earlier_magnitudes[i] = magnitude;
    }
    divergence->earlier_cost = cost;
    return found;
}

static bool has_faded(const Divergence *divergence, const System *system, int i) {
    double collapsed = system->rules.collapse * divergence->largest_diagonal[i];
    return (system->untouched[i] || system->diagonal[i] < collapsed) && divergence->travelled[i];
}

/* Keep the suspects of those blocks for which going as far again would hardly change the cost. */
static void keep_unfelt(const Divergence *divergence, const System *system, double cost,
                        bool *suspects) {
    Vector onward, product;
    FOR_UNKNOWNS(i, system) onward[i] = suspects[i] ? divergence->travelled[i] : 0;
    multiply(system, onward, product);
    for (const int64_t *block = system->offsets; *block < system->size; block++) {
        double change = 0;
        for (int64_t i = block[0]; i < block[1]; i++) change += onward[i] * product[i] / 2;
        for (int64_t i = block[0]; i < block[1]; i++)
            suspects[i] &= change <= system->rules.unfelt * cost / system->size;
    }
}

void find_runaways(const Divergence *divergence, System *system, double cost, bool unproven,
                   bool *found) {
    const double *start = divergence->start_magnitudes, *magnitudes = system->magnitudes;
    bool suspicious = unproven;
    FOR_UNKNOWNS(i, system) {
        found[i] = divergence->in_valley[i];
        suspicious |= has_faded(divergence, system, i);
    }
    if (!suspicious) return;
    if (!system->is_current) linearize(system);
    if (!(cost > cost_noise(system, cost))) return;
    Mask faded;
    FOR_UNKNOWNS(i, system)
        faded[i] = has_faded(divergence, system, i) && magnitudes[i] > 2 * start[i];
    keep_unfelt(divergence, system, cost, faded);
    FOR_UNKNOWNS(i, system) {
        bool grown = unproven && magnitudes[i] > system->rules.growth * start[i] && start[i] > 0;
        found[i] |= faded[i] || grown;
    }
}
