/* Forward and back substitution. Each reads the factor once, row by row. */
#include "numeric/solve.h"

#include <stdlib.h>

#include "numeric/cholesky.h"

enum { ROWS_AT_ONCE = 3, MAX_VECTORS = MAX_WIDTH / LANES };
enum { THREADED_VALUES = 1 << 20 }; /* a smaller factor is read before a thread has started */

/* Consecutive rows of a panel, and the unknowns that they belong to. */
typedef struct {
    const real *values;
    const int *index;
    ptrdiff_t stride;
    int count;
} Rows;

INLINE Rows rows_of(const Panel *panel, const real *factor, int first, int end) {
    return (Rows){factor + panel->values + first * panel->stride, panel->rows + first,
                  panel->stride, end - first};
}

INLINE void subtract_dots_of(int count, int vectors, Rows rows, int first, const Vector *known,
                             real *x) {
    const real *values = rows.values + first * rows.stride;
    Vector sum[ROWS_AT_ONCE];
    UNROLLED_FOR(int i = 0; i < count; i++) sum[i] = load(values + i * rows.stride) * known[0];
    for (int v = 1; v < vectors; v++)
        UNROLLED_FOR(int i = 0; i < count; i++)
            sum[i] += load(values + i * rows.stride + v * LANES) * known[v];
    UNROLLED_FOR(int i = 0; i < count; i++) x[rows.index[first + i]] -= sum_lanes(sum[i]);
}

/* x[rows] -= rows * known, over the first `vectors` of each row. */
INLINE void subtract_dots(int vectors, Rows rows, const Vector *restrict known, real *restrict x) {
    int i = 0;
    for (; i + ROWS_AT_ONCE <= rows.count; i += ROWS_AT_ONCE)
        subtract_dots_of(ROWS_AT_ONCE, vectors, rows, i, known, x);
    for (; i < rows.count; i++) subtract_dots_of(1, vectors, rows, i, known, x);
}

INLINE void add_multiples_of(int count, int vectors, Rows rows, int first, const real *x,
                             Vector *total) {
    const real *values = rows.values + first * rows.stride;
    real scale[ROWS_AT_ONCE];
    UNROLLED_FOR(int i = 0; i < count; i++) scale[i] = x[rows.index[first + i]];
    for (int v = 0; v < vectors; v++) {
        Vector sum = scale[0] * load(values + v * LANES);
        UNROLLED_FOR(int i = 1; i < count; i++)
            sum += scale[i] * load(values + i * rows.stride + v * LANES);
        total[v] += sum;
    }
}

/* total += rows' * x[rows], over the first `vectors` of each row. The last row goes first, as the
 * last panel does, so that the processor sees one descending stream and fetches ahead. */
INLINE void add_multiples(int vectors, Rows rows, const real *restrict x, Vector *restrict total) {
    int i = rows.count;
    for (; i >= ROWS_AT_ONCE; i -= ROWS_AT_ONCE)
        add_multiples_of(ROWS_AT_ONCE, vectors, rows, i - ROWS_AT_ONCE, x, total);
    while (i > 0) add_multiples_of(1, vectors, rows, --i, x, total);
}

/* Solve for one strip's unknowns, which go to `known` as well as to x. */
INLINE void forward_strip(int count, int done, const Panel *panel, const real *factor,
                          Vector *known, real *x) {
    Rows strip = rows_of(panel, factor, done, done + count);
    if (done) subtract_dots(done / LANES, strip, known, x);
    real *own = x + panel->first + done, rest[STRIP], solved[STRIP] = {0};
    UNROLLED_FOR(int i = 0; i < STRIP; i++) {
        if (i >= count) continue;
        const real *inverse = strip.values + i * strip.stride + done;
        rest[i] = own[i];
        real sum = inverse[0] * rest[0];
        UNROLLED_FOR(int j = 1; j <= i; j++) sum += inverse[j] * rest[j];
        solved[i] = own[i] = sum;
    }
    UNROLLED_FOR(int v = 0; v < STRIP / LANES; v++) {
        Vector lanes = {0};
        UNROLLED_FOR(int lane = 0; lane < LANES; lane++) lanes[lane] = solved[v * LANES + lane];
        known[done / LANES + v] = lanes;
    }
}

