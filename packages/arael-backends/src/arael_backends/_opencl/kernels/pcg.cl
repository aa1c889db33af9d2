// Conjugate gradients on a block-sparse matrix, preconditioned by its diagonal blocks M.
// The scalars stay on the device too, so the host queues many iterations without waiting; once
// the status leaves RUNNING, those still queued do nothing.
enum { STATUS, ITERATIONS };                // the entries of `progress`
enum { RUNNING, CONVERGED, INDEFINITE };    // the values of STATUS
enum { ALPHA, BETA, RZ, RZ_TARGET };        // the entries of `scalars`

#define FOR_EACH(index, count) \
    for (int index = get_global_id(0); index < (count); index += get_global_size(0))

// A dot product is summed per group here, and over the groups by `total`.
void store_partial(real value, local real *scratch, global real *partials)
{
    scratch[get_local_id(0)] = value;
    barrier(CLK_LOCAL_MEM_FENCE);
    if (get_local_id(0) == 0) {
        real sum = 0;
        for (int i = 0; i < GROUP; i++) sum += scratch[i];
        partials[get_group_id(0)] = sum;
    }
}

real total(global const real *partials, int groups)
{
    real sum = 0;
    for (int i = 0; i < groups; i++) sum += partials[i];
    return sum;
}

// The Cholesky factor of each diagonal block. A block is (first row, size, place in `values`,
// place in `factors`).
kernel void factor_blocks(global const int4 *blocks, int count, global const real *values,
                          global real *factors, global int *failed)
{
    FOR_EACH(b, count) {
        int size = blocks[b].y;
        global const real *a = values + blocks[b].z;
        global real *l = factors + blocks[b].w;
        for (int i = 0; i < size; i++)
            for (int j = 0; j <= i; j++) {
                real rest = a[i * size + j];
                for (int c = 0; c < j; c++) rest -= l[i * size + c] * l[j * size + c];
                if (i == j && !(rest > 0)) *failed = 1;
                l[i * size + j] = i == j ? sqrt(rest) : rest / l[j * size + j];
            }
    }
}

// x += alpha p, r -= alpha q, z = inv(M) r, and the partial sums of r'z. One item per block.
kernel void advance(global const int4 *blocks, int count, global const real *factors,
                    global const real *p, global const real *q, global real *x, global real *r,
                    global real *z, global real *partials, global const real *scalars,
                    global const int *progress)
{
    local real scratch[GROUP];
    real alpha = scalars[ALPHA], rz = 0;
    FOR_EACH(b, progress[STATUS] == RUNNING ? count : 0) {
        int first = blocks[b].x, size = blocks[b].y;
        global const real *l = factors + blocks[b].w;
        for (int i = 0; i < size; i++) {
            x[first + i] += alpha * p[first + i];
            real rest = r[first + i] -= alpha * q[first + i];
            for (int c = 0; c < i; c++) rest -= l[i * size + c] * z[first + c];
            rest /= l[i * size + i];
            z[first + i] = rest;
            rz += rest * rest;
        }
        for (int i = size - 1; i >= 0; i--) {
            real rest = z[first + i];
            for (int c = i + 1; c < size; c++) rest -= l[c * size + i] * z[first + c];
            z[first + i] = rest / l[i * size + i];
        }
    }
    store_partial(rz, scratch, partials);
}

kernel void find_beta(global const real *partials, int groups, real tolerance,
                      global real *scalars, global int *progress)
{
    if (progress[STATUS] != RUNNING) return;
    real rz = total(partials, groups);
    if (progress[ITERATIONS] == 0) scalars[RZ_TARGET] = tolerance * tolerance * rz;
    else scalars[BETA] = rz / scalars[RZ];
    scalars[RZ] = rz;
    if (rz <= scalars[RZ_TARGET]) progress[STATUS] = CONVERGED;
}

// p = z + beta p
kernel void redirect(int n, global const real *z, global real *p, global const real *scalars,
                     global const int *progress)
{
    FOR_EACH(i, progress[STATUS] == RUNNING ? n : 0) p[i] = z[i] + scalars[BETA] * p[i];
}

// q = A p and the partial sums of p'q. One item per row: (first link, end of links, row within its
// block, size of its block). A link is (place in `values`, first column, width, transposed), so a
// block stored once serves both of its block rows.
kernel void multiply(int n, global const int4 *rows, global const int4 *links,
                     global const real *values, global const real *p, global real *q,
                     global real *partials, global const int *progress)
{
    local real scratch[GROUP];
    real pq = 0;
    FOR_EACH(i, progress[STATUS] == RUNNING ? n : 0) {
        int4 row = rows[i];
        real sum = 0;
        for (int k = row.x; k < row.y; k++) {
            int4 link = links[k];
            int start = link.x + (link.w ? row.z : row.z * link.z), step = link.w ? row.w : 1;
            for (int c = 0; c < link.z; c++) sum += values[start + c * step] * p[link.y + c];
        }
        q[i] = sum;
        pq += p[i] * sum;
    }
    store_partial(pq, scratch, partials);
}

kernel void find_alpha(global const real *partials, int groups, global real *scalars,
                       global int *progress)
{
    if (progress[STATUS] != RUNNING) return;
    real curvature = total(partials, groups);
    if (curvature > 0 && isfinite(curvature)) {
        scalars[ALPHA] = scalars[RZ] / curvature;
        progress[ITERATIONS] += 1;
    } else {
        progress[STATUS] = INDEFINITE;
    }
}
