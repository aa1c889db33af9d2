/* Running the kernels on scattered factors and items, a batch at a time. */
#include "smoother/smoother.h"

/* H is brought up to date for a factor whose weight, or a column of whose Jacobian, has changed by
 * this part. So it can neither hide a decrease that is left nor lead a step far astray. */
static const double STALE = 0.1;

enum { COST, WEIGHT, RESIDUALS }; /* the outputs of a term's kernel; the Jacobian follows */

INLINE double dot(const double *a, const double *b, int64_t count) {
    double sum = 0;
    for (int64_t k = 0; k < count; k++) sum += a[k] * b[k];
    return sum;
}

/* Neumaier's sum, so that a cost that was once huge leaves no trace. */
static void add_cost(Smoother *smoother, double cost) {
    double old = smoother->cost, sum = old + cost;
    smoother->cost_error += fabs(old) > fabs(cost) ? (old - sum) + cost : (cost - sum) + old;
    smoother->cost = sum;
}

static void add_diagonal(const Term *term, Factor *factor, double weight) {
    for (int64_t c = 0; weight != 0 && c < term->column_count; c++) {
        const double *column = factor->jacobian + c * term->height;
        Item *item = factor->slots[term->columns[c].slot].item;
        diagonal_of(item)[term->columns[c].entry] += weight * dot(column, column, term->height);
    }
}

/* Take a factor out of the cost and the diagonal. */
void withdraw(Smoother *smoother, Factor *factor) {
    add_cost(smoother, -factor->cost);
    add_diagonal(&smoother->terms[factor->term], factor, -factor->anchored_weight);
    factor->cost = factor->anchored_weight = 0;
}

static bool is_displaced(const Term *term, const Factor *factor) {
    bool found = false;
    for (int64_t s = 0; s < term->slot_count; s++) found |= factor->slots[s].item->is_displaced;
    return found;
}

static void keep_jacobian(Smoother *smoother, const Term *term, Factor *factor,
                          const double *outputs) {
    int64_t height = term->height;
    const double *given = outputs + RESIDUALS + height;
    add_diagonal(term, factor, -factor->anchored_weight);
    for (int64_t c = 0; c < term->column_count; c++) {
        const Item *item = factor->slots[term->columns[c].slot].item;
        bool held = is_held(smoother, item, term->columns[c].entry);
        for (int64_t k = c * height; k < (c + 1) * height; k++)
            factor->jacobian[k] = held ? 0 : given[k];
    }
    add_diagonal(term, factor, factor->anchored_weight = factor->weight);
}

/* Returns whether the Jacobian at the anchors is stale. */
INLINE bool keep_gradients(int64_t height, const Smoother *smoother, const Term *term,
                           Factor *factor, const double *residuals) {
    const double *exact = residuals + height, *anchored = factor->jacobian;
    double weight = factor->weight;
    bool is_stale = false;
    for (int64_t c = 0; c < term->column_count; c++, exact += height, anchored += height) {
        Item *item = factor->slots[term->columns[c].slot].item;
        Gradients sums = {0};
        if (!is_held(smoother, item, term->columns[c].entry)) {
            double change = 0;
            for (int64_t k = 0; k < height; k++) {
                sums += (Gradients){anchored[k], exact[k]} * residuals[k];
                change += (exact[k] - anchored[k]) * (exact[k] - anchored[k]);
            }
            is_stale |= weight * change > STALE * STALE * diagonal_of(item)[term->columns[c].entry];
        }
        factor->gradients[c] = weight * sums;
    }
    return is_stale;
}

static bool keep_values(Smoother *smoother, const Term *term, Factor *factor, const double *outputs,
                        Evaluation wanted) {
    if (!isfinite(outputs[COST] + outputs[WEIGHT])) return false;
    add_cost(smoother, -factor->cost);
    add_cost(smoother, factor->cost = outputs[COST]);
    /* The weight is always that at the estimate: anchors of different ages may be far apart. */
    double weight = factor->weight = MAX(0, outputs[WEIGHT]), old = factor->anchored_weight;
    if (wanted == AFRESH || (wanted == RENEWED && !is_displaced(term, factor)))
        keep_jacobian(smoother, term, factor, outputs);
    else if (wanted == RENEWED)
        add_diagonal(term, factor, (factor->anchored_weight = weight) - old);
    else if (fabs(weight - old) > STALE * old) outdate(smoother, factor);
    const double *residuals = outputs + RESIDUALS;
    bool is_stale = term->height == 3
                        ? keep_gradients(3, smoother, term, factor, residuals)
                        : keep_gradients(term->height, smoother, term, factor, residuals);
    if (is_stale) push(smoother, &smoother->stale, factor);
    for (Clique *c = factor->clique; c && !c->is_unsolved; c = c->parent) c->is_unsolved = true;
    return true;
}

