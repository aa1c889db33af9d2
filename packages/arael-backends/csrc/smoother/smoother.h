/* An incremental Gauss-Newton solver on a Bayes tree, after Kaess, Johannsson, Roberts, Ila,
 * Leonard and Dellaert, "iSAM2" (2012). `arael_lm.incremental` gives the method.
 *
 * The tree is a multifrontal Cholesky factor of H = sum of w J'J that keeps the Schur complement of
 * every subtree. So a change costs only the cliques on the way from it to the root. */
#pragma once

#include <float.h>
#include <math.h>

#include "smoother/interface.h"
#include "support/arena.h"

typedef struct Item Item;
typedef struct Factor Factor;
typedef struct Clique Clique;

/* Two right-hand sides, w J'r: with J at the anchors, as H has it, and with J at the estimate. */
typedef double Gradients __attribute__((vector_size(16), aligned(8)));
enum { ANCHORED, EXACT };

/* Random right-hand sides that ride along as further columns of each front. */
enum { PROBES = 2 };

typedef struct {
    void **at;
    int64_t count, capacity;
} List;

#define FOR_EACH(Type, name, list)                                                                 \
    for (int64_t name##_k = 0, name##_once = 1; name##_once && name##_k < (list).count;            \
         name##_k++)                                                                               \
        for (Type *name = (name##_once = 0, (list).at[name##_k]); !name##_once; name##_once = 1)

typedef struct {
    void *entries[BATCH];
    int count;
} Batch;

/* One slot of a factor, and a link in the list of its item's factors. */
typedef struct Slot {
    Item *item;
    Factor *factor;
    struct Slot *next;
    int position; /* of the item in the front of the factor's clique; NONE for a constant */
} Slot;

/* A row of a table, with or without parameters. */
struct Item {
    Slot *slots;
    Clique *clique; /* the one that eliminates it */
    int64_t serial, stamp;
    int table, row, dof;
    int index; /* scratch: its number among the items being ordered, or its position in a front */
    bool is_free, has_held, is_removed, is_displaced, is_unwritten;
    double numbers[]; /* diag(H), its step, and its scalars before that step */
};

struct Factor {
    Clique *clique; /* the one that sums it; NULL if it has no unknowns, or is waiting */
    int64_t stamp;
    int term;
    bool is_dropped, is_outdated;
    double cost, weight;
    double anchored_weight; /* 0 while H does not have the factor */
    double *jacobian;       /* at the anchors, column by column */
    Gradients *gradients;   /* by column */
    Slot slots[];           /* the last is the item that owns it */
};

struct Clique {
    Clique *parent, *child, *sibling;
    int frontal_count, item_count, factor_count;
    int pivots, size; /* the unknowns that it eliminates, and those together with its separator */
    bool is_detached, is_unsolved;
    Item **items; /* the frontal ones, then the separator */
    Factor **factors;
    int *in_parent;      /* the position of each unknown of the separator, and of the probes */
    double *triangle;    /* the rows of R, each from its diagonal on */
    double *complement;  /* likewise, each with the probes */
    Gradients *solved;   /* inv(R)' g, and for the separator what passes on to the parent */
    Gradients decrement; /* this and the rest are sums over the subtree */
    double trace, rounding, unknowns;
};

/* Its `top` has no items, and the roots as children. Items before `first_serial` are constants. */
typedef struct {
    Clique top;
    int64_t first_serial;
} BayesTree;

typedef struct {
    Effort effort;
    FactorFront factor_front;
    Table *tables;
    Term *terms;
    int64_t table_count, term_count;

    BayesTree tree, fringe;      /* the second is that of the new items alone */
    List *rows;                  /* the items of each table */
    List new_items, new_factors; /* since the last update */
    List stale;                  /* the factors whose anchors must move */
    List outdated;               /* those that must be linearised again */
    List waiting, renewed;       /* the items and factors that the tree must take in, or in again */
    List displaced, unwritten;   /* the items that have left their anchors, or their destinations */
    List newest;                 /* the factors whose items are eliminated last */
    List cliques, items, factors, moving; /* scratch */
    int64_t serial, stamp;
    double cost, cost_error; /* a compensated sum */
    double trusted_trace;
    bool is_edited;

    Batch *batches; /* one for each table or term */
    double *front;
    size_t front_bytes;
    char *spare; /* for items and factors, which last as long as the smoother */
    size_t spare_bytes;
    Arena lasting, scratch;
    jmp_buf on_failure;
} Smoother;

#define FOR_FACTORS(slot, item)                                                                    \
    for (Slot *slot = (item)->slots; slot; slot = slot->next)                                      \
        if (!slot->factor->is_dropped)

#define FOR_CHILDREN(name, clique) for (Clique *name = (clique)->child; name; name = name->sibling)

INLINE double *diagonal_of(Item *item) { return item->numbers; }
INLINE double *step_of(Item *item) { return item->numbers + item->dof; }
INLINE double *saved_of(Item *item) { return item->numbers + 2 * item->dof; }

INLINE double *estimate_of(const Smoother *smoother, const Item *item) {
    const Table *table = &smoother->tables[item->table];
    return table->estimate + item->row * table->width;
}

INLINE bool is_held(const Smoother *smoother, const Item *item, int64_t entry) {
    return item->has_held &&
           smoother->tables[item->table].held[(int64_t)item->row * item->dof + entry];
}

INLINE bool is_unknown(const BayesTree *tree, const Item *item) {
    return item->is_free && item->serial >= tree->first_serial;
}

INLINE double total_cost(const Smoother *smoother) {
    return MAX(0, smoother->cost + smoother->cost_error);
}

/* memory.c. Running out of memory jumps to the entry point. */
void *reallocate(Smoother *, void *old, size_t bytes);
void *allocate_lasting(Smoother *, size_t bytes);
void grow(Smoother *, List *);
void *workspace(Smoother *, size_t bytes);

INLINE void push(Smoother *smoother, List *list, void *entry) {
    if (list->count == list->capacity) grow(smoother, list);
    list->at[list->count++] = entry;
}

/* graph.c */
void outdate(Smoother *, Factor *);
void copy_to_anchor(Smoother *, const Item *);
void move_anchor(Smoother *, Item *);

/* What an evaluation keeps. All but the first keep the cost and the gradients at the estimate. */
typedef enum {
    ANCHORS, /* the Jacobian at the anchors, of the factors that are not at theirs */
    RENEWED, /* that of the others, and the weight for H */
    AFRESH,  /* the Jacobian at the estimate, wherever the anchors are */
    MOVED,   /* no more */
} Evaluation;

/* evaluate.c. False means a cost that is not finite. */
void withdraw(Smoother *, Factor *);
bool evaluate(Smoother *, const List *factors, Evaluation);
void take_steps(Smoother *, const List *items, double fraction);
void undo_steps(Smoother *, const List *items);

/* tree.c. False means that H is not positive definite. */
bool eliminate(Smoother *, BayesTree *, const List *items, const List *factors);
void dismantle(BayesTree *, const List *items);

/* clique.c */
Clique *new_clique(Smoother *, int item_count, int factor_count, int pivots, int size);
bool factor_clique(Smoother *, const BayesTree *, Clique *);
void sum_children(Clique *);

/* substitution.c */
void substitute_forward(Smoother *, BayesTree *);
void substitute_backward(Smoother *, BayesTree *, double negligible);
