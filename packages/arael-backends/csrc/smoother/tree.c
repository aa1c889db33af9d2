/* Eliminating the top of the tree again, in a new order. */
#include <stdlib.h>

#include "ordering/ordering.h"
#include "smoother/smoother.h"

enum { MOST_ZEROS = 36 }; /* that a clique may store in order to take in one more item */

/* Items that are coupled to one another: by a factor, by a subtree, or by their elimination. */
typedef struct Group {
    Factor *factor;
    Clique *clique;
    int *members, count;
    struct Group *next; /* of those whose first member is the same */

    /* A clique that is still growing has neither a factor nor a clique. */
    struct Group *parts;
    int first_frontal, frontal_count, factor_count, pivots, separator_size, zeros;
} Group;

typedef struct {
    Smoother *smoother;
    BayesTree *tree;
    Item **items; /* in the order of elimination, once that is known */
    int count;
    Group *groups;
    int group_count;
    int *next_frontal;
} Top;

static void admit_item(Smoother *smoother, const BayesTree *tree, Item *item) {
    if (item->stamp == smoother->stamp || !is_unknown(tree, item)) return;
    item->stamp = smoother->stamp;
    item->index = (int)smoother->items.count;
    push(smoother, &smoother->items, item);
}

static void admit_factor(Smoother *smoother, Factor *factor) {
    factor->clique = NULL;
    if (factor->stamp == smoother->stamp || factor->is_dropped) return;
    factor->stamp = smoother->stamp;
    push(smoother, &smoother->factors, factor);
}

static void detach(Smoother *smoother, BayesTree *tree, Item *item) {
    if (item->serial < tree->first_serial) return;
    admit_item(smoother, tree, item);
    for (Clique *c = item->clique; c && c != &tree->top && !c->is_detached; c = c->parent) {
        c->is_detached = true;
        push(smoother, &smoother->cliques, c);
    }
}

static void release(Clique *clique) {
    for (int k = 0; k < clique->frontal_count; k++) clique->items[k]->clique = NULL;
    for (int k = 0; k < clique->factor_count; k++) clique->factors[k]->clique = NULL;
    free(clique);
}

static Group *add_group(Top *top, int capacity) {
    Group *group = &top->groups[top->group_count++];
    group->members = top->next_frontal; /* for now, that is the room for all members */
    top->next_frontal += capacity;
    return group;
}

/* Take the detached cliques apart. Their factors and the subtrees below them become groups. */
static void gather_groups(Top *top) {
    Smoother *smoother = top->smoother;
    int64_t groups = 0, members = 0;
    FOR_EACH(Clique, clique, smoother->cliques) {
        for (int k = 0; k < clique->frontal_count; k++)
            admit_item(smoother, top->tree, clique->items[k]);
        for (int k = 0; k < clique->factor_count; k++) admit_factor(smoother, clique->factors[k]);
        FOR_CHILDREN(child, clique)
            if (!child->is_detached) groups++, members += child->item_count - child->frontal_count;
    }
    FOR_EACH(Factor, factor, smoother->factors) members += smoother->terms[factor->term].slot_count;
    top->groups = NEW(&smoother->scratch, Group, groups + smoother->factors.count);
    top->next_frontal = NEW(&smoother->scratch, int, members);

    FOR_EACH(Factor, factor, smoother->factors) {
        const Term *term = &smoother->terms[factor->term];
        Group *group = add_group(top, (int)term->slot_count);
        group->factor = factor;
        for (int64_t c = 0; c < term->column_count; c++) {
            const Item *item = factor->slots[term->columns[c].slot].item;
            bool is_first = !c || term->columns[c].slot != term->columns[c - 1].slot;
            if (is_first && is_unknown(top->tree, item))
                group->members[group->count++] = item->index;
        }
    }
    FOR_EACH(Clique, clique, smoother->cliques)
        FOR_CHILDREN(child, clique) {
            if (child->is_detached) continue;
            Group *group = add_group(top, child->item_count - child->frontal_count);
            group->clique = child;
            for (int k = child->frontal_count; k < child->item_count; k++)
                group->members[group->count++] = child->items[k]->index;
        }
    for (Clique **link = &top->tree->top.child; *link;)
        if ((*link)->is_detached) *link = (*link)->sibling;
        else link = &(*link)->sibling;
    FOR_EACH(Clique, clique, smoother->cliques) release(clique);
}