static bool run_batch(Smoother *smoother, const Term *term, Factor **batch, int count,
                      Evaluation wanted) {
    Task task = wanted == ANCHORS ? term->at_anchor : term->at_estimate;
    for (int k = 0; k < count; k++)
        for (int64_t s = 0; s < term->slot_count; s++)
            term->rows[s * BATCH + k] = batch[k]->slots[s].item->row;
    task.end = count;
    run_task(&task);
    bool is_finite = true;
    const double *outputs = term->outputs;
    for (int k = 0; k < count; k++, outputs += RESIDUALS + term->height * (1 + term->column_count))
        if (wanted == ANCHORS) keep_jacobian(smoother, term, batch[k], outputs);
        else is_finite &= keep_values(smoother, term, batch[k], outputs, wanted);
    return is_finite;
}

bool evaluate(Smoother *smoother, const List *factors, Evaluation wanted) {
    bool is_finite = true;
    FOR_EACH(Factor, factor, *factors) {
        const Term *term = &smoother->terms[factor->term];
        if (factor->is_dropped || (wanted == ANCHORS && !is_displaced(term, factor))) continue;
        Batch *batch = &smoother->batches[factor->term];
        batch->entries[batch->count++] = factor;
        if (batch->count < BATCH) continue;
        batch->count = 0;
        is_finite &= run_batch(smoother, term, (Factor **)batch->entries, BATCH, wanted);
    }
    for (int64_t t = 0; t < smoother->term_count; t++) {
        Batch *batch = &smoother->batches[t];
        int count = batch->count;
        batch->count = 0;
        if (count)
            is_finite &=
                run_batch(smoother, &smoother->terms[t], (Factor **)batch->entries, count, wanted);
    }
    return is_finite;
}

static void retract_batch(Smoother *smoother, const Table *table, Batch *batch, double fraction) {
    Item **items = (Item **)batch->entries;
    int64_t width = table->width, dof = table->dof;
    for (int k = 0; k < batch->count; k++) {
        table->rows[k] = items[k]->row;
        for (int64_t i = 0; i < dof; i++)
            table->steps[k * dof + i] = fraction * step_of(items[k])[i];
    }
    Task task = table->retract;
    task.end = batch->count;
    if (task.kernel) run_task(&task);
    for (int k = 0; k < batch->count; k++) {
        double *estimate = estimate_of(smoother, items[k]), *saved = saved_of(items[k]);
        const bool *frozen = table->frozen + items[k]->row * width;
        for (int64_t i = 0; i < width; i++) {
            saved[i] = estimate[i];
            if (items[k]->has_held && frozen[i]) continue;
            estimate[i] =
                task.kernel ? table->moved[k * width + i] : saved[i] + table->steps[k * dof + i];
        }
    }
    batch->count = 0;
}

void take_steps(Smoother *smoother, const List *items, double fraction) {
    FOR_EACH(Item, item, *items) {
        if (!item->is_unwritten) push(smoother, &smoother->unwritten, item);
        item->is_unwritten = true;
        Batch *batch = &smoother->batches[item->table];
        batch->entries[batch->count++] = item;
        if (batch->count == BATCH)
            retract_batch(smoother, &smoother->tables[item->table], batch, fraction);
    }
    for (int64_t t = 0; t < smoother->table_count; t++)
        if (smoother->batches[t].count)
            retract_batch(smoother, &smoother->tables[t], &smoother->batches[t], fraction);
}

void undo_steps(Smoother *smoother, const List *items) {
    FOR_EACH(Item, item, *items) {
        size_t bytes = (size_t)smoother->tables[item->table].width * sizeof(double);
        memcpy(estimate_of(smoother, item), saved_of(item), bytes);
    }
}