/* Solve for one strip's unknowns, given the `total` effect of later ones, and add theirs. */
INLINE void backward_strip(int count, int done, const Panel *panel, const real *factor,
                           Vector *total, real *x) {
    Rows strip = rows_of(panel, factor, done, done + count);
    real *own = x + panel->first + done;
    Vector solved[STRIP / LANES] = {{0}};
    UNROLLED_FOR(int i = 0; i < STRIP; i++) {
        if (i >= count) continue;
        real rest = own[i] - total[done / LANES + i / LANES][i % LANES];
        UNROLLED_FOR(int v = 0; v <= i / LANES; v++)
            solved[v] += rest * load(strip.values + i * strip.stride + done + v * LANES);
    }
    UNROLLED_FOR(int i = 0; i < STRIP; i++) {
        if (i >= count) continue;
        own[i] = solved[i / LANES][i % LANES];
    }
    if (done) add_multiples(done / LANES, strip, x, total);
}

INLINE void forward_panel(int width, const Panel *panel, const real *factor, real *x) {
    Vector known[MAX_VECTORS];
    for (int done = 0; done < width; done += STRIP)
        forward_strip(MIN(STRIP, width - done), done, panel, factor, known, x);
    subtract_dots(vectors_for(width), rows_of(panel, factor, width, panel->height), known, x);
}

INLINE void backward_panel(int width, const Panel *panel, const real *factor, real *x) {
    Vector total[MAX_VECTORS];
    for (int v = 0; v < vectors_for(width); v++) total[v] = (Vector){0};
    add_multiples(vectors_for(width), rows_of(panel, factor, width, panel->height), x, total);
    for (int done = (width - 1) / STRIP * STRIP; done >= 0; done -= STRIP)
        backward_strip(MIN(STRIP, width - done), done, panel, factor, total, x);
}

/* The commonest widths get code of their own, without loops over the columns. */
#define BY_WIDTH(function, panel, ...)                                                             \
    switch ((panel)->width) {                                                                      \
    case 2: function(2, panel, __VA_ARGS__); break;                                                \
    case 3: function(3, panel, __VA_ARGS__); break;                                                \
    case 6: function(6, panel, __VA_ARGS__); break;                                                \
    case 9: function(9, panel, __VA_ARGS__); break;                                                \
    case 12: function(12, panel, __VA_ARGS__); break;                                              \
    default: function((panel)->width, panel, __VA_ARGS__);                                         \
    }

bool KERNEL(begin_solve)(Backward *job, const Plan *plan, const real *factor, const real *rhs,
                         int threads) {
    *job = (Backward){.plan = plan, .factor = factor};
    job->x = malloc(sizeof(real) * (size_t)plan->size);
    if (threads > 1) job->solved = calloc((size_t)plan->panel_count, sizeof *job->solved);
    if (!job->x || (threads > 1 && !job->solved)) return false;
    for (int i = 0; i < plan->size; i++) job->x[i] = rhs ? rhs[plan->original[i]] : 0;
    return true;
}

void KERNEL(end_solve)(Backward *job, real *solution) {
    for (int i = 0; solution && i < job->plan->size; i++)
        solution[job->plan->original[i]] = job->x[i];
    free(job->x);
    free(job->solved);
}

/* The rows of a panel are solved once the first of them is: the others are rows of its panel. */
static void backward_task(const Backward *job, Task task) {
    const Plan *plan = job->plan;
    for (int p = task.end - 1; p >= task.first; p--) {
        const Panel *panel = &plan->panels[p];
        if (job->solved && panel->height > panel->width)
            wait_for(&job->solved[plan->panel_of[panel->rows[panel->width]]]);
        BY_WIDTH(backward_panel, panel, job->factor, job->x)
        if (job->solved) set(&job->solved[p]);
    }
}

/* A panel writes only its own unknowns, so the result does not depend on the threads. */
void KERNEL(substitute_back)(void *context) {
    Backward *job = context;
    const Plan *plan = job->plan;
    if (!job->solved) backward_task(job, (Task){0, plan->panel_count});
    else
        for (int taken; (taken = atomic_fetch_add(&job->tasks_taken, 1)) < plan->task_count;)
            backward_task(job, plan->tasks[plan->task_count - 1 - taken]);
}

/* Going forward, all panels add to their ancestors, so that half stays on one thread. */
Status KERNEL(solve_panels)(const Plan *plan, const real *factor, const real *rhs, real *solution,
                            int threads) {
    if (!plan->size) return SUCCEEDED;
    Backward job;
    threads = plan->panel_values < THREADED_VALUES ? 1 : MIN(threads, plan->panel_threads);
    bool allocated = KERNEL(begin_solve)(&job, plan, factor, rhs, threads);
    for (int p = 0; allocated && p < plan->panel_count; p++)
        BY_WIDTH(forward_panel, &plan->panels[p], factor, job.x)
    if (allocated) run_on_threads(threads, KERNEL(substitute_back), &job);
    KERNEL(end_solve)(&job, allocated ? solution : NULL);
    return allocated ? SUCCEEDED : OUT_OF_MEMORY;
}
