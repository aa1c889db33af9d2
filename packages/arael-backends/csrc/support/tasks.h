/* `arael_lm.Task`: a kernel, its buffers, and the range of items that it is to work on. */
#pragma once

#include "support/common.h"

typedef struct {
    double (*kernel)(void *, void *, void *, void *, void *, void *, void *, int64_t, int64_t);
    void *buffers[7];
    int64_t first, end;
} Task;

INLINE double run_task(const Task *task) {
    void *const *b = task->buffers;
    return task->kernel(b[0], b[1], b[2], b[3], b[4], b[5], b[6], task->first, task->end);
}
