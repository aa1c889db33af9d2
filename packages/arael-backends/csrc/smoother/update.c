/* One update: Gauss-Newton steps with the tree, until the exact gradient promises no more. */
#include "smoother/smoother.h"

enum { MOST_ITERATIONS = 50, NEWTON_STEPS = 8, NEWEST_FACTORS = 8 };

static const double NOISE_MARGIN = 4; /* as in the Python loop */
static const double MOST_COST = 100;  /* likewise, per unknown */
static const double POOR_GAIN = 0.25; /* likewise */
static const double SHORTEST_FRACTION = 1.0 / 8;
static const double EXACT_FIT = 1e4;        /* times the cost of rounding the new items */
static const double LEFT_IN_SUBTREES = 0.1; /* of the allowance */
static const double UNNOTICED = 0.01;       /* of the allowance: such a change is worth no step */
/* A singular H has a trace near the reciprocal of its regularisation, times a random factor that is
 * below a thousandth once in a thousand times. */
static const double DOUBTFUL_TRACE = 1e11;

static void move_stale_anchors(Smoother *smoother) {
    FOR_EACH(Factor, factor, smoother->stale)
        for (int64_t s = 0; s < smoother->terms[factor->term].slot_count; s++)
            if (factor->slots[s].item->is_displaced) move_anchor(smoother, factor->slots[s].item);
    smoother->stale.count = 0;
}

/* Returns whether there were any to move. */
static bool move_all_anchors(Smoother *smoother) {
    bool any = false;
    FOR_EACH(Item, item, smoother->displaced) {
        any |= item->is_displaced;
        if (item->is_displaced) move_anchor(smoother, item);
    }
    smoother->displaced.count = 0;
    return any;
}

/* Moving one anchor can make the factors of its neighbours stale, so this may spread. */
static bool linearize_outdated(Smoother *smoother) {
    List *outdated = &smoother->outdated;
    for (move_stale_anchors(smoother); outdated->count; move_stale_anchors(smoother)) {
        evaluate(smoother, outdated, ANCHORS);
        if (!evaluate(smoother, outdated, RENEWED)) return false;
        FOR_EACH(Factor, factor, *outdated) {
            factor->is_outdated = false;
            push(smoother, &smoother->renewed, factor);
        }
        smoother->effort.linearized += outdated->count;
        outdated->count = 0;
    }
    return true;
}

static bool bring_up_to_date(Smoother *smoother) {
    if (!linearize_outdated(smoother)) return false;
    if (!eliminate(smoother, &smoother->tree, &smoother->waiting, &smoother->renewed)) return false;
    smoother->waiting.count = smoother->renewed.count = 0;
    substitute_forward(smoother, &smoother->tree);
    return isfinite(smoother->tree.top.decrement[ANCHORED] + smoother->tree.top.decrement[EXACT]);
}

/* What an undamped step may still promise at a point that is called converged. */
static double allowance_of(const Smoother *smoother, double precision) {
    const Clique *top = &smoother->tree.top;
    double cost = total_cost(smoother), unknowns = MAX(1, top->unknowns);
    double noise = DBL_EPSILON * cost + top->rounding + 2 * sqrt(cost * top->rounding / unknowns);
    return MAX(precision * MIN(cost, MOST_COST * unknowns), NOISE_MARGIN * noise);
}

static void list_moving_factors(Smoother *smoother) {
    smoother->stamp++;
    smoother->factors.count = 0;
    FOR_EACH(Item, item, smoother->moving)
        FOR_FACTORS(slot, item) {
            if (slot->factor->stamp != smoother->stamp)
                push(smoother, &smoother->factors, slot->factor);
            slot->factor->stamp = smoother->stamp;
        }
}

/* Take the step in `moving`, or the longest part of it down to `shortest` that lowers the cost.
 * Returns the decrease, or 0 with all as it was. */
static double try_step(Smoother *smoother, double shortest) {
    double before = total_cost(smoother);
    list_moving_factors(smoother);
    for (double fraction = 1; fraction >= shortest; fraction /= 2) {
        smoother->effort.iterations++;
        smoother->stale.count = 0;
        take_steps(smoother, &smoother->moving, fraction);
        if (evaluate(smoother, &smoother->factors, MOVED) && total_cost(smoother) < before) {
            FOR_EACH(Item, item, smoother->moving) {
                if (!item->is_displaced) push(smoother, &smoother->displaced, item);
                item->is_displaced = true;
            }
            smoother->effort.accepted_steps++;
            return before - total_cost(smoother);
        }
        undo_steps(smoother, &smoother->moving);
    }
    smoother->stale.count = 0;
    evaluate(smoother, &smoother->factors, MOVED);
    return 0;
}

static bool descend(Smoother *smoother, double precision) {
    const Clique *top = &smoother->tree.top;
    for (int round = 0; round < MOST_ITERATIONS; round++) {
        if (!bring_up_to_date(smoother)) return false;
        double allowance = allowance_of(smoother, precision), left = top->decrement[EXACT];
        double promised = top->decrement[ANCHORED];
        if (left <= (round ? 1 : UNNOTICED) * allowance) return true;
        if (promised < left / 2 && left > allowance && move_all_anchors(smoother)) continue;
        substitute_backward(smoother, &smoother->tree, LEFT_IN_SUBTREES * allowance);
        bool is_anchored = !smoother->displaced.count;
        double gain = try_step(smoother, is_anchored && left > allowance ? SHORTEST_FRACTION : 1);
        if (gain >= POOR_GAIN * promised || left <= allowance) continue;
        if (gain == 0 && is_anchored) return false;
        move_all_anchors(smoother);
    }
    return false;
}

