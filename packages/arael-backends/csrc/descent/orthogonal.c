/* Solving from a QR factorisation of J, which the host provides. */
#include "descent/descent.h"

enum { MOST_ROTATED = 16 }; /* with more unknowns, the host's LAPACK is quicker than Jacobi */
enum { MOST_SWEEPS = 30 };

void linearize_orthogonally(System *system) {
    const double *answer = ask(system, ROOT, system->x, system->state_size);
    system->options.jacobian_precision = answer[0];
    copy(system->root, answer + 1, system->size * system->size);
}

bool use_orthogonal_solver(System *system) {
    if (system->is_orthogonal || !system->options.jacobian_precision) return false;
    system->is_orthogonal = true;
    linearize_orthogonally(system);
    return true;
}

void multiply_by_square(const System *system, const double *root, const double *vector,
                        double *product) {
    FOR_UNKNOWNS(i, system) product[i] = 0;
    FOR_UNKNOWNS(k, system) {
        const double *row = root + k * system->size;
        double along = dot(system, row, vector);
        FOR_UNKNOWNS(i, system) product[i] += along * row[i];
    }
}

/* A column of the stack has three sections: the root, the damping, and a singular vector. */
static double *column_of(const System *system, int j) {
    return system->stack + 3 * system->size * j;
}

static double column_dot(const System *system, const double *a, const double *b) {
    return dot(system, a, b) + dot(system, a + system->size, b + system->size);
}

/* Rotate two columns so that they are orthogonal. Returns whether they were not. */
static bool rotate(const System *system, double *a, double *b) {
    double aa = column_dot(system, a, a), bb = column_dot(system, b, b);
    double ab = column_dot(system, a, b);
    if (!(fabs(ab) > 2 * EPS * sqrt(aa * bb)) || MIN(aa, bb) < EPS * EPS) return false;
    double cotangent = (bb - aa) / (2 * ab); /* of twice the angle */
    double tangent = copysign(1, cotangent) / (fabs(cotangent) + sqrt(1 + cotangent * cotangent));
    double cosine = 1 / sqrt(1 + tangent * tangent), sine = cosine * tangent;
    for (int k = 0; k < 3 * system->size; k++) {
        double first = a[k];
        a[k] = cosine * first - sine * b[k];
        b[k] = sine * first + cosine * b[k];
    }
    return true;
}

/* The singular value decomposition by one-sided Jacobi rotations (Hestenes, 1958). */
static void decompose(const System *system) {
    bool changed = true;
    for (int sweep = 0; changed && sweep < MOST_SWEEPS; sweep++) {
        changed = false;
        FOR_UNKNOWNS(j, system)
            for (int i = 0; i < j; i++)
                changed |= rotate(system, column_of(system, i), column_of(system, j));
    }
}

bool factor_orthogonally(System *system, const double *damping) {
    int size = system->size;
    if (size > MOST_ROTATED) {
        const double *answer = ask(system, INVERSE_ROOT, damping, size);
        copy(system->factor, answer + 1, size * size);
        return answer[0] != 0;
    }
    Vector norms, values;
    FOR_UNKNOWNS(j, system) {
        double *column = column_of(system, j);
        FOR_UNKNOWNS(i, system) {
            column[i] = system->root[i * size + j];
            column[size + i] = i == j ? sqrt(damping[j]) : 0;
            column[2 * size + i] = i == j;
        }
        norms[j] = sqrt(column_dot(system, column, column));
        if (!isfinite(norms[j])) return false;
        if (norms[j] == 0) norms[j] = 1;
        for (int k = 0; k < 2 * size; k++) column[k] /= norms[j];
    }
    decompose(system);
    double largest = 0;
    FOR_UNKNOWNS(j, system) {
        values[j] = sqrt(column_dot(system, column_of(system, j), column_of(system, j)));
        largest = MAX(largest, values[j]);
    }
    FOR_UNKNOWNS(j, system) {
        const double *direction = column_of(system, j) + 2 * size;
        bool kept = values[j] > system->options.jacobian_precision * largest;
        FOR_UNKNOWNS(i, system)
            system->factor[j * size + i] = kept ? direction[i] / values[j] / norms[i] : 0;
    }
    return true;
}
