/* Left-looking supernodal Cholesky. One thread loads, updates and factors a panel while it is in
 * its cache, and nobody else ever writes to it. */
#include <stdlib.h>

#include "numeric/panel.h"
#include "support/threads.h"

/* The ordering scatters the blocks of the matrix, so they are asked for in advance. */
enum { PIECES_AHEAD = 8, VALUES_AHEAD = 40 };

typedef struct {
    const Plan *plan;
    const real *matrix, *damping;
    real *factor;
    real **row_tables;     /* `plan->size` for each thread */
    atomic_bool *finished; /* by panel; NULL on one thread */
    _Alignas(64) atomic_bool failed;
    _Alignas(64) atomic_int next_thread, next_task;
} Job;

INLINE void load_columns(int width, int first, Piece piece, const real *from, real *to,
                         int stride) {
    ptrdiff_t down = row_step(&piece), across = column_step(&piece);
    from += first * across, to += first;
    for (int i = 0; i < piece.height; i++, from += down, to += stride)
        UNROLLED_FOR(int j = 0; j < width; j++) to[j] = from[j * across];
}

INLINE void load_piece(Piece piece, const real *from, real *to, int stride) {
    int done = 0;
    for (; done + 6 <= piece.width; done += 6) load_columns(6, done, piece, from, to, stride);
    if (done + 3 <= piece.width) load_columns(3, done, piece, from, to, stride), done += 3;
    if (done + 2 == piece.width) load_columns(2, done, piece, from, to, stride);
    if (done + 1 == piece.width) load_columns(1, done, piece, from, to, stride);
}

static void load_panel(const Job *job, int p, Target *target) {
    const Plan *plan = job->plan;
    const Panel panel = plan->panels[p];
    real *values = job->factor + panel.values, **row_at = target->row_at;
    target->first = panel.first;
    target->stride = panel.stride;
    memset(values, 0, sizeof(real) * (size_t)panel.stride * (size_t)panel.height);
    for (ptrdiff_t i = 0; i < panel.height; i++) row_at[panel.rows[i]] = values + i * panel.stride;
    int64_t last_piece = plan->piece_start[plan->panel_count] - 1;
    for (int64_t k = plan->piece_start[p]; k < plan->piece_start[p + 1]; k++) {
        Piece piece = plan->pieces[k];
        const Piece *ahead = &plan->pieces[MIN(k + PIECES_AHEAD, last_piece)];
        prefetch(job->matrix + ahead->values, MIN(ahead->height * ahead->width, VALUES_AHEAD));
        load_piece(piece, job->matrix + piece.values, row_at[piece.row] + piece.column,
                   panel.stride);
    }
    if (job->damping)
        for (int i = 0; i < panel.width; i++)
            values[i * panel.stride + i] += job->damping[plan->original[panel.first + i]];
}

static bool compute_panel(Job *job, int p, Target *target) {
    const Plan *plan = job->plan;
    load_panel(job, p, target);
    for (int64_t k = plan->update_start[p]; k < plan->update_start[p + 1]; k++) {
        Update update = plan->updates[k];
        const Panel *from = &plan->panels[update.source];
        if (job->finished && !wait_for(&job->finished[update.source], &job->failed)) return false;
        Source source = {job->factor + from->values + (ptrdiff_t)update.first * from->stride,
                         from->rows + update.first, from->stride, from->height - update.first,
                         from->width};
        KERNEL(subtract_update)(target, &source, update.count);
    }
    return KERNEL(factor_panel)(target, &plan->panels[p]);
}

/* A lone thread takes all panels as one task, in the order that is kindest to the cache. */
static bool take_task(Job *job, Task *task) {
    int index = atomic_fetch_add(&job->next_task, 1);
    if (index >= (job->finished ? job->plan->task_count : 1) || job->failed) return false;
    *task = job->finished ? job->plan->tasks[index] : (Task){0, job->plan->panel_count};
    return true;
}

static void *work(void *context) {
    Job *job = context;
    ptrdiff_t thread = atomic_fetch_add(&job->next_thread, 1);
    Target target = {.row_at = job->row_tables + thread * job->plan->size};
    KERNEL(prepare_target)(&target);
    for (Task task; take_task(job, &task);)
        for (int p = task.first; p < task.end; p++) {
            if (!compute_panel(job, p, &target)) {
                job->failed = true;
                return NULL;
            }
            if (job->finished) atomic_store_explicit(&job->finished[p], true, memory_order_release);
        }
    return NULL;
}

/* Factor matrix + diag(damping) into `factor`. `damping` may be NULL. */
EXPORT Status KERNEL(factor)(const Plan *plan, const real *matrix, const real *damping,
                             real *factor, int threads) {
    Job job = {.plan = plan, .matrix = matrix, .damping = damping, .factor = factor};
    job.row_tables = malloc(sizeof(real *) * ((size_t)plan->size * (size_t)threads + 1));
    if (!job.row_tables) return OUT_OF_MEMORY;
    if (threads > 1) job.finished = calloc((size_t)plan->panel_count, sizeof *job.finished);
    run_on_threads(job.finished ? threads : 1, work, &job);
    free(job.row_tables);
    free(job.finished);
    return job.failed ? FAILED : SUCCEEDED;
}
