/* Where each block of the matrix lies in the factor. */
#include "analysis/plan.h"

/* Cut every block at the panels' edges. Count the pieces of each panel in `piece_start`, or store
 * them downwards from it. */
INLINE void cut_blocks(const Plan plan, const Pattern pattern, const int *column_of, bool store) {
    for (int64_t col = 0; col < pattern.count; col++) {
        int stride = (int)pattern.sizes[col], own = column_of[col];
        for (int64_t k = pattern.col_ptr[col], end = pattern.col_ptr[col + 1]; k < end; k++) {
            int other = column_of[pattern.block_rows[k]];
            int other_size = (int)pattern.sizes[pattern.block_rows[k]];
            bool transposed = other < own;
            int column = MIN(own, other), columns = transposed ? other_size : stride;
            Piece rest = {.values = pattern.value_ptr[k],
                          .row = MAX(own, other),
                          .height = transposed ? stride : other_size,
                          .block_stride = stride,
                          .transposed = transposed};
            for (int p = plan.panel_of[column];; p++) {
                int offset = column - plan.panels[p].first;
                int width = MIN(columns, plan.panels[p].width - offset);
                rest.column = (uint8_t)offset, rest.width = (uint8_t)width;
                if (store) plan.pieces[--plan.piece_start[p]] = rest;
                else plan.piece_start[p]++;
                if (width == columns) break;
                column += width, columns -= width;
                rest.values += width * column_step(&rest);
                if (own != other) continue;
                rest.values += width * row_step(&rest); /* stay on the diagonal */
                rest.row += width, rest.height -= width;
            }
        }
    }
}

void locate_pieces(Plan *plan, const Pattern *pattern, const int *column_of) {
    plan->piece_start = NEW(&plan->arena, int64_t, plan->panel_count + 1);
    cut_blocks(*plan, *pattern, column_of, false);
    for (int p = 0; p < plan->panel_count; p++) plan->piece_start[p + 1] += plan->piece_start[p];
    plan->pieces = NEW(&plan->arena, Piece, plan->piece_start[plan->panel_count]);
    cut_blocks(*plan, *pattern, column_of, true);
}
