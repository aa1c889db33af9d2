/* The quadratic model `m(s) = F + g's + s'Hs / 2`, and its factorisation. */
#include "descent/descent.h"

/* With a unit diagonal, a matrix whose inverse has a smaller trace has no eigenvalue that the
 * search for loose unknowns could take for zero: that search allows 64 units of rounding. */
static const double REGULAR_TRACE = 1e-4 / (64 * EPS);

double linearize(System *system) {
    double started = seconds_now(), cost = evaluate_model(system);
    if (system->is_orthogonal) linearize_orthogonally(system);
    system->progress->linearize_seconds += seconds_now() - started;
    system->is_current = system->is_finite = true;
    system->has_weights = system->has_newton = false;
    system->gradient_norm = 0;
    FOR_UNKNOWNS(i, system) {
        double gradient = system->gradient[i];
        double diagonal = fabs(system->hessian[i * system->size + i]);
        system->is_finite &= isfinite(gradient) && isfinite(diagonal);
        system->untouched[i] = diagonal < DBL_MIN;
        system->diagonal[i] = system->untouched[i] ? 1 : diagonal;
        system->lower[i] = fmin(system->lower[i], 0);
        system->upper[i] = fmax(system->upper[i], 0);
        bool pressed = (gradient > 0 ? system->lower[i] : system->upper[i]) == 0;
        system->held[i] = system->untouched[i] || pressed;
        system->descent[i] = system->held[i] ? 0 : -gradient;
        system->gradient_norm = maximum(system->gradient_norm, fabs(system->descent[i]));
    }
    return cost;
}

/* `a'b` in independent parts, which the compiler can vectorise. */
static double partial_dot(const double *a, const double *b, int count) {
    double part[4] = {0};
    int k = 0;
    for (; k + 4 <= count; k += 4)
        for (int lane = 0; lane < 4; lane++) part[lane] += a[k + lane] * b[k + lane];
    for (; k < count; k++) part[0] += a[k] * b[k];
    return (part[0] + part[1]) + (part[2] + part[3]);
}

static bool cholesky(System *system, const double *damping) {
    int size = system->size;
    FOR_UNKNOWNS(i, system) {
        double *row = system->factor + i * size;
        const double *given = system->hessian + i * size;
        for (int j = 0; j < i; j++) {
            const double *earlier = system->factor + j * size;
            row[j] = (given[j] - partial_dot(row, earlier, j)) / earlier[j];
        }
        double pivot = given[i] + damping[i] - partial_dot(row, row, i);
        if (!(pivot > 0 && pivot < INFINITY)) return false;
        row[i] = sqrt(pivot);
    }
    return true;
}

/* Solve with the lower triangle in place, for a vector whose entries before `first` are zero. */
static void substitute_forwards(const System *system, double *vector, int first) {
    for (int i = first; i < system->size; i++) {
        const double *row = system->factor + i * system->size;
        vector[i] = (vector[i] - partial_dot(row + first, vector + first, i - first)) / row[i];
    }
}

void solve(System *system, const double *rhs, double *solution) {
    double started = seconds_now();
    if (system->is_orthogonal) {
        multiply_by_square(system, system->factor, rhs, solution);
    } else {
        copy(solution, rhs, system->size);
        substitute_forwards(system, solution, 0);
        for (int i = system->size - 1; i >= 0; i--) {
            const double *row = system->factor + i * system->size;
            solution[i] /= row[i];
            for (int k = 0; k < i; k++) solution[k] -= row[k] * solution[i];
        }
    }
    system->progress->solve_seconds += seconds_now() - started;
}

static bool regularize_more(System *system) {
    system->has_failed_to_factor = true;
    if (system->regularization > system->rules.most_regularization) return false;
    for (int k = 0; k < system->size * system->size; k++)
        if (!isfinite(system->hessian[k])) return false;
    system->regularization = fmax(100 * system->regularization, 16 * EPS);
    return true;
}

bool factor_and_solve(System *system, double lam, const double *weights, const bool *held,
                      const double *rhs, double *solution) {
    double started = seconds_now(), shift;
    bool factored;
    do {
        Vector damping;
        shift = system->is_orthogonal ? 0 : system->regularization;
        FOR_UNKNOWNS(i, system) {
            double diagonal = system->diagonal[i];
            double wanted = held[i] ? diagonal / (EPS * EPS) : lam * weights[i] + shift * diagonal;
            damping[i] = MIN(DBL_MAX / 4, wanted);
        }
        factored = (system->is_orthogonal ? factor_orthogonally : cholesky)(system, damping);
    } while (!factored && !system->is_orthogonal && regularize_more(system));
    system->progress->factor_seconds += seconds_now() - started;
    system->has_undamped_factor =
        factored && held == system->held && lam == 0 && shift <= system->rules.barely_damped;
    if (factored) solve(system, rhs, solution);
    return factored;
}

void multiply(const System *system, const double *vector, double *product) {
    if (system->is_orthogonal) multiply_by_square(system, system->root, vector, product);
    else
        FOR_UNKNOWNS(i, system)
            product[i] = partial_dot(system->hessian + i * system->size, vector, system->size);
}

/* The sum of what the model promises each unknown on its own. */
double coordinate_decreases(const System *system) {
    double sum = 0;
    FOR_UNKNOWNS(i, system)
        sum += system->descent[i] * clip(system, i, system->descent[i] / system->diagonal[i]) / 2;
    return sum;
}

double cost_noise(const System *system, double cost) {
    Vector error;
    FOR_UNKNOWNS(i, system) error[i] = system->held[i] ? 0 : EPS * system->magnitudes[i];
    double moved = weighted_square(system, system->diagonal, error) / 2;
    double noise = EPS * fabs(cost) + moved + 2 * sqrt(fabs(cost) * moved / system->size);
    return isfinite(noise) ? system->rules.noise_margin * noise : 0;
}

/* A cheap proof that no combination of unknowns is loose. It overwrites the factor. */
bool is_surely_regular(System *system) {
    Vector damping, column;
    FOR_UNKNOWNS(i, system) damping[i] = system->held[i] ? system->diagonal[i] / EPS : 0;
    if (!cholesky(system, damping)) return false;
    double trace = 0;
    FOR_UNKNOWNS(j, system) {
        for (int i = j; i < system->size; i++) column[i] = i == j;
        substitute_forwards(system, column, j);
        trace += system->diagonal[j] * partial_dot(column + j, column + j, system->size - j);
    }
    return trace < REGULAR_TRACE;
}
