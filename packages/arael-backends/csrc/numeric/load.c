/* Copying the matrix into a panel of the factor. */
#include "numeric/panel.h"

/* The ordering scatters the blocks of the matrix, so they are asked for in advance. */
enum { PIECES_AHEAD = 8, VALUES_AHEAD = 40 };

INLINE void load_columns(int width, int first, Piece piece, const real *from, real *to,
                         int stride) {
    ptrdiff_t down = row_step(&piece), across = column_step(&piece);
    from += first * across, to += first;
    for (int i = 0; i < piece.height; i++, from += down, to += stride)
        UNROLLED_FOR(int j = 0; j < width; j++) to[j] = from[j * across];
}

INLINE void load_piece(Piece piece, const real *from, real *to, int stride) {
    int done = 0;
    for (; done + 6 <= piece.width; done += 6) load_columns(6, done, piece, from, to, stride);
    if (done + 3 <= piece.width) load_columns(3, done, piece, from, to, stride), done += 3;
    if (done + 2 == piece.width) load_columns(2, done, piece, from, to, stride);
    if (done + 1 == piece.width) load_columns(1, done, piece, from, to, stride);
}

void KERNEL(load_panel)(Target *target, const Plan *plan, int p, const real *matrix,
                        const real *damping) {
    const Panel panel = plan->panels[p];
    real **row_at = target->row_at, *values = row_at[panel.first];
    memset(values, 0, sizeof(real) * (size_t)panel.stride * (size_t)panel.height);
    int64_t last_piece = plan->piece_start[plan->panel_count] - 1;
    for (int64_t k = plan->piece_start[p]; k < plan->piece_start[p + 1]; k++) {
        Piece piece = plan->pieces[k];
        const Piece *ahead = &plan->pieces[MIN(k + PIECES_AHEAD, last_piece)];
        prefetch(matrix + ahead->values, MIN(ahead->height * ahead->width, VALUES_AHEAD));
        load_piece(piece, matrix + piece.values, row_at[piece.row] + piece.column, panel.stride);
    }
    if (damping)
        for (int i = 0; i < panel.width; i++)
            values[i * panel.stride + i] += damping[plan->original[panel.first + i]];
}
