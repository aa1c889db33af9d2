/* The numbers of one clique: summing its front, and factoring that. */
#include "smoother/smoother.h"

/* In units of the diagonal, as in the Python loop: it lets a long chain be factored. */
static const double REGULARIZATION = 1e-14;
static const uint64_t GOLDEN_RATIO = 0x9E3779B97F4A7C15u;
enum { ROW_MULTIPLE = 8 }; /* what `factor_front` asks of a stride */

INLINE size_t trapezium(int rows, int columns) {
    return (size_t)rows * (size_t)(2 * columns - rows + 1) / 2;
}

/* One allocation, in which what each substitution reads comes first. */
Clique *new_clique(Smoother *smoother, int item_count, int factor_count, int pivots, int size) {
    int rest = size - pivots;
    size_t pointers = (size_t)(item_count + factor_count) * sizeof(void *);
    size_t places = (size_t)(rest + PROBES) * sizeof(int);
    size_t head = (sizeof(Clique) + pointers + places + 7) / 8 * 8;
    size_t numbers = 2 * (size_t)size + trapezium(pivots, size) + trapezium(rest, rest + PROBES);
    Clique *clique = reallocate(smoother, NULL, head + numbers * sizeof(double));
    *clique = (Clique){.item_count = item_count, .factor_count = factor_count};
    clique->pivots = pivots, clique->size = size;
    clique->is_unsolved = true;
    clique->items = (Item **)(clique + 1);
    clique->factors = (Factor **)(clique->items + item_count);
    clique->in_parent = (int *)(clique->factors + factor_count);
    clique->solved = (Gradients *)((char *)clique + head);
    clique->triangle = (double *)(clique->solved + size);
    clique->complement = clique->triangle + trapezium(pivots, size);
    return clique;
}

INLINE void add_products(int64_t height, const Term *term, const Factor *factor, double *front,
                         ptrdiff_t stride) {
    for (int64_t a = 0; a < term->column_count; a++) {
        int first = factor->slots[term->columns[a].slot].position;
        ptrdiff_t row = first + term->columns[a].entry;
        for (int64_t b = 0; first != NONE && b <= a; b++) {
            int second = factor->slots[term->columns[b].slot].position;
            if (second == NONE) continue;
            ptrdiff_t column = second + term->columns[b].entry;
            double sum = 0;
            for (int64_t k = 0; k < height; k++)
                sum += factor->jacobian[a * height + k] * factor->jacobian[b * height + k];
            if (row == column && a != b) sum *= 2; /* one item in two slots */
            front[MIN(row, column) * stride + MAX(row, column)] += factor->anchored_weight * sum;
        }
    }
}

static void add_factor(const BayesTree *tree, const Term *term, Factor *factor, double *front,
                       ptrdiff_t stride) {
    for (Slot *slot = factor->slots; slot < factor->slots + term->slot_count; slot++)
        slot->position = is_unknown(tree, slot->item) ? slot->item->index : NONE;
    if (term->height == 3) add_products(3, term, factor, front, stride);
    else add_products(term->height, term, factor, front, stride);
}

static void add_child(const Clique *parent, Clique *child, double *front, ptrdiff_t stride) {
    int *place = child->in_parent, rest = 0;
    bool ascends = true;
    for (int k = child->frontal_count; k < child->item_count; k++) {
        ascends &= !rest || place[rest - 1] < child->items[k]->index;
        for (int i = 0; i < child->items[k]->dof; i++) place[rest++] = child->items[k]->index + i;
    }
    for (int k = 0; k < PROBES; k++) place[rest + k] = parent->size + k;
    const double *value = child->complement;
    for (int i = 0; i < rest; i++) {
        double *row = front + place[i] * stride;
        if (ascends)
            for (int j = i; j < rest + PROBES; j++) row[place[j]] += *value++;
        else
            for (int j = i; j < rest + PROBES; j++)
                front[MIN(place[i], place[j]) * stride + MAX(place[i], place[j])] += *value++;
    }
}

/* A fixed pseudo-random number of unit variance. */
static double probe(const Item *item, int entry, int which) {
    uint64_t bits = ((uint64_t)item->serial << 20) + (uint64_t)(entry * PROBES + which + 1);
    for (int round = 0; round < 2; round++) bits *= GOLDEN_RATIO, bits ^= bits >> 29;
    return (double)(int64_t)bits * (sqrt(3) / 0x1p63);
}

/* Regularise an item's rows and give them their probes. Returns the cost of rounding the item. */
static double prepare_rows(const Smoother *smoother, Item *item, const Clique *clique,
                           double *front, ptrdiff_t stride) {
    const double *estimate = estimate_of(smoother, item);
    double rounding = 0;
    for (int i = 0; i < item->dof; i++) {
        double *row = front + (item->index + i) * stride, diagonal = diagonal_of(item)[i];
        if (is_held(smoother, item, i)) {
            row[item->index + i] = 1;
            continue;
        }
        row[item->index + i] += REGULARIZATION * diagonal;
        for (int k = 0; k < PROBES; k++)
            row[clique->size + k] += sqrt(diagonal) * probe(item, i, k);
        Span span = smoother->tables[item->table].spans[i];
        double magnitude = (double)span.least;
        for (int64_t k = span.first; k < span.end; k++)
            magnitude = MAX(magnitude, fabs(estimate[k]));
        rounding += diagonal * (DBL_EPSILON * magnitude) * (DBL_EPSILON * magnitude);
    }
    return rounding;
}

void sum_children(Clique *clique) {
    clique->trace = clique->rounding = clique->unknowns = 0;
    FOR_CHILDREN(child, clique) {
        clique->trace += child->trace;
        clique->rounding += child->rounding;
        clique->unknowns += child->unknowns;
    }
}

bool factor_clique(Smoother *smoother, const BayesTree *tree, Clique *clique) {
    int size = clique->size, pivots = clique->pivots;
    ptrdiff_t stride = round_up(size + PROBES, ROW_MULTIPLE);
    double *front = workspace(smoother, (size_t)size * (size_t)stride * sizeof(double));
    for (int k = 0, position = 0; k < clique->item_count; position += clique->items[k++]->dof)
        clique->items[k]->index = position;
    for (int k = 0; k < clique->factor_count; k++)
        add_factor(tree, &smoother->terms[clique->factors[k]->term], clique->factors[k], front,
                   stride);
    FOR_CHILDREN(child, clique) add_child(clique, child, front, stride);
    sum_children(clique);
    clique->unknowns += pivots;
    for (int k = 0; k < clique->frontal_count; k++)
        clique->rounding += prepare_rows(smoother, clique->items[k], clique, front, stride);
    if (!smoother->factor_front(front, stride, pivots, size)) return false;

    /* For a probe p, |inv(R)' p|^2 estimates the trace of the scaled inverse (Hutchinson, 1989). */
    double *to = clique->triangle;
    for (int i = 0; i < size; i++) {
        const double *row = front + i * stride;
        for (int k = size; i < pivots && k < size + PROBES; k++)
            clique->trace += row[k] * row[k] / PROBES;
        size_t count = (size_t)(size - i + (i < pivots ? 0 : PROBES));
        memcpy(to, row + i, count * sizeof(double));
        to += count;
    }
    return true;
}
