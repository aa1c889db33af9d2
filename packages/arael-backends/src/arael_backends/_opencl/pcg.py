"""The host side of the block-Jacobi conjugate gradients in `pcg.cl`."""

from __future__ import annotations

import numpy as np

from arael_backends._opencl.device import GROUP, Workspace, round_up
from arael_lm import BlockPattern
from arael_lm.arrays import Floats, Indices

_RUNNING, _INDEFINITE = 0, 2  # as in pcg.cl
_MOST_GROUPS = 1024  # one work-item adds up the groups' partial sums
_SHORTEST_BATCH, _LONGEST_BATCH = 4, 64  # iterations queued between two looks at the status


class DevicePcg:
    """The matrix, the preconditioner and every vector and scalar stay on the device."""

    def __init__(
        self, work: Workspace, pattern: BlockPattern, tolerance: float, max_iterations: int
    ) -> None:
        self._work, self._max_iterations = work, max_iterations
        n, count = self._size, self._block_count = pattern.size, pattern.block_count
        row_items, block_items = (min(round_up(k, GROUP), _MOST_GROUPS * GROUP) for k in (n, count))
        blocks, rows, links = (work.constant(table, np.int32) for table in _tables(pattern))
        self._values = values = work.empty(pattern.value_count)
        factors = work.empty(int((pattern.sizes**2).sum()))
        x, r, z, p, q = (work.empty(n) for _ in range(5))
        partials, scalars = work.empty(_MOST_GROUPS), work.empty(4)
        self._progress = progress = work.empty(2, np.int32)
        self._x, self._r, self._z = x, r, z
        self._start_at_zero = x, p, q, scalars, progress

        diagonal = work.constant(pattern.diagonal, np.int64)
        self._place_diagonal = work.kernel("place", values, diagonal, r, n)
        self._factor_blocks = work.kernel("factor_blocks", blocks, count, values, factors, progress)
        state, limit = (scalars, progress), work.dtype.type(tolerance)
        advance = work.kernel("advance", blocks, count, factors, p, q, x, r, z, partials, *state)
        # With p, q and alpha at zero, the last two kernels also start the iteration.
        self._iteration = (
            (work.kernel("redirect", n, z, p, *state), row_items, GROUP),
            (
                work.kernel("multiply", n, rows, links, values, p, q, partials, progress),
                row_items,
                GROUP,
            ),
            (work.kernel("find_alpha", partials, row_items // GROUP, *state), 1, 1),
            (advance, block_items, GROUP),
            (work.kernel("find_beta", partials, block_items // GROUP, limit, *state), 1, 1),
        )

    def factor(self, values: Floats, diagonal: Floats) -> bool:
        work = self._work
        self._root_diagonal = np.sqrt(diagonal)
        work.write(self._values, values)
        work.write(self._r, diagonal)
        work.clear(self._progress)
        work.run(self._place_diagonal, self._size)
        work.run(self._factor_blocks, self._block_count)
        return not work.read(self._progress, 1, np.int32)[0]

    def solve(self, rhs: Floats) -> Floats:
        work = self._work
        # Scaled so that r'z starts near 1, far from overflow and underflow.
        scale = np.abs(rhs / self._root_diagonal).max() or 1
        work.write(self._r, rhs / scale)
        work.clear(*self._start_at_zero)
        for launch in self._iteration[-2:]:
            work.run(*launch)
        status, done = _RUNNING, 0
        while status == _RUNNING and done < self._max_iterations:
            batch = min(_SHORTEST_BATCH + done // 2, _LONGEST_BATCH)
            for launch in self._iteration * min(batch, self._max_iterations - done):
                work.run(*launch)
            status, done = work.read(self._progress, 2, np.int32).tolist()
        # Without a single step, inv(M) b still descends, where zero would pass for convergence.
        stuck = status == _INDEFINITE and done == 0
        solution: Floats = work.read(self._z if stuck else self._x, self._size) * scale
        return solution


def _tables(pattern: BlockPattern) -> tuple[Indices, ...]:
    """The `blocks`, `rows` and `links` that `pcg.cl` describes, four integers to an item."""
    sizes, offsets, places = pattern.sizes, pattern.offsets[:-1], pattern.value_ptr[:-1]
    areas = sizes**2
    blocks = offsets, sizes, places[pattern.col_ptr[:-1]], np.cumsum(areas) - areas

    mirrored = pattern.block_rows != pattern.block_cols
    owner = np.append(pattern.block_rows, pattern.block_cols[mirrored])
    order = np.argsort(owner, kind="stable")
    other = np.append(pattern.block_cols, pattern.block_rows[mirrored])[order]
    transposed = order >= len(places)
    links = np.append(places, places[mirrored])[order], offsets[other], sizes[other], transposed

    starts = np.searchsorted(owner[order], np.arange(pattern.block_count + 1))
    block = np.repeat(np.arange(pattern.block_count), sizes)
    rows = starts[block], starts[block + 1], np.arange(pattern.size) - offsets[block], sizes[block]
    return np.column_stack(blocks), np.column_stack(rows), np.column_stack(links)
