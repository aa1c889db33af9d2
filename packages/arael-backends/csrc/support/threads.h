/* Worker threads. They stay awake for a few milliseconds after a job, since waking a sleeping core
 * can take longer than the next job does, and then they end. */
#pragma once

#include <stdatomic.h>

#include "support/common.h"

enum { MAX_THREADS = 64 };

/* Run `work(context)` on up to `threads` threads, the caller's included. A worker that is late is
 * not waited for, so the threads must share the work out among themselves. */
void run_on_threads(int threads, void (*work)(void *), void *context);

/* Call this in a loop that waits for another thread, with a counter that starts at zero. */
void idle(int *spins);

/* Whoever sees a flag set also sees what was written before it. */
INLINE void set(atomic_bool *flag) { atomic_store_explicit(flag, true, memory_order_release); }

INLINE bool is_set(const atomic_bool *flag) {
    return atomic_load_explicit(flag, memory_order_acquire);
}

INLINE void wait_for(const atomic_bool *flag) {
    for (int spins = 0; !is_set(flag);) idle(&spins);
}
