"""The block Thomas algorithm, which keeps chains O(N) where no band back end is installed."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from arael_lm._blocks import BlockMatrix, BlockPattern
from arael_lm._solver import LmSolver
from arael_lm.arrays import Floats


class BlockThomas(LmSolver):
    """Cholesky of a block-tridiagonal matrix: `L_jj L_jj' = A_jj - L_j,j-1 L_j,j-1'`."""

    def analyze(self, pattern: BlockPattern, dtype: DTypeLike = np.float64) -> None:
        self._cuts = pattern.offsets[1:-1]

    def factor(self, matrix: BlockMatrix, damping: Floats | None = None) -> bool:
        pattern, values = matrix.pattern, matrix.values.copy()
        if damping is not None:
            values[pattern.diagonal] += damping
        # A block column is contiguous: its diagonal block, then the one below it if there is one.
        columns = np.split(values, pattern.value_ptr[pattern.col_ptr[1:-1]])
        self._rows: list[tuple[Floats, Floats | None]] = []  # inverse of L_jj', and L_j,j-1
        left = None
        for size, column in zip(pattern.sizes.tolist(), columns, strict=False):
            pivot, below = np.split(column.reshape(-1, size), [size])
            try:
                lower = np.linalg.cholesky(pivot if left is None else pivot - left @ left.T)
                inverse = np.linalg.inv(lower.T)
            except np.linalg.LinAlgError:
                return False
            if not np.isfinite(lower).all():
                return False
            self._rows.append((inverse, left))
            left = below @ inverse if len(below) else None
        return True

    def solve(self, rhs: Floats) -> Floats:
        x = rhs.copy()
        parts = np.split(x, self._cuts)
        for j, (inverse, left) in enumerate(self._rows):
            parts[j][:] = (parts[j] if left is None else parts[j] - left @ parts[j - 1]) @ inverse
        for j, (inverse, left) in reversed(list(enumerate(self._rows))):
            parts[j][:] = inverse @ parts[j]
            if left is not None:
                parts[j - 1] -= parts[j] @ left
        return x
