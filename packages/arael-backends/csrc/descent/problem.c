/* Evaluating the problem: by its kernels if it has them, and otherwise by asking the host. */
#include <time.h>

#include "descent/descent.h"

double seconds_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

const double *ask(System *system, Request request, const double *argument, int64_t count) {
    copy(system->message, argument, count);
    if (!system->host(request)) longjmp(system->on_exception, 1);
    return system->message;
}

static double run_tasks(const Task *tasks, int64_t count) {
    double sum = 0;
    for (int64_t k = 0; k < count; k++) sum += run_task(&tasks[k]);
    return sum;
}

static bool is_loaded(const System *system, const double *x) {
    return !memcmp(system->kernels.state, x, (size_t)system->state_size * sizeof(double));
}

static void load(System *system, const double *x) {
    copy(system->kernels.state, x, system->state_size);
    system->has_sums = false;
}

/* Without kernels for the cost alone, the sums at an accepted trial point serve its model too. */
static double sum_at(System *system, const double *x) {
    const Kernels *kernels = &system->kernels;
    if (!system->has_sums || !is_loaded(system, x)) {
        load(system, x);
        memset(kernels->sums, 0, (size_t)kernels->cleared * sizeof(double));
        const Transfer *next = kernels->transfers;
        for (int64_t k = 0; k < kernels->copy_count; k++, next++) *next->target = *next->source;
        system->summed_cost = run_tasks(kernels->tasks, kernels->linearize_count);
        for (int64_t k = 0; k < kernels->addition_count; k++, next++)
            *next->target += *next->source;
        system->has_sums = !kernels->cost_count;
    }
    return system->summed_cost;
}

double evaluate_cost(System *system, const double *x) {
    const Kernels *kernels = &system->kernels;
    double cost, started = seconds_now();
    if (!kernels->tasks) {
        cost = *ask(system, COST, x, system->state_size);
    } else if (!kernels->cost_count) {
        cost = sum_at(system, x);
    } else {
        load(system, x);
        cost = run_tasks(kernels->tasks + kernels->linearize_count, kernels->cost_count);
    }
    system->progress->cost_seconds += seconds_now() - started;
    return cost;
}

/* Fill in the Hessian, the gradient and the bounds of the step, and return the cost. */
double evaluate_model(System *system) {
    const Kernels *kernels = &system->kernels;
    int size = system->size, cells = size * size;
    if (!kernels->tasks) {
        const double *answer = ask(system, LINEARIZE, system->x, system->state_size);
        double cost = *answer++;
        system->is_bounded = *answer++ != 0;
        copy(system->hessian, answer, cells);
        copy(system->gradient, answer += cells, size);
        FOR_UNKNOWNS(i, system) {
            system->lower[i] = system->is_bounded ? answer[size + i] : -INFINITY;
            system->upper[i] = system->is_bounded ? answer[2 * size + i] : INFINITY;
        }
        return cost;
    }
    double cost = sum_at(system, system->x);
    for (int k = 0; k < cells; k++)
        system->hessian[k] = kernels->hessian_factor * kernels->sums[kernels->places[k]];
    FOR_UNKNOWNS(i, system) {
        const Coordinate *own = &kernels->coordinates[i];
        double value = own->place == NONE ? 0 : system->x[own->place];
        system->gradient[i] = kernels->gradient_factor * kernels->sums[kernels->places[cells + i]];
        system->lower[i] = own->lower - value;
        system->upper[i] = own->upper - value;
        system->is_bounded |= isfinite(own->lower) || isfinite(own->upper);
    }
    return cost;
}

void retract(System *system, const double *step, double *moved) {
    const Kernels *kernels = &system->kernels;
    const double *x = system->x;
    int64_t count = system->state_size;
    if (!kernels->tasks && system->options.is_flat) {
        FOR_UNKNOWNS(i, system) moved[i] = x[i] + step[i];
        return;
    }
    if (!kernels->tasks) {
        copy(system->message + count, step, system->size);
        copy(moved, ask(system, RETRACT, x, count), count);
        return;
    }
    if (kernels->retract_count) {
        load(system, x);
        copy(kernels->moved, x, count);
        copy(kernels->step, step, system->size);
        const Task *tasks = kernels->tasks + kernels->linearize_count + kernels->cost_count;
        run_tasks(tasks, kernels->retract_count);
    }
    copy(moved, kernels->retract_count ? kernels->moved : x, count);
    FOR_UNKNOWNS(i, system) {
        const Coordinate *own = &kernels->coordinates[i];
        if (own->place == NONE) continue;
        double value = x[own->place]; /* a step to a bound ends on it, in spite of rounding */
        moved[own->place] = step[i] <= own->lower - value   ? own->lower
                            : step[i] >= own->upper - value ? own->upper
                                                            : value + step[i];
    }
    for (int64_t k = 0; k < kernels->frozen_count; k++)
        moved[kernels->frozen[k]] = x[kernels->frozen[k]];
}

void measure_magnitudes(System *system) {
    if (!system->kernels.tasks && system->options.is_flat) {
        FOR_UNKNOWNS(i, system) system->magnitudes[i] = fabs(system->x[i]);
        return;
    }
    if (!system->kernels.tasks) {
        const double *answer = ask(system, MAGNITUDES, system->x, system->state_size);
        copy(system->magnitudes, answer, system->size);
        return;
    }
    FOR_UNKNOWNS(i, system) {
        const Coordinate *own = &system->kernels.coordinates[i];
        system->magnitudes[i] = own->least_magnitude;
        for (int64_t k = own->first; k < own->end; k++)
            system->magnitudes[i] = maximum(system->magnitudes[i], fabs(system->x[k]));
    }
}
