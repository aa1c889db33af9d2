/* Which panel updates which, and how threads share the panels.
 *
 * Small subtrees are tasks that wait for nothing. Each panel above them is a task of its own,
 * which applies its updates as their sources are finished, so that successive panels overlap.
 * Nothing here depends on the number of threads, and so neither do the results.
 * Work is estimated in processor cycles. */
#include <stdlib.h>

#include "analysis/plan.h"
#include "support/threads.h"

static const double SUBTREE_SHARE = 1.0 / 64;  /* of all work, in one task */
static const double HANDOVER_CYCLES = 3000;    /* for a thread to take up another's panel */
static const double CYCLES_PER_THREAD = 1.5e6; /* that repay starting it and warming its cache */

typedef struct {
    int panel;
    double own;     /* to update and factor the panel */
    double subtree; /* the same, with all its descendants */
    double finish;  /* the earliest that it can be finished, given threads without limit */
} Work;

/* A rough model of the AVX2 kernels. Loads and stores count as a margin around the operands. */
static const double CALL_CYCLES = 150, PRODUCTS_PER_CYCLE = 6, MARGIN = 2;

static double product_cycles(double rows, double columns, double depth) {
    return CALL_CYCLES + rows * (columns + MARGIN) * (depth + MARGIN) / PRODUCTS_PER_CYCLE;
}

/* A panel's columns meet half of the others on average, and its triangles cost a few more. */
static double factoring_cycles(const Panel *panel) {
    return 2 * product_cycles(panel->height, panel->width, panel->width / 4.0 + 2 * MARGIN);
}

/* The next panel of the same supernode, else the first panel of the parent supernode, even if the
 * update skips it: only so is every subtree a run of consecutive panels. */
static int parent_of(const Plan *plan, int p) {
    const Panel *panel = &plan->panels[p];
    if (panel->height == panel->width) return NONE;
    int parent = plan->panel_of[panel->rows[panel->width]];
    while (parent > p + 1 && plan->panels[parent].continues) parent--;
    return parent;
}

/* Estimate each panel's work, and count its updates in `update_start`. Returns the total. */
static double estimate(Plan *plan, Work *work) {
    double total = 0;
    for (int p = 0; p < plan->panel_count; p++) {
        const Panel *panel = &plan->panels[p];
        double factoring = factoring_cycles(panel);
        work[p].panel = p;
        work[p].finish = MAX(work[p].finish, work[p].own) + factoring;
        work[p].own += factoring;
        work[p].subtree += work[p].own;
        total += work[p].own;
        int parent = parent_of(plan, p);
        if (parent != NONE) work[parent].subtree += work[p].subtree;
        double available = MIN(work[p].finish + HANDOVER_CYCLES, work[p].subtree);
        for (int first = panel->width, count; first < panel->height; first += count) {
            count = rows_in_one_panel(plan, panel, first);
            int target = plan->panel_of[panel->rows[first]];
            double cycles = product_cycles(panel->height - first - count / 2, count, panel->width);
            plan->update_start[target]++;
            work[target].own += cycles;
            work[target].finish = MAX(work[target].finish, available + cycles);
        }
    }
    return total;
}

static int by_finish(const void *first, const void *second) {
    const Work *a = first, *b = second;
    return a->finish != b->finish ? (a->finish < b->finish ? -1 : 1) : a->panel - b->panel;
}

static void form_tasks(Arena *scratch, Plan *plan, const Work *work, double total) {
    double limit = total * SUBTREE_SHARE, gathered = 0, longest = 1;
    Task *tasks = plan->tasks = NEW(&plan->arena, Task, plan->panel_count);
    Work *top = NEW(scratch, Work, plan->panel_count);
    int count = 0, tops = 0;
    for (int p = 0, first = 0; p < plan->panel_count; p++) {
        longest = MAX(longest, work[p].finish);
        if (work[p].subtree > limit) {
            top[tops++] = work[p];
            first = p + 1;
            continue;
        }
        int parent = parent_of(plan, p);
        if (parent != NONE && work[parent].subtree <= limit) continue;
        /* A whole subtree ends here. It extends the last task if that is adjacent and small. */
        if (!count || tasks[count - 1].end != first || gathered > limit) {
            tasks[count++].first = first;
            gathered = 0;
        }
        gathered += work[p].subtree;
        first = tasks[count - 1].end = p + 1;
    }
    qsort(top, (size_t)tops, sizeof *top, by_finish);
    for (int i = 0; i < tops; i++) tasks[count++] = (Task){top[i].panel, top[i].panel + 1};
    plan->task_count = count;
    double threads = MIN(total / longest + 0.5, total / CYCLES_PER_THREAD);
    plan->panel_threads = (int)MAX(1, MIN(threads, MAX_THREADS));
}

/* Each panel's updates are listed in the order in which their sources are started. */
static void list_updates(Plan *plan) {
    for (int p = 0; p < plan->panel_count; p++) plan->update_start[p + 1] += plan->update_start[p];
    plan->updates = NEW(&plan->arena, Update, plan->update_start[plan->panel_count]);
    for (int t = plan->task_count - 1; t >= 0; t--)
        for (int p = plan->tasks[t].end - 1; p >= plan->tasks[t].first; p--) {
            const Panel *panel = &plan->panels[p];
            for (int first = panel->width, count; first < panel->height; first += count) {
                count = rows_in_one_panel(plan, panel, first);
                int target = plan->panel_of[panel->rows[first]];
                plan->updates[--plan->update_start[target]] = (Update){p, first, count};
            }
        }
}

void schedule_updates(Arena *scratch, Plan *plan) {
    Work *work = NEW(scratch, Work, plan->panel_count);
    plan->update_start = NEW(&plan->arena, int64_t, plan->panel_count + 1);
    form_tasks(scratch, plan, work, estimate(plan, work));
    list_updates(plan);
}
