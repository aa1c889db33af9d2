/* Work that other packages hand to the helper threads. */
#include "support/threads.h"

enum { CLEARED_AT_ONCE = 1 << 16 };

typedef uintptr_t Word;

/* A row of the table of `ThreadPool.run`. */
typedef struct {
    double (*function)(Word, Word, Word, Word, Word, Word, Word, Word, Word);
    Word arguments[9];
} Call;

typedef struct {
    const Call *calls;
    double *results;
    int count;
    atomic_int taken;
} Calls;

static void make_calls(void *context) {
    Calls *job = context;
    for (int k; (k = job->taken++) < job->count;) {
        const Word *a = job->calls[k].arguments;
        job->results[k] =
            job->calls[k].function(a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8]);
    }
}

EXPORT void arael_run_calls(const Call *calls, double *results, int count) {
    run_on_threads(count, make_calls, &(Calls){.calls = calls, .results = results, .count = count});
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
