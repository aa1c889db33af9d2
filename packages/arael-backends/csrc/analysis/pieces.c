/* Where each block of the matrix lies in the factor. */
#include "analysis/plan.h"

/* Cut every block at the panels' edges. Count the pieces of each panel in `piece_start`, or store
 * them downwards from it. */
INLINE void cut_blocks(Plan *plan, const Pattern *pattern, const int *column_of, bool store) {
    for (int64_t col = 0; col < pattern->count; col++)
        for (int64_t k = pattern->col_ptr[col]; k < pattern->col_ptr[col + 1]; k++) {
            int64_t row = pattern->block_rows[k];
            bool transposed = column_of[row] < column_of[col];
            int64_t early = transposed ? row : col, late = transposed ? col : row;
            int size = (int)pattern->sizes[early], stride = (int)pattern->sizes[col];
            for (int done = 0, width; done < size; done += width) {
                int p = plan->panel_of[column_of[early] + done];
                int column = column_of[early] + done - plan->panels[p].first;
                width = MIN(size - done, plan->panels[p].width - column);
                if (!store) {
                    plan->piece_start[p]++;
                    continue;
                }
                int above = row == col ? done : 0; /* rows above the diagonal */
                int64_t skipped = transposed ? (int64_t)done * stride : (int64_t)above * stride + done;
                plan->pieces[--plan->piece_start[p]] = (Piece){
                    .values = pattern->value_ptr[k] + skipped,
                    .row = column_of[late] + above,
                    .height = (int)pattern->sizes[late] - above,
                    .block_stride = stride,
                    .column = (uint8_t)column,
                    .width = (uint8_t)width,
                    .transposed = transposed,
                };
            }
        }
}

void locate_pieces(Plan *plan, const Pattern *pattern, const int *column_of) {
    plan->piece_start = NEW(&plan->arena, int64_t, plan->panel_count + 1);
    cut_blocks(plan, pattern, column_of, false);
    for (int p = 0; p < plan->panel_count; p++) plan->piece_start[p + 1] += plan->piece_start[p];
    plan->pieces = NEW(&plan->arena, Piece, plan->piece_start[plan->panel_count]);
    cut_blocks(plan, pattern, column_of, true);
}
