/* The entry points of the factorisation. */
#include "numeric/cholesky.h"

/* Factor matrix + diag(damping) into `factor`, and solve for `rhs`. `damping` may be NULL, and so
 * may `rhs` and `solution` together. */
EXPORT Status KERNEL(factor)(const Plan *plan, const real *matrix, const real *damping,
                             real *factor, const real *rhs, real *solution, int threads) {
    const Reduction *reduction = &plan->reduction;
    if (!reduction->count)
        return KERNEL(factor_panels)(plan, matrix, damping, factor, rhs, solution, threads);
    real *thin = factor + plan->panel_values, *reduced = thin + reduction->thin_values;
    if (rhs) memcpy(solution, rhs, sizeof(real) * (size_t)plan->whole_size);
    if (!KERNEL(eliminate_thin)(reduction, matrix, damping, thin, solution, threads)) return FAILED;
    Status status =
        KERNEL(factor_panels)(plan, reduced, damping, factor, solution, solution, threads);
    if (status == SUCCEEDED && rhs) KERNEL(backward_thin)(reduction, thin, solution, threads);
    return status;
}

EXPORT Status KERNEL(solve)(const Plan *plan, const real *factor, const real *rhs, real *solution,
                            int threads) {
    const real *thin = factor + plan->panel_values;
    memcpy(solution, rhs, sizeof(real) * (size_t)plan->whole_size);
    KERNEL(forward_thin)(&plan->reduction, thin, solution);
    Status status = KERNEL(solve_panels)(plan, factor, solution, solution, threads);
    KERNEL(backward_thin)(&plan->reduction, thin, solution, threads);
    return status;
}

/* Write the inverse's entries on the analysed pattern to `matrix`. `inverse` is workspace as
 * large as the factor. */
EXPORT Status KERNEL(selected_inverse)(const Plan *plan, const real *factor, real *inverse,
                                       real *matrix) {
    const Reduction *reduction = &plan->reduction;
    real *thin = inverse + plan->panel_values;
    real *reduced = reduction->count ? thin + reduction->thin_values : matrix;
    Status status = KERNEL(invert_panels)(plan, factor, inverse, reduced);
    if (status == SUCCEEDED)
        KERNEL(invert_thin)(reduction, factor + plan->panel_values, thin, matrix);
    return status;
}