static double cost_of(const List *factors) {
    double cost = 0;
    FOR_EACH(Factor, factor, *factors) cost += factor->cost;
    return cost;
}

/* Factor the new factors over the new items alone. If that is regular, so is H if it was before. */
static bool factor_fringe(Smoother *smoother) {
    BayesTree *fringe = &smoother->fringe;
    if (!evaluate(smoother, &smoother->new_factors, AFRESH)) return false;
    dismantle(fringe, &smoother->new_items);
    if (!eliminate(smoother, fringe, &smoother->new_items, &smoother->new_factors)) return false;
    substitute_forward(smoother, fringe);
    return fringe->top.trace < DOUBTFUL_TRACE;
}

/* A pose that hangs on one edge can meet it exactly. It then pulls on nothing, and the rest is
 * still at its minimum. Newton's method finds that out; failing that, the new items go back. */
static bool fit_fringe(Smoother *smoother) {
    BayesTree *fringe = &smoother->fringe;
    double residuals = 0;
    FOR_EACH(Factor, factor, smoother->new_factors)
        residuals += (double)smoother->terms[factor->term].height;
    for (int steps = 0; steps < NEWTON_STEPS; steps++) {
        if (cost_of(&smoother->new_factors) <= EXACT_FIT * fringe->top.rounding) {
            FOR_EACH(Item, item, smoother->new_items) copy_to_anchor(smoother, item);
            smoother->effort.iterations = smoother->effort.accepted_steps = steps;
            return true;
        }
        if (residuals > fringe->top.unknowns) break;
        substitute_backward(smoother, fringe, 0);
        take_steps(smoother, &smoother->moving, 1);
        if (!factor_fringe(smoother)) break;
    }
    FOR_EACH(Item, item, smoother->new_items) {
        const Table *table = &smoother->tables[item->table];
        size_t bytes = (size_t)table->width * sizeof(double);
        memcpy(estimate_of(smoother, item), table->anchor + item->row * table->width, bytes);
    }
    return false;
}

/* The new items and factors wait until the tree is next needed. */
static void close_fringe(Smoother *smoother) {
    dismantle(&smoother->fringe, &smoother->new_items);
    smoother->fringe.first_serial = smoother->serial;
    if (smoother->new_factors.count) smoother->newest.count = 0;
    FOR_EACH(Item, item, smoother->new_items) push(smoother, &smoother->waiting, item);
    FOR_EACH(Factor, factor, smoother->new_factors) {
        outdate(smoother, factor);
        if (smoother->new_factors.count - factor_k <= NEWEST_FACTORS)
            push(smoother, &smoother->newest, factor);
    }
    smoother->new_items.count = smoother->new_factors.count = 0;
}

static void write_back(Smoother *smoother) {
    FOR_EACH(Item, item, smoother->unwritten) {
        const Table *table = &smoother->tables[item->table];
        char *destination = table->destination + item->row * table->destination_stride;
        memcpy(destination, estimate_of(smoother, item), (size_t)table->width * sizeof(double));
        item->is_unwritten = false;
    }
    smoother->unwritten.count = 0;
}

static bool is_orphaned(const Smoother *smoother) {
    FOR_EACH(Item, item, smoother->waiting)
        if (item->is_removed)
            FOR_FACTORS(slot, item) return true;
    return false;
}

static Ending update(Smoother *smoother, double precision) {
    Effort *effort = &smoother->effort;
    bool is_edited = smoother->is_edited;
    if (is_edited ? is_orphaned(smoother) : !factor_fringe(smoother)) return GAVE_UP;
    effort->start_cost = total_cost(smoother);
    bool is_extended = !is_edited && fit_fringe(smoother);
    close_fringe(smoother);
    if (is_extended) return EXTENDED;
    if (precision == 0 || !bring_up_to_date(smoother)) return GAVE_UP;
    double trace = smoother->tree.top.trace;
    if (is_edited && !(trace < MAX(DOUBTFUL_TRACE, 2 * smoother->trusted_trace))) return GAVE_UP;
    effort->start_cost = total_cost(smoother);
    return descend(smoother, precision) ? SETTLED : GAVE_UP;
}

static void conclude(Smoother *smoother) {
    smoother->is_edited = false;
    smoother->trusted_trace = smoother->tree.top.trace;
    smoother->effort.cost = total_cost(smoother);
}

/* Returns an `Ending`. A precision of 0 allows only the new items to move. */
EXPORT int arael_smoother_update(Smoother *smoother, double precision) {
    if (setjmp(smoother->on_failure)) return OUT_OF_MEMORY;
    smoother->effort = (Effort){0};
    Ending ending = update(smoother, precision);
    if (ending != GAVE_UP) write_back(smoother);
    conclude(smoother);
    return (int)ending;
}

/* Take all that there is for a minimum, and factor it if asked to. */
EXPORT Status arael_smoother_accept(Smoother *smoother, int with_tree) {
    if (setjmp(smoother->on_failure)) return OUT_OF_MEMORY;
    close_fringe(smoother);
    bool succeeded = with_tree ? bring_up_to_date(smoother) : linearize_outdated(smoother);
    conclude(smoother);
    smoother->effort.trace = smoother->tree.top.trace;
    return succeeded ? SUCCEEDED : FAILED;
}
