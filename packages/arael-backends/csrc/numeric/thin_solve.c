/* Substitution and the selected inverse with the thin columns; see analysis/reduction.h. */
#include "numeric/cholesky.h"
#include "support/threads.h"

enum { COLUMNS_PER_TASK = 512 };

typedef real Own[MOST_THIN_SIZE];

INLINE void forward_column(int size, int common, const Reduction *reduction,
                           const ThinColumn *column, const real *values, real *x) {
    const real *own = values + column->values, *block_values = own + size * size;
    Own known = {0};
    UNROLLED_FOR(int i = 0; i < size; i++)
        UNROLLED_FOR(int k = 0; k <= i; k++) known[i] += own[i * size + k] * x[column->row + k];
    UNROLLED_FOR(int i = 0; i < size; i++) x[column->row + i] = known[i];
    const ThinBlock *block = reduction->blocks + column->first_block, *end = block + column->count;
    for (; block < end; block++) {
        int count = common ? common : block->size;
        real *other = x + block->row;
        for (int j = 0; j < count; j++) {
            real sum = 0;
            UNROLLED_FOR(int k = 0; k < size; k++) sum += block_values[k * count + j] * known[k];
            other[j] -= sum;
        }
        block_values += size * count;
    }
}

void KERNEL(forward_thin)(const Reduction *reduction, const real *values, real *x) {
    for (int j = 0; j < reduction->count; j++) {
#define FORWARD(size, common)                                                                      \
    forward_column(size, common, reduction, &reduction->columns[j], values, x)
        BY_SHAPE(&reduction->columns[j], FORWARD)
    }
}

/* The last block goes first, as the first is often the one whose unknowns were just solved. */
INLINE void backward_column(int size, int common, const Reduction *reduction,
                            const ThinColumn *column, const real *values, real *x) {
    const real *own = values + column->values, *block_values = own + size * size;
    const ThinBlock *blocks = reduction->blocks + column->first_block;
    Own rest;
    UNROLLED_FOR(int k = 0; k < size; k++) rest[k] = x[column->row + k];
    if (common) block_values += column->count * size * common;
    for (int a = 0; !common && a < column->count; a++) block_values += size * blocks[a].size;
    for (int a = column->count - 1; a >= 0; a--) {
        int count = common ? common : blocks[a].size;
        const real *other = x + blocks[a].row;
        Own sum = {0};
        block_values -= size * count;
        UNROLLED_FOR(int j = 0; j < common; j++)
            UNROLLED_FOR(int k = 0; k < size; k++) sum[k] += block_values[k * count + j] * other[j];
        for (int j = 0; !common && j < count; j++)
            UNROLLED_FOR(int k = 0; k < size; k++) sum[k] += block_values[k * count + j] * other[j];
        UNROLLED_FOR(int k = 0; k < size; k++) rest[k] -= sum[k];
    }
    UNROLLED_FOR(int k = 0; k < size; k++) {
        real sum = 0;
        UNROLLED_FOR(int i = k; i < size; i++) sum += own[i * size + k] * rest[i];
        x[column->row + k] = sum;
    }
}

typedef struct {
    const Reduction *reduction;
    const real *values;
    real *x;
    atomic_int next_task;
} Job;

/* One thread takes the tasks in order, as dependent columns require. */
static void backward_some(void *context) {
    Job *job = context;
    const Reduction *reduction = job->reduction;
    for (int end; (end = reduction->count - COLUMNS_PER_TASK * job->next_task++) > 0;)
        for (int j = end - 1; j >= MAX(0, end - COLUMNS_PER_TASK); j--) {
            const ThinColumn *column = &reduction->columns[j];
#define BACKWARD(size, common) backward_column(size, common, reduction, column, job->values, job->x)
            BY_SHAPE(column, BACKWARD)
        }
}

