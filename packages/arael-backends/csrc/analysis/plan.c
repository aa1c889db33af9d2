/* The analysis from start to end: ordering, thin columns, supernodes, panels, pieces, schedule. */
#include "analysis/plan.h"

#include <stdlib.h>

#include "analysis/supernodes.h"
#include "ordering/ordering.h"

/* A whole number of register tiles in both directions. */
enum { WIDTH_STEP = 24 };

/* Wide supernodes are cut into panels of about equal width. */
static int panel_width(int columns) {
    int panels = (columns + MAX_WIDTH - 1) / MAX_WIDTH;
    return MIN(columns, round_up((columns + panels - 1) / panels, WIDTH_STEP));
}

static void cut_panels(Plan *plan, const Supernodes *supernodes, int lanes) {
    plan->panels = NEW(&plan->arena, Panel, supernodes->count + plan->size / MAX_WIDTH);
    plan->panel_of = NEW(&plan->arena, int, plan->size);
    for (int s = 0, first = 0; s < supernodes->count; s++) {
        const Supernode *supernode = &supernodes->items[s];
        for (int done = 0, width; done < supernode->width; done += width) {
            width = panel_width(supernode->width - done);
            int stride = round_up(width, lanes), height = supernode->height - done;
            plan->panels[plan->panel_count] = (Panel){.values = plan->panel_values,
                                                      .rows = supernode->rows + done,
                                                      .first = first,
                                                      .height = height,
                                                      .width = width,
                                                      .stride = (short)stride,
                                                      .continues = done > 0};
            for (int k = 0; k < width; k++) plan->panel_of[first++] = plan->panel_count;
            plan->panel_count++;
            plan->panel_values += (int64_t)stride * height;
            plan->operations += elimination_operations(width, height - width);
        }
    }
}

static void plan_panels(Arena *scratch, Plan *plan, const Pattern *pattern, const Graph *graph,
                        const Tree *tree, int lanes) {
    Supernodes supernodes = find_supernodes(scratch, &plan->arena, graph, tree, lanes);
    for (int v = 0; v < graph->count; v++) plan->size += graph->weight[v];
    plan->original = NEW(&plan->arena, int, plan->size);
    for (int v = 0; v < graph->count; v++)
        for (int k = 0; k < graph->weight[v]; k++)
            plan->original[supernodes.column_of[v] + k] = (int)pattern->offsets[v] + k;
    cut_panels(plan, &supernodes, lanes);
    locate_pieces(plan, pattern, supernodes.column_of);
    arena_release(scratch, NULL);
    schedule_updates(scratch, plan);
}

static void analyze(Arena *scratch, Plan *plan, const Pattern *pattern, Ordering ordering,
                    int lanes) {
    plan->whole_size = (int)pattern->offsets[pattern->count];
    Graph graph = graph_of_pattern(scratch, pattern);
    Tree tree = order_graph(scratch, &graph, ordering);
    Pattern reduced;
    if (plan_reduction(scratch, &plan->arena, pattern, &graph, &tree, &plan->reduction, &reduced)) {
        graph = graph_of_pattern(scratch, pattern = &reduced);
        for (int v = 0; v < graph.count; v++) tree.vertex[v] = graph.count - 1 - v;
        tree = elimination_tree(scratch, &graph, tree.vertex);
    }
    plan_panels(scratch, plan, pattern, &graph, &tree, lanes);
    plan->factor_size = plan->panel_values + plan->reduction.values;
    plan->operations += plan->reduction.operations;
    plan->useful_threads = MAX(plan->panel_threads, plan->reduction.useful_threads);
}

/* The arenas belong to the caller, as a jump leaves this function's own variables undefined. */
__attribute__((noinline)) static bool
try_to_analyze(Arena *scratch, Plan *plan, const Pattern *pattern, Ordering ordering, int lanes) {
    jmp_buf on_failure;
    scratch->on_failure = plan->arena.on_failure = &on_failure;
    if (setjmp(on_failure)) return false;
    analyze(scratch, plan, pattern, ordering, lanes);
    return true;
}

EXPORT void arael_free_plan(Plan *plan) {
    arena_release(&plan->arena, NULL);
    free(plan);
}

/* Plan for kernels with vectors of `lanes` values. NULL when out of memory. */
EXPORT Plan *arael_analyze(const Pattern *pattern, Ordering ordering, int lanes) {
    Plan *plan = calloc(1, sizeof *plan);
    if (!plan) return NULL;
    Arena scratch = {0};
    bool succeeded = try_to_analyze(&scratch, plan, pattern, ordering, lanes);
    arena_release(&scratch, NULL);
    if (succeeded) return plan;
    arael_free_plan(plan);
    return NULL;
}
