/* Work that other packages hand to the worker threads. */
#include "support/tasks.h"
#include "support/threads.h"

enum { CLEARED_AT_ONCE = 1 << 16 }; /* bytes */

typedef struct {
    const Task *tasks;
    double *results;
    int count;
    atomic_int taken;
} Batch;

static void run_tasks(void *context) {
    Batch *batch = context;
    for (int k; (k = batch->taken++) < batch->count;)
        batch->results[k] = run_task(&batch->tasks[k]);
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