static Graph graph_of_groups(const Top *top) {
    Arena *arena = &top->smoother->scratch;
    int64_t *end = NEW(arena, int64_t, top->count + 1), edges = 0;
    for (const Group *group = top->groups; group < top->groups + top->group_count; group++) {
        for (int k = 0; k < group->count; k++) end[group->members[k] + 1]++;
        edges += (int64_t)group->count * (group->count - 1);
    }
    for (int v = 0; v < top->count; v++) end[v + 1] += end[v];
    const Group **groups_of = NEW(arena, const Group *, end[top->count]);
    for (const Group *group = top->groups; group < top->groups + top->group_count; group++)
        for (int k = 0; k < group->count; k++) groups_of[end[group->members[k]]++] = group;

    Graph graph = graph_allocate(arena, top->count, MIN(edges, (int64_t)top->count * top->count));
    int *seen = arena_filled(arena, top->count, NONE);
    int64_t filled = 0, g = 0;
    for (int v = 0; v < top->count; v++) {
        graph.weight[v] = top->items[v]->dof;
        for (seen[v] = v; g < end[v]; g++)
            for (int k = 0; k < groups_of[g]->count; k++) {
                int other = groups_of[g]->members[k];
                if (seen[other] != v) graph.adjacent[filled++] = other;
                seen[other] = v;
            }
        graph.start[v + 1] = filled;
    }
    return graph;
}

/* The next change is likely to be near the last, so the items of the newest factors go last. */
static void order_items(Top *top) {
    Smoother *smoother = top->smoother;
    Arena *arena = &smoother->scratch;
    if (top->count < 2) return;
    int *stage = NEW(arena, int, top->count), *order = NEW(arena, int, top->count);
    FOR_EACH(Factor, factor, smoother->newest)
        for (int64_t s = 0; s < smoother->terms[factor->term].slot_count; s++)
            if (factor->slots[s].item->stamp == smoother->stamp)
                stage[factor->slots[s].item->index] = 1;
    Graph graph = graph_of_groups(top);
    order_by_minimum_fill(arena, &graph, stage, 2, USUAL_SCORING, order);

    int *position = stage;
    Item **ordered = NEW(arena, Item *, top->count);
    for (int k = 0; k < top->count; k++) ordered[k] = top->items[order[k]], position[order[k]] = k;
    for (Group *group = top->groups; group < top->groups + top->group_count; group++)
        for (int k = 0; k < group->count; k++) group->members[k] = position[group->members[k]];
    top->items = ordered;
}

static void enlist(Group **waiting, Group *group) {
    int first = group->members[0];
    for (int k = 1; k < group->count; k++) first = MIN(first, group->members[k]);
    group->next = waiting[first];
    waiting[first] = group;
}

static void adopt(Clique *parent, Clique *child) {
    child->parent = parent;
    child->sibling = parent->child;
    parent->child = child;
}

/* Make a group that has stopped growing a clique, and factor it. Its parts are finished. */
static bool finish(Top *top, Group *group) {
    int item_count = group->frontal_count + group->count, factors = 0;
    Clique *clique = new_clique(top->smoother, item_count, group->factor_count, group->pivots,
                                group->pivots + group->separator_size);
    clique->frontal_count = group->frontal_count;
    for (int k = 0, v = group->first_frontal; k < group->frontal_count; v = top->next_frontal[v])
        (clique->items[k++] = top->items[v])->clique = clique;
    for (int k = 0; k < group->count; k++)
        clique->items[group->frontal_count + k] = top->items[group->members[k]];
    for (Group *part = group->parts; part; part = part->next)
        if (part->factor) (clique->factors[factors++] = part->factor)->clique = clique;
        else adopt(clique, part->clique);
    group->clique = clique;
    return factor_clique(top->smoother, top->tree, clique);
}