void KERNEL(backward_thin)(const Reduction *reduction, const real *values, real *x, int threads) {
    Job job = {reduction, values, x, 0};
    run_on_threads(MAX(1, MIN(threads, reduction->useful_threads)), backward_some, &job);
}

static void write_block(const real *block, int rows, int columns, int source, real *matrix) {
    real *to = matrix + (source >> 1);
    for (int i = 0; i < rows; i++)
        for (int j = 0; j < columns; j++)
            to[source & 1 ? j * rows + i : i * columns + j] = *block++;
}

/* rows = sign inv(L)' rows, for `count` columns. */
INLINE void multiply_back(int size, const real *own, real sign, real *rows, int count) {
    for (int j = 0; j < count; j++)
        for (int k = 0; k < size; k++) {
            real sum = 0;
            for (int i = k; i < size; i++) sum += own[i * size + k] * rows[i * count + j];
            rows[k * count + j] = sign * sum;
        }
}

/* Takahashi's recurrence: with Y_a = the sum over b of W_b Z_ba,
 *
 *     Z_ja = -inv(L)' Y_a,    Z_jj = inv(L)' (I + the sum over a of Y_a W_a') inv(L). */
INLINE void invert_column(int size, int common, const Reduction *reduction,
                          const ThinColumn *column, const real *values, real *inverse,
                          real *matrix) {
    const ThinBlock *blocks = reduction->blocks + column->first_block;
    const int *pair = reduction->pairs + column->first_pair;
    const real *w = values + column->values;
    real *y = inverse + column->values, middle[MOST_THIN_SIZE * MOST_THIN_SIZE] = {0};
    for (int a = 0, own = size * size; a < column->count; own += size * blocks[a++].size) {
        int columns = common ? common : blocks[a].size;
        memset(y + own, 0, sizeof(real) * (size_t)(size * columns));
        for (int b = 0, other = size * size; b <= a; other += size * blocks[b++].size) {
            int rows = common ? common : blocks[b].size;
            const real *z = inverse + *pair++;
            for (int k = 0; k < size; k++)
                for (int i = 0; i < rows; i++) {
                    real sum = 0, left = w[other + k * rows + i];
                    for (int j = 0; j < columns; j++) {
                        y[own + k * columns + j] += left * z[i * columns + j];
                        sum += w[own + k * columns + j] * z[i * columns + j];
                    }
                    if (b < a) y[other + k * rows + i] += sum;
                }
        }
    }
    for (int a = 0, own = size * size; a < column->count; own += size * blocks[a++].size) {
        int columns = blocks[a].size;
        for (int i = 0; i < size * size; i++)
            for (int j = 0; j < columns; j++)
                middle[i] += y[own + i / size * columns + j] * w[own + i % size * columns + j];
        multiply_back(size, w, -1, y + own, columns);
        if (blocks[a].source != NONE) write_block(y + own, size, columns, blocks[a].source, matrix);
    }
    for (int i = 0; i < size; i++) middle[i * size + i] += 1;
    multiply_back(size, w, 1, middle, size);
    for (int i = 0; i < size * size; i++) y[i] = middle[i % size * size + i / size];
    multiply_back(size, w, 1, y, size);
    for (int i = 0; i < size; i++) /* rounding must not break the symmetry */
        for (int j = 0; j < i; j++) y[j * size + i] = y[i * size + j];
    write_block(y, size, size, 2 * column->source, matrix);
}

void KERNEL(invert_thin)(const Reduction *reduction, const real *values, real *inverse,
                         real *matrix) {
    for (int k = 0; k < reduction->copy_count; k++) {
        Copy copy = reduction->copies[k];
        write_block(inverse + copy.values, copy.rows, copy.columns, copy.source, matrix);
    }
    for (int j = reduction->count - 1; j >= 0; j--) {
        const ThinColumn *column = &reduction->columns[j];
#define INVERT(size, common) invert_column(size, common, reduction, column, values, inverse, matrix)
        BY_SHAPE(column, INVERT)
    }
}
