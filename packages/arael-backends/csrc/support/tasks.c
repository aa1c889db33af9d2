/* Work that other packages hand to the worker threads. */
#include "support/threads.h"

enum { CLEARED_AT_ONCE = 1 << 16 }; /* bytes */

/* `arael_lm.Task`: a kernel, its buffers, and the range of items that it is to work on. */
typedef struct {
    double (*kernel)(void *, void *, void *, void *, void *, void *, void *, int64_t, int64_t);
    void *buffers[7];
    int64_t first, end;
} Task;

typedef struct {
    const Task *tasks;
    double *results;
    int count;
    atomic_int taken;
} Batch;

static void run_tasks(void *context) {
    Batch *batch = context;
    for (int k; (k = batch->taken++) < batch->count;) {
        const Task *task = &batch->tasks[k];
        void *const *b = task->buffers;
        batch->results[k] =
            task->kernel(b[0], b[1], b[2], b[3], b[4], b[5], b[6], task->first, task->end);
    }
}

EXPORT void arael_run_tasks(const Task *tasks, double *results, int count) {
    run_on_threads(count, run_tasks, &(Batch){.tasks = tasks, .results = results, .count = count});
}

typedef struct {
    char *bytes;
    size_t size;
    atomic_size_t taken;
} Clearing;

static void clear_parts(void *context) {
    Clearing *job = context;
    for (size_t first; (first = atomic_fetch_add(&job->taken, CLEARED_AT_ONCE)) < job->size;)
        memset(job->bytes + first, 0, MIN(CLEARED_AT_ONCE, job->size - first));
}

EXPORT void arael_clear(void *bytes, size_t size, int threads) {
    run_on_threads(threads, clear_parts, &(Clearing){.bytes = bytes, .size = size});
}