/* The group that eliminating item `v` leaves, with its members in ascending order. */
static void merge_members(Top *top, int v, const Group *parts, int *seen, int *room,
                          Group *merged) {
    seen[v] = v;
    merged->members = room;
    for (const Group *part = parts; part; part = part->next)
        for (int k = 0; k < part->count; k++) {
            int member = part->members[k], place = merged->count;
            if (seen[member] == v) continue;
            seen[member] = v;
            for (merged->count++; place && room[place - 1] > member; place--)
                room[place] = room[place - 1];
            room[place] = member;
            merged->separator_size += top->items[member]->dof;
        }
}

/* Let `merged` continue the growing part to which that adds the fewest zeros, if they are few. */
static Group *continue_part(Top *top, int v, Group *parts, Group *merged) {
    int height = top->items[v]->dof + merged->separator_size, fewest = MOST_ZEROS + 1;
    Group *best = NULL;
    for (Group *part = parts; part; part = part->next) {
        int64_t zeros = part->zeros + (int64_t)part->pivots * (height - part->separator_size);
        if (!part->factor && !part->clique && zeros < fewest) best = part, fewest = (int)zeros;
    }
    merged->first_frontal = best ? best->first_frontal : v;
    if (best) {
        merged->parts = best->parts, merged->factor_count = best->factor_count;
        merged->frontal_count = best->frontal_count, merged->pivots = best->pivots;
        merged->zeros = fewest;
    }
    merged->frontal_count++;
    merged->pivots += top->items[v]->dof;
    return best;
}

static bool eliminate_in_order(Top *top) {
    Arena *arena = &top->smoother->scratch;
    Group **waiting = NEW(arena, Group *, top->count), *merged = NEW(arena, Group, top->count);
    int *seen = arena_filled(arena, top->count, NONE), *room = NULL;
    top->next_frontal = NEW(arena, int, top->count);
    for (Group *group = top->groups; group < top->groups + top->group_count; group++)
        if (group->count) enlist(waiting, group);
    for (int64_t v = 0, spare = 0; v < top->count; v++) {
        if (spare < top->count) room = NEW(arena, int, spare = 4 * (int64_t)top->count);
        Group *own = &merged[v];
        merge_members(top, (int)v, waiting[v], seen, room, own);
        room += own->count, spare -= own->count;
        const Group *continued = continue_part(top, (int)v, waiting[v], own);
        if (continued) top->next_frontal[continued - merged] = (int)v;
        for (Group *part = waiting[v], *next; part; part = next) {
            next = part->next;
            if (part == continued) continue;
            if (!part->factor && !part->clique && !finish(top, part)) return false;
            own->factor_count += part->factor != NULL;
            part->next = own->parts;
            own->parts = part;
        }
        if (own->count) enlist(waiting, own);
        else if (finish(top, own)) adopt(&top->tree->top, own->clique);
        else return false;
    }
    return true;
}

/* Bring the tree up to date for these items and factors. A failure leaves it broken. */
bool eliminate(Smoother *smoother, BayesTree *tree, const List *items, const List *factors) {
    if (!items->count && !factors->count) return true;
    smoother->stamp++;
    smoother->cliques.count = smoother->items.count = smoother->factors.count = 0;
    FOR_EACH(Item, item, *items) detach(smoother, tree, item);
    FOR_EACH(Factor, factor, *factors) {
        for (int64_t s = 0; s < smoother->terms[factor->term].slot_count; s++)
            detach(smoother, tree, factor->slots[s].item);
        admit_factor(smoother, factor);
    }
    Top top = {.smoother = smoother, .tree = tree};
    gather_groups(&top);
    top.items = (Item **)smoother->items.at;
    top.count = (int)smoother->items.count;
    smoother->effort.eliminated += top.count;
    order_items(&top);
    bool succeeded = eliminate_in_order(&top);
    arena_release(&smoother->scratch, NULL);
    tree->top.is_unsolved = true;
    return succeeded;
}

/* Free the cliques that eliminate these items, which must be all of the tree's. */
void dismantle(BayesTree *tree, const List *items) {
    FOR_EACH(Item, item, *items)
        if (item->clique) release(item->clique);
    tree->top = (Clique){0};
}
