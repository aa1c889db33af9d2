/* Eliminating the thin columns; see analysis/reduction.h. Throughout, `size` is that of a column's
 * own block, and `common` that of all its neighbours, or 0 if they differ. Both are constants. */
#include "numeric/cholesky.h"
#include "numeric/row.h"
#include "numeric/triangle.h"
#include "support/threads.h"

enum { COLUMNS_PER_TASK = 256 };

typedef struct {
    const Reduction *reduction;
    const real *matrix, *damping;
    real *values, *x;
    int threads;
    atomic_int next_task;
    atomic_bool failed;
} Job;

typedef real Triangle[MOST_TRIANGLE][MOST_TRIANGLE];

/* Run CALL(width, first) over the columns of a block, in strips of constant width. */
#define FOR_STRIPS(common, count, CALL)                                                            \
    do {                                                                                           \
        if (common) CALL(common, 0);                                                               \
        for (int first = 0, left = (common) ? 0 : (count); left;) {                                \
            if (left >= 6) CALL(6, first), first += 6, left -= 6;                                  \
            else if (left == 4) CALL(4, first), left = 0;                                          \
            else if (left >= 3) CALL(3, first), first += 3, left -= 3;                             \
            else if (left == 2) CALL(2, first), left = 0;                                          \
            else CALL(1, first), left = 0;                                                         \
        }                                                                                          \
    } while (0)

/* W = inv(L) (A + what earlier columns have left), for a strip of a block with `count` columns. */
INLINE void divide_strip(int size, int width, int first, int count, const Job *job, int source,
                         bool is_updated, Triangle inverse, real *block) {
    Row rows[MOST_THIN_SIZE];
    const real *given = job->matrix + (source >> 1);
    UNROLLED_FOR(int k = 0; k < size; k++) {
        if (source == NONE) load_row(width, &rows[k], block + k * count + first);
        else if (source & 1) gather_row(width, &rows[k], given + first * size + k, size);
        else load_row(width, &rows[k], given + k * count + first);
    }
    if (is_updated && source != NONE)
        UNROLLED_FOR(int k = 0; k < size; k++) {
            Row left;
            load_row(width, &left, block + k * count + first);
            add_to_row(width, &rows[k], 1, &left);
        }
    UNROLLED_FOR(int i = size - 1; i >= 0; i--) {
        scale_row(width, &rows[i], inverse[i][i]);
        UNROLLED_FOR(int k = 0; k < i; k++) add_to_row(width, &rows[i], inverse[k][i], &rows[k]);
        store_row(width, block + i * count + first, &rows[i]);
    }
}

INLINE bool divide_column(int size, int common, const Job *job, const ThinColumn *column) {
    const Reduction *reduction = job->reduction;
    const bool is_updated = !reduction->is_independent;
    if (common > 3) prefetch(job->matrix + column[COLUMNS_AHEAD].source, size * size);
    real *own = job->values + column->values, diagonal[MOST_THIN_SIZE * MOST_THIN_SIZE];
    UNROLLED_FOR(int i = 0; i < size; i++) {
        UNROLLED_FOR(int j = 0; j <= i; j++) {
            real left = is_updated ? own[i * size + j] : 0;
            diagonal[i * size + j] = job->matrix[column->source + i * size + j] + left;
        }
        if (job->damping) diagonal[i * size + i] += job->damping[column->row + i];
    }
    Triangle inverse;
    if (!invert_triangle(size, diagonal, size, inverse)) return false;
    UNROLLED_FOR(int i = 0; i < size; i++)
        UNROLLED_FOR(int k = 0; k <= i; k++) own[i * size + k] = inverse[k][i];
    if (job->x) {
        real *x = job->x + column->row;
        UNROLLED_FOR(int i = size - 1; i >= 0; i--) {
            real sum = inverse[i][i] * x[i];
            UNROLLED_FOR(int k = 0; k < i; k++) sum += inverse[k][i] * x[k];
            x[i] = sum;
        }
    }
    real *values = own + size * size;
    const ThinBlock *block = reduction->blocks + column->first_block, *end = block + column->count;
    for (; block < end; block++) {
        int count = common ? common : block->size;
        if (common > 3)
            prefetch(job->matrix + (MAX(0, block[BLOCKS_AHEAD].source) >> 1), size * common);
#define DIVIDE(width, first)                                                                       \
    divide_strip(size, width, first, count, job, block->source, is_updated, inverse, values)
        FOR_STRIPS(common, count, DIVIDE);
        values += size * count;
    }
    return true;
}

/* row -= left' right, where `left` is a column of a block with rows of `step` values. */
INLINE void subtract_row(int size, int width, real *row, const real *left, int step,
                         const Row *right) {
    Row sum;
    load_row(width, &sum, row);
    UNROLLED_FOR(int k = 0; k < size; k++)
        subtract_from_row(width, &sum, left[k * step], &right[k]);
    store_row(width, row, &sum);
}

