"""The host side of the blocked dense Cholesky factorisation in `cholesky.cl`."""

from __future__ import annotations

from typing import Any

import numpy as np

from arael_backends._opencl.device import TILE, Workspace, round_up
from arael_lm import BlockPattern
from arael_lm.arrays import Floats


class DeviceCholesky:
    """Only stored values and vectors cross to the device; the dense matrix exists there alone."""

    def __init__(self, work: Workspace, pattern: BlockPattern) -> None:
        self._work, self._size = work, pattern.size
        self._order = n = round_up(pattern.size, TILE)  # padded with an identity
        self._matrix = a = work.empty(n * n)
        self._values, self._failed = work.empty(pattern.value_count), work.empty(1, np.int32)
        self._vector, halfway = work.empty(n), work.empty(n)

        rows, cols, positions = pattern.entries()
        below = rows > cols
        self._entry_count = int(below.sum())
        targets = work.constant((cols * n + rows)[below], np.int64)
        sources = work.constant(positions[below], np.int32)
        diagonal = work.constant(np.arange(n, dtype=np.int64) * (n + 1), np.int64)
        self._scatter = work.kernel("scatter", a, targets, self._values, sources, self._entry_count)
        self._place_diagonal = work.kernel("place", a, diagonal, self._vector, n)
        self._factor_tile = work.kernel("factor_tile", 0, a, n, self._failed)
        self._solve_panel = work.kernel("solve_panel", 0, a, n)
        self._update_trailing = work.kernel("update_trailing", 0, a, n)
        self._forward = work.kernel("forward", 0, a, n, self._vector, halfway)
        self._backward = work.kernel("backward", 0, a, n, halfway, self._vector)

    def factor(self, values: Floats, diagonal: Floats) -> bool:
        work, n = self._work, self._order
        work.write(self._values, values)
        self._write_vector(diagonal, padding=1)
        work.clear(self._matrix, self._failed)
        work.run(self._scatter, self._entry_count)
        work.run(self._place_diagonal, n)
        for k in range(0, n, TILE):
            below = n - k - TILE
            work.run(_at(self._factor_tile, k), TILE, TILE)
            work.run(_at(self._solve_panel, k), below, TILE)
            work.run(_at(self._update_trailing, k), below // 4, TILE // 4, dimensions=2)
        return not work.read(self._failed, 1, np.int32)[0]

    def solve(self, rhs: Floats) -> Floats:
        work, n = self._work, self._order
        self._write_vector(rhs, padding=0)
        for k in range(0, n, TILE):
            work.run(_at(self._forward, k), n - k, TILE)
        for k in reversed(range(0, n, TILE)):
            work.run(_at(self._backward, k), k + TILE, TILE)
        return work.read(self._vector, self._size)

    def _write_vector(self, vector: Floats, padding: float) -> None:
        padded = np.full(self._order, padding, self._work.dtype)
        padded[: self._size] = vector
        self._work.write(self._vector, padded)


def _at(kernel: Any, column: int) -> Any:
    """Point a kernel at the panel that starts at `column`."""
    kernel.set_arg(0, np.int32(column))
    return kernel
