// Right-looking blocked Cholesky, A = L L', in place on the lower triangle of a column-major
// matrix whose order n is a multiple of TILE. Every kernel works on the panel of TILE columns that
// starts at column k. Neighbouring work-items take neighbouring rows, so their reads coalesce.
#define A(row, col) a[(size_t)(col) * n + (row)]

// The diagonal tile. One group, one item per row.
kernel void factor_tile(int k, global real *a, int n, global int *failed)
{
    local real tile[TILE][TILE];  // [column][row]
    int i = get_local_id(0);
    for (int j = 0; j < TILE; j++) tile[j][i] = A(k + i, k + j);
    // Columns stay unscaled until the end, so each step needs one barrier.
    for (int j = 0; j < TILE; j++) {
        barrier(CLK_LOCAL_MEM_FENCE);
        real multiplier = tile[j][i] / tile[j][j];
        for (int c = j + 1; c <= i; c++) tile[c][i] -= multiplier * tile[j][c];
    }
    barrier(CLK_LOCAL_MEM_FENCE);
    if (!(tile[i][i] > 0 && isfinite(tile[i][i]))) *failed = 1;
    for (int j = 0; j <= i; j++) A(k + i, k + j) = tile[j][i] / sqrt(tile[j][j]);
}

// The rows below it: L21 = A21 inv(L11)'. One item per row.
kernel void solve_panel(int k, global real *a, int n)
{
    int row = k + TILE + get_global_id(0);
    real x[TILE];
    for (int j = 0; j < TILE; j++) x[j] = A(row, k + j);
    for (int j = 0; j < TILE; j++) {
        real value = x[j] / A(k + j, k + j);
        A(row, k + j) = value;
        for (int c = j + 1; c < TILE; c++) x[c] -= value * A(k + c, k + j);
    }
}

// A22 -= L21 L21', nearly all of the work. One group per tile, 4 x 4 entries per item.
kernel void update_trailing(int k, global real *a, int n)
{
    local real left[TILE][TILE], right[TILE][TILE];
    int top = k + TILE * (1 + get_group_id(0)), first = k + TILE * (1 + get_group_id(1));
    int i = get_local_id(0), j = get_local_id(1);
    bool lower = top >= first;
    if (lower)
        for (int c = j; c < TILE; c += TILE / 4) {
            vstore4(vload4(i, &A(top, k + c)), i, left[c]);
            vstore4(vload4(i, &A(first, k + c)), i, right[c]);
        }
    barrier(CLK_LOCAL_MEM_FENCE);
    if (!lower) return;
    real4 sum[4] = {(real4)0, (real4)0, (real4)0, (real4)0};
    for (int c = 0; c < TILE; c++) {
        real4 rows = vload4(i, left[c]), cols = vload4(j, right[c]);
        sum[0] += rows * cols.x;
        sum[1] += rows * cols.y;
        sum[2] += rows * cols.z;
        sum[3] += rows * cols.w;
    }
    for (int c = 0; c < 4; c++) {
        global real *column = &A(top, first + 4 * j + c);
        vstore4(vload4(i, column) - sum[c], i, column);
    }
}

// One step of L y = b. Every group solves the diagonal tile for itself, which saves a launch; then
// the first stores that part of y, and each other takes it out of its own tile of b.
kernel void forward(int k, global const real *a, int n, global real *b, global real *y)
{
    local real part[TILE];
    int i = get_local_id(0), row = k + get_global_id(0);
    real rest = b[k + i];
    for (int j = 0; j < TILE; j++) {
        if (i == j) part[j] = rest / A(k + j, k + j);
        barrier(CLK_LOCAL_MEM_FENCE);
        if (i > j) rest -= A(k + i, k + j) * part[j];
    }
    if (row < k + TILE) {
        y[row] = part[i];
    } else {
        real sum = 0;
        for (int j = 0; j < TILE; j++) sum += A(row, k + j) * part[j];
        b[row] -= sum;
    }
}

// One step of L' x = y, likewise, over the rows up to the end of the diagonal tile.
kernel void backward(int k, global const real *a, int n, global real *y, global real *x)
{
    local real part[TILE];
    int i = get_local_id(0), row = get_global_id(0);
    real rest = y[k + i];
    for (int j = TILE - 1; j >= 0; j--) {
        if (i == j) part[j] = rest / A(k + j, k + j);
        barrier(CLK_LOCAL_MEM_FENCE);
        if (i < j) rest -= A(k + j, k + i) * part[j];
    }
    if (row >= k) {
        x[row] = part[i];
    } else {
        real sum = 0;
        for (int j = 0; j < TILE; j++) sum += A(k + j, row) * part[j];
        y[row] -= sum;
    }
}