/* Subtract the products of a strip of block `a` with the blocks up to it, and with x. */
INLINE void subtract_strip(int size, int common, int width, int first, const Job *job,
                           const ThinColumn *column, int a, const real *own) {
    const ThinBlock *blocks = job->reduction->blocks + column->first_block;
    const int *pairs = job->reduction->pairs + column->first_pair + a * (a + 1) / 2;
    const real *left = job->values + column->values + size * size;
    real *values = job->values + first;
    const int count = common ? common : blocks[a].size;
    Row right[MOST_THIN_SIZE];
    UNROLLED_FOR(int k = 0; k < size; k++) load_row(width, &right[k], own + k * count + first);
    if (job->x)
        subtract_row(size, width, job->x + blocks[a].row + first, job->x + column->row, 1, right);
    for (int b = 0; b <= a; b++) {
        real *target = values + pairs[b];
        const int rows = common ? common : blocks[b].size;
        UNROLLED_FOR(int i = 0; i < common; i++)
            subtract_row(size, width, target + i * count, left + i, rows, right);
        for (int i = 0; !common && i < rows; i++)
            subtract_row(size, width, target + i * count, left + i, rows, right);
        left += size * rows;
    }
}

/* Only the rows with a share from `lowest` up to `end` are updated. */
INLINE void subtract_column(int size, int common, const Job *job, const ThinColumn *column,
                            int lowest, int end) {
    const ThinBlock *blocks = job->reduction->blocks + column->first_block;
    const real *own = job->values + column->values + size * size;
    for (int a = 0; a < column->count && blocks[a].share < end; a++) {
        int count = common ? common : blocks[a].size;
#define SUBTRACT(width, first) subtract_strip(size, common, width, first, job, column, a, own)
        if (blocks[a].share >= lowest) FOR_STRIPS(common, count, SUBTRACT);
        own += size * count;
    }
}

/* Divide the columns if `divides`, and subtract their products within those shares. */
static bool eliminate_columns(const Job *shared, int first, int last, bool divides, int lowest,
                              int end) {
    const Job job = {shared->reduction, shared->matrix, shared->damping, shared->values, shared->x};
    const ThinColumn *columns = job.reduction->columns;
    bool is_definite = true;
    for (const ThinColumn *column = columns + first; column < columns + last && is_definite;
         column++) {
#define ELIMINATE(size, common)                                                                    \
    (is_definite = !divides || divide_column(size, common, &job, column),                          \
     subtract_column(size, common, &job, column, lowest, is_definite ? end : 0))
        BY_SHAPE(column, ELIMINATE)
    }
    return is_definite;
}

static void divide_some(void *context) {
    Job *job = context;
    int count = job->reduction->count;
    for (int first; (first = COLUMNS_PER_TASK * job->next_task++) < count;)
        if (!eliminate_columns(job, first, MIN(first + COLUMNS_PER_TASK, count), true, 0, 0))
            job->failed = true;
}

/* A block is updated by one thread, and in the same order whatever their number. */
static void subtract_some(void *context) {
    Job *job = context;
    for (int task; (task = job->next_task++) < job->threads;)
        eliminate_columns(job, 0, job->reduction->count, false, task * SHARES / job->threads,
                          (task + 1) * SHARES / job->threads);
}

static void copy_blocks(const Reduction *reduction, const real *matrix, real *values) {
    for (const Copy *copy = reduction->copies; copy < reduction->copies + reduction->copy_count;
         copy++) {
        const real *from = matrix + (copy->source >> 1);
        real *to = values + copy->values;
        if (!(copy->source & 1))
            memcpy(to, from, sizeof(real) * (size_t)(copy->rows * copy->columns));
        else
            for (int i = 0; i < copy->rows; i++)
                for (int j = 0; j < copy->columns; j++) *to++ = from[j * copy->rows + i];
    }
}

bool KERNEL(eliminate_thin)(const Reduction *reduction, const real *matrix, const real *damping,
                            real *values, real *x, int threads) {
    int first = reduction->is_independent ? reduction->thin_values : 0;
    memset(values + first, 0, sizeof(real) * (size_t)(reduction->values - first));
    copy_blocks(reduction, matrix, values);
    Job job = {reduction, matrix, damping, values, x, MIN(threads, reduction->useful_threads)};
    if (job.threads == 1) return eliminate_columns(&job, 0, reduction->count, true, 0, SHARES);
    run_on_threads(job.threads, divide_some, &job);
    job.next_task = 0;
    if (!job.failed) run_on_threads(job.threads, subtract_some, &job);
    return !job.failed;
}
