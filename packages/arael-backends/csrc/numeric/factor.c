/* Left-looking supernodal Cholesky. One thread loads, updates and factors a panel while it is in
 * its cache, and nobody else ever writes to it. */
#include <stdlib.h>

#include "numeric/panel.h"
#include "support/threads.h"

typedef struct {
    const Plan *plan;
    const real *matrix, *damping;
    real *factor;
    int *positions;        /* `plan->size` for each thread */
    atomic_bool *finished; /* by panel; NULL on one thread */
    _Alignas(64) atomic_bool failed;
    _Alignas(64) atomic_int next_thread, next_task;
} Job;

INLINE void load_piece(int width, const Piece *piece, const real *from, real *to, int stride) {
    ptrdiff_t down = row_step(piece), across = column_step(piece);
    for (int i = 0, height = piece->height; i < height; i++, from += down, to += stride)
        for (int j = 0; j < width; j++) to[j] = from[j * across];
}

static void load_panel(const Job *job, int p, Target *target) {
    const Plan *plan = job->plan;
    const Panel panel = plan->panels[p];
    real *values = target->values = job->factor + panel.values;
    int *position = target->position;
    target->first = panel.first;
    target->stride = panel.stride;
    memset(values, 0, sizeof(real) * (size_t)panel.stride * (size_t)panel.height);
    for (int i = 0; i < panel.height; i++) position[panel.rows[i]] = i;
    for (int64_t k = plan->piece_start[p]; k < plan->piece_start[p + 1]; k++) {
        const Piece *piece = &plan->pieces[k];
        const real *from = job->matrix + piece->values;
        real *to = values + (ptrdiff_t)position[piece->row] * panel.stride + piece->column;
        switch (piece->width) {
        case 2: load_piece(2, piece, from, to, panel.stride); break;
        case 3: load_piece(3, piece, from, to, panel.stride); break;
        case 6: load_piece(6, piece, from, to, panel.stride); break;
        default: load_piece(piece->width, piece, from, to, panel.stride);
        }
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
    Target target = {.position = job->positions + thread * job->plan->size};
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
    job.positions = malloc(sizeof(int) * ((size_t)plan->size * (size_t)threads + 1));
    if (!job.positions) return OUT_OF_MEMORY;
    if (threads > 1) job.finished = calloc((size_t)plan->panel_count, sizeof *job.finished);
    run_on_threads(job.finished ? threads : 1, work, &job);
    free(job.positions);
    free(job.finished);
    return job.failed ? FAILED : SUCCEEDED;
}
