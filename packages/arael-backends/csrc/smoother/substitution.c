/* Solving with the tree, in the subtrees where that changes anything. */
#include "smoother/smoother.h"

/* values = inv(R)' values, which leaves in the separator what passes on to the parent. */
#define DIVIDE_BY_TRIANGLE(clique, values)                                                         \
    do {                                                                                           \
        const double *row_ = (clique)->triangle;                                                   \
        for (int i_ = 0; i_ < (clique)->pivots; row_ += (clique)->size - ++i_) {                   \
            __typeof__(*(values)) known_ = (values)[i_] *= row_[i_];                               \
            for (int j_ = i_ + 1; j_ < (clique)->size; j_++) (values)[j_] -= row_[j_] * known_;    \
        }                                                                                          \
    } while (0)

static void forward_clique(const Smoother *smoother, Clique *clique) {
    Gradients *restrict solved = clique->solved, decrement = {0};
    for (int i = 0; i < clique->size; i++) solved[i] = (Gradients){0};
    for (int k = 0; k < clique->factor_count; k++) {
        const Factor *factor = clique->factors[k];
        const Term *term = &smoother->terms[factor->term];
        for (int64_t c = 0; c < term->column_count; c++) {
            int position = factor->slots[term->columns[c].slot].position;
            if (position != NONE) solved[position + term->columns[c].entry] += factor->gradients[c];
        }
    }
    FOR_CHILDREN(child, clique) {
        decrement += child->decrement;
        for (int i = child->pivots; i < child->size; i++)
            solved[child->in_parent[i - child->pivots]] += child->solved[i];
    }
    DIVIDE_BY_TRIANGLE(clique, solved);
    for (int i = 0; i < clique->pivots; i++) decrement += solved[i] * solved[i];
    clique->decrement = decrement;
    clique->is_unsolved = false;
}

/* Afterwards the top's `decrement` is g' inv(H) g, the decrease that a full step promises. */
void substitute_forward(Smoother *smoother, BayesTree *tree) {
    List *cliques = &smoother->cliques;
    cliques->count = 0;
    push(smoother, cliques, &tree->top);
    FOR_EACH(Clique, clique, *cliques)
        FOR_CHILDREN(child, clique)
            if (child->is_unsolved) push(smoother, cliques, child);
    while (cliques->count) forward_clique(smoother, cliques->at[--cliques->count]);
    sum_children(&tree->top);
}

/* Gather the separator's step. Returns roughly what it costs if the subtree does not follow. */
static double load_separator(const Clique *clique, double *step) {
    double strain = 0;
    for (int k = clique->frontal_count; k < clique->item_count; k++) {
        Item *item = clique->items[k];
        for (int i = 0; i < item->dof; i++, step++) {
            *step = step_of(item)[i];
            strain += diagonal_of(item)[i] * *step * *step;
        }
    }
    return strain;
}

static void backward_clique(Smoother *smoother, const Clique *clique, double *step) {
    int size = clique->size;
    const double *end = clique->complement;
    for (int i = clique->pivots - 1; i >= 0; i--) {
        const double *row = end - size;
        double sums[2] = {clique->solved[i][ANCHORED], 0};
        int j = size - 1;
        for (; j > i + 1; j -= 2) sums[0] += row[j] * step[j], sums[1] += row[j - 1] * step[j - 1];
        if (j > i) sums[0] += row[j] * step[j];
        step[i] = -(sums[0] + sums[1]) * row[i];
        end = row + i;
    }
    for (int k = 0; k < clique->frontal_count; k++) {
        Item *item = clique->items[k];
        for (int i = 0; i < item->dof; i++) step_of(item)[i] = *step++;
        push(smoother, &smoother->moving, item);
    }
}

/* Fill `moving` with the items that take a step. The subtrees that stay put, where the step has
 * died away, leave a decrease of at most about `negligible` between them. */
void substitute_backward(Smoother *smoother, BayesTree *tree, double negligible) {
    List *cliques = &smoother->cliques;
    double share = negligible / tree->top.unknowns, *step = NULL;
    int room = 0;
    cliques->count = smoother->moving.count = 0;
    FOR_CHILDREN(root, &tree->top) push(smoother, cliques, root);
    while (cliques->count) {
        Clique *clique = cliques->at[--cliques->count];
        if (clique->size > room)
            step = workspace(smoother, (size_t)(room = clique->size) * sizeof *step);
        double gain = clique->decrement[ANCHORED] + load_separator(clique, step + clique->pivots);
        if (gain <= share * clique->unknowns) continue;
        backward_clique(smoother, clique, step);
        FOR_CHILDREN(child, clique) push(smoother, cliques, child);
    }
}

/* The column of inv(R)' for one unknown is zero but on the way from its clique to the root.
 * Returns its entries from the root down, so that those of two unknowns agree in their places. */
static double *inverse_column(Smoother *smoother, const Item *item, int entry, int length) {
    double *column = NEW(&smoother->scratch, double, length);
    const Clique *clique = item->clique;
    double *values = NEW(&smoother->scratch, double, clique->size);
    for (int k = 0; clique->items[k] != item; k++) entry += clique->items[k]->dof;
    values[entry] = 1;
    for (; clique->parent; clique = clique->parent) {
        DIVIDE_BY_TRIANGLE(clique, values);
        memcpy(column + (length -= clique->pivots), values,
               (size_t)clique->pivots * sizeof *values);
        double *passed = NEW(&smoother->scratch, double, clique->parent->size);
        for (int i = clique->pivots; i < clique->size; i++)
            passed[clique->in_parent[i - clique->pivots]] = values[i];
        values = passed;
    }
    return column;
}

static int unknowns_above(const Clique *clique) {
    int count = 0;
    for (; clique; clique = clique->parent) count += clique->pivots;
    return count;
}

static void covariance_of(Smoother *smoother, const Item *first, const Item *second,
                          double *block) {
    const Clique *a = first->clique, *b = second->clique;
    int lengths[2] = {unknowns_above(a), unknowns_above(b)}, shared = lengths[0];
    for (int other = lengths[1]; a != b;)
        if (shared >= other && a->parent) shared -= a->pivots, a = a->parent;
        else other -= b->pivots, b = b->parent;
    double **columns = NEW(&smoother->scratch, double *, second->dof);
    for (int j = 0; j < second->dof; j++)
        columns[j] = inverse_column(smoother, second, j, lengths[1]);
    for (int i = 0; i < first->dof; i++) {
        double *own = first == second ? columns[i] : inverse_column(smoother, first, i, lengths[0]);
        for (int j = 0; j < second->dof; j++) {
            bool is_constant = is_held(smoother, first, i) || is_held(smoother, second, j);
            for (int k = 0; !is_constant && k < shared; k++)
                block[i * second->dof + j] += own[k] * columns[j][k];
        }
    }
    arena_release(&smoother->scratch, NULL);
}

/* Add a block of inv(H) to `block`. The tree must be up to date. */
EXPORT Status arael_smoother_covariance(Smoother *smoother, int first_table, int64_t first_row,
                                        int second_table, int64_t second_row, double *block) {
    if (setjmp(smoother->on_failure)) return OUT_OF_MEMORY;
    const Item *first = smoother->rows[first_table].at[first_row];
    const Item *second = smoother->rows[second_table].at[second_row];
    if (first->is_free && second->is_free) covariance_of(smoother, first, second, block);
    return SUCCEEDED;
}
