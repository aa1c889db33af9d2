/* Left-looking supernodal Cholesky. A panel is loaded, updated and factored in one visit, while it
 * is in the cache. A right-hand side rides along as one more row of every panel, which leaves it
 * forward-substituted without another pass over the factor. */
#include <stdlib.h>

#include "numeric/cholesky.h"
#include "numeric/panel.h"
#include "numeric/solve.h"

/* A task's state is one of these, or the number of updates that its panel has had. */
enum { BUSY = -1, DONE = -2 };

/* How far prefetching, and a thread in search of a task, look ahead. */
enum { UPDATES_AHEAD = 2, VALUES_AHEAD = 128, ROWS_AHEAD = CACHE_LINE / sizeof(int) };
enum { TASKS_AHEAD_PER_THREAD = 3 };

typedef struct {
    const Plan *plan;
    const real *matrix, *damping;
    real *factor;
    real *x;           /* the right-hand side in the factor's order, then the solution */
    real **row_tables; /* `plan->size` for each thread */
    int threads;
    Backward *backward;    /* NULL if no solution is wanted */
    atomic_bool *finished; /* by panel; NULL on one thread */
    atomic_int *states;    /* by task; likewise */
    _Alignas(CACHE_LINE) atomic_bool failed;
    _Alignas(CACHE_LINE) atomic_int next_thread;
} Factorization;

INLINE bool is_ready(const Factorization *job, int64_t update) {
    return !job->finished || is_set(&job->finished[job->plan->updates[update].source]);
}

INLINE Source source_of(const Factorization *job, Update update) {
    const Panel *from = &job->plan->panels[update.source];
    return (Source){.values = job->factor + from->values + (ptrdiff_t)update.first * from->stride,
                    .rhs = job->x + from->first,
                    .rows = from->rows + update.first,
                    .stride = from->stride,
                    .height = from->height - update.first,
                    .depth = from->width};
}

/* A small source is over before the processor has begun to fetch ahead in it. */
INLINE void prefetch_sources(const Factorization *job, int64_t update) {
    const Update *updates = job->plan->updates + update;
    __builtin_prefetch(&job->plan->panels[updates[2 * UPDATES_AHEAD].source]);
    Source source = source_of(job, updates[UPDATES_AHEAD]);
    __builtin_prefetch(source.rows);
    __builtin_prefetch(source.rows + MIN(source.height - 1, ROWS_AHEAD));
    prefetch(source.values, (int)MIN((ptrdiff_t)source.height * source.stride, VALUES_AHEAD));
}

/* Continue with a panel that has had `applied` updates, until it is finished or needs a source
 * that is not. Returns its new state. */
static int advance_panel(Factorization *job, int p, int applied, Target *target) {
    const Plan *plan = job->plan;
    const Panel panel = plan->panels[p];
    target->first = panel.first;
    target->stride = panel.stride;
    for (ptrdiff_t i = 0; i < panel.height; i++)
        target->row_at[panel.rows[i]] = job->factor + panel.values + i * panel.stride;
    for (int i = 0; i < panel.width; i++) target->rhs[i] = job->x[panel.first + i];
    if (!applied) KERNEL(load_panel)(target, plan, p, job->matrix, job->damping);

    int64_t k = plan->update_start[p] + applied, end = plan->update_start[p + 1];
    for (; k < end && is_ready(job, k); k++) {
        if (k + 2 * UPDATES_AHEAD < end) prefetch_sources(job, k);
        Source source = source_of(job, plan->updates[k]);
        KERNEL(subtract_update)(target, &source, plan->updates[k].count);
    }
    if (k == end && !KERNEL(factor_panel)(target, &panel)) job->failed = true;
    for (int i = 0; i < panel.width; i++) job->x[panel.first + i] = target->rhs[i];
    if (k < end) return (int)(k - plan->update_start[p]);
    if (job->finished) set(&job->finished[p]);
    return DONE;
}

/* Only a task of one panel can be held up. */
static int advance_task(Factorization *job, Task task, int applied, Target *target) {
    int state = DONE;
    for (int p = task.first; p < task.end && !job->failed; p++)
        state = advance_panel(job, p, applied, target);
    return state;
}

/* Advance the earliest task that can go on. A thread that looked further ahead than this would
 * only start panels that have left the cache by the time that they are needed. */
static bool advance_any_task(Factorization *job, int first, Target *target) {
    const Plan *plan = job->plan;
    int most_open = TASKS_AHEAD_PER_THREAD * job->threads;
    for (int t = first, open = 0; t < plan->task_count && open < most_open; t++) {
        int state = job->states[t], p = plan->tasks[t].first;
        open += state != DONE;
        if (state < 0) continue;
        int64_t next = plan->update_start[p] + state;
        if (next < plan->update_start[p + 1] && !is_ready(job, next)) continue;
        if (!atomic_compare_exchange_strong(&job->states[t], &state, BUSY)) continue;
        job->states[t] = advance_task(job, plan->tasks[t], state, target);
        return true;
    }
    return false;
}

static void share_tasks(Factorization *job, Target *target) {
    for (int first = 0, spins = 0; first < job->plan->task_count && !job->failed;) {
        if (job->states[first] == DONE) first++;
        else if (advance_any_task(job, first, target)) spins = 0;
        else idle(&spins);
    }
}

static void work(void *context) {
    Factorization *job = context;
    ptrdiff_t thread = atomic_fetch_add(&job->next_thread, 1);
    Target target = {.row_at = job->row_tables + thread * job->plan->size};
    KERNEL(prepare_target)(&target);
    /* A lone thread takes the panels in the order that is kindest to the cache. */
    if (job->threads == 1) advance_task(job, (Task){0, job->plan->panel_count}, 0, &target);
    else share_tasks(job, &target);
    if (job->backward && !job->failed) KERNEL(substitute_back)(job->backward);
}

Status KERNEL(factor_panels)(const Plan *plan, const real *matrix, const real *damping,
                             real *factor, const real *rhs, real *solution, int threads) {
    if (!plan->size) return SUCCEEDED;
    threads = MIN(threads, plan->panel_threads);
    Backward backward;
    Factorization job = {.plan = plan, .matrix = matrix, .damping = damping, .factor = factor};
    bool allocated = KERNEL(begin_solve)(&backward, plan, factor, rhs, threads);
    job.x = backward.x;
    job.threads = threads;
    job.backward = rhs ? &backward : NULL;
    allocated &= !!(job.row_tables = malloc(sizeof(real *) * (size_t)plan->size * (size_t)threads));
    if (threads > 1) {
        job.finished = calloc((size_t)plan->panel_count, sizeof *job.finished);
        job.states = calloc((size_t)plan->task_count, sizeof *job.states);
        allocated &= job.finished && job.states;
    }
    if (allocated) run_on_threads(threads, work, &job);
    KERNEL(end_solve)(&backward, allocated ? solution : NULL);
    free(job.row_tables);
    free(job.finished);
    free(job.states);
    return !allocated ? OUT_OF_MEMORY : job.failed ? FAILED : SUCCEEDED;
}
