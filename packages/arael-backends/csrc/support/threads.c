#include "support/threads.h"

#include <pthread.h>
#include <sched.h>

enum { SPINS_BEFORE_YIELDING = 2000 };

void run_on_threads(int threads, void *(*work)(void *), void *context) {
    pthread_t helpers[MAX_THREADS];
    int started = 0;
    while (started + 1 < MIN(threads, MAX_THREADS) &&
           pthread_create(&helpers[started], NULL, work, context) == 0)
        started++;
    work(context);
    while (started > 0) pthread_join(helpers[--started], NULL);
}

bool wait_for(const atomic_bool *ready, const atomic_bool *abandoned) {
    int spins = 0;
    while (!atomic_load_explicit(ready, memory_order_acquire)) {
        if (atomic_load_explicit(abandoned, memory_order_relaxed)) return false;
        if (spins < SPINS_BEFORE_YIELDING) spins++;
        else sched_yield();
    }
    return true;
}
