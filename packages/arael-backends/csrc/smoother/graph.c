/* The items and factors, and the edits that Python makes to them. */
#include "smoother/smoother.h"

/* Have the tree take the factor in again, or let go of it. */
void outdate(Smoother *smoother, Factor *factor) {
    if (!factor->is_outdated) push(smoother, &smoother->outdated, factor);
    factor->is_outdated = true;
}

void copy_to_anchor(Smoother *smoother, const Item *item) {
    const Table *table = &smoother->tables[item->table];
    size_t bytes = (size_t)table->width * sizeof(double);
    memcpy(table->anchor + item->row * table->width, estimate_of(smoother, item), bytes);
}

void move_anchor(Smoother *smoother, Item *item) {
    copy_to_anchor(smoother, item);
    item->is_displaced = false;
    FOR_FACTORS(slot, item) outdate(smoother, slot->factor);
}

static void read_item(Smoother *smoother, Item *item) {
    const bool *held = smoother->tables[item->table].held + (int64_t)item->row * item->dof;
    int count = 0;
    for (int k = 0; k < item->dof; k++) count += held[k];
    item->is_free = count < item->dof;
    item->has_held = count > 0;
    move_anchor(smoother, item);
}

/* Take in the rows of a table up to `count`. */
EXPORT Status arael_smoother_add_items(Smoother *smoother, int table, int64_t count) {
    if (setjmp(smoother->on_failure)) return OUT_OF_MEMORY;
    const Table *shape = &smoother->tables[table];
    for (List *rows = &smoother->rows[table]; rows->count < count;) {
        size_t numbers = (size_t)(2 * shape->dof + shape->width);
        Item *item = allocate_lasting(smoother, sizeof *item + numbers * sizeof(double));
        item->table = table;
        item->row = (int)rows->count;
        item->dof = (int)shape->dof;
        item->serial = smoother->serial++;
        push(smoother, rows, item);
        read_item(smoother, item);
        if (item->is_free) push(smoother, &smoother->new_items, item);
    }
    return SUCCEEDED;
}

/* `rows` has the `count` rows of the first slot, then those of the second, and so on. */
EXPORT Status arael_smoother_add_factors(Smoother *smoother, int term, int64_t count,
                                         const int64_t *rows) {
    if (setjmp(smoother->on_failure)) return OUT_OF_MEMORY;
    const Term *shape = &smoother->terms[term];
    size_t slots = (size_t)shape->slot_count, columns = (size_t)shape->column_count;
    size_t cells = columns * (size_t)shape->height;
    for (int64_t k = 0; k < count; k++) {
        Factor *factor = allocate_lasting(smoother, sizeof *factor + slots * sizeof(Slot));
        factor->term = term;
        factor->weight = 1;
        factor->jacobian = allocate_lasting(smoother, MAX(cells, 1) * sizeof(double));
        factor->gradients = allocate_lasting(smoother, MAX(columns, 1) * sizeof(Gradients));
        for (int64_t s = 0; s < shape->slot_count; s++) {
            Item *item = smoother->rows[shape->tables[s]].at[rows[s * count + k]];
            factor->slots[s] = (Slot){item, factor, item->slots, NONE};
            item->slots = &factor->slots[s];
        }
        push(smoother, &smoother->new_factors, factor);
    }
    return SUCCEEDED;
}

/* These rows have changed or are gone. The factors that they own are dropped. */
EXPORT Status arael_smoother_edit_items(Smoother *smoother, int table, int64_t count,
                                        const int64_t *rows, const bool *removed) {
    if (setjmp(smoother->on_failure)) return OUT_OF_MEMORY;
    for (int64_t k = 0; k < count; k++) {
        Item *item = smoother->rows[table].at[rows[k]];
        read_item(smoother, item);
        item->is_removed = removed[k];
        item->is_free &= !removed[k];
        push(smoother, &smoother->waiting, item);
        for (Slot **link = &item->slots; *link;) {
            Factor *factor = (*link)->factor;
            if (factor->slots[smoother->terms[factor->term].slot_count - 1].item == item) {
                withdraw(smoother, factor);
                factor->is_dropped = true;
            }
            if (factor->is_dropped) *link = (*link)->next;
            else link = &(*link)->next;
        }
    }
    smoother->is_edited = true;
    return SUCCEEDED;
}
