/* Threads live for one call only, so a fork never inherits a half-alive pool. */
#pragma once

#include <stdatomic.h>

#include "support/common.h"

enum { MAX_THREADS = 64 };

/* Run `work(context)` on up to `threads` threads, the caller's included. The threads must share
 * the work out among themselves: fewer may start than were asked for. */
void run_on_threads(int threads, void *(*work)(void *), void *context);

/* Wait until `ready` is set, and return true; or until `abandoned` is, and return false. */
bool wait_for(const atomic_bool *ready, const atomic_bool *abandoned);
