"""The kernels of several data sets as one, for native code to run."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from arael._fit.curves.curve import CompiledRows
from arael._fit.curves.workspaces import GramTasks
from arael_lm import Task
from arael_lm.arrays import Doubles, Indices

_BYTES = 8  # of a number


class JoinedRows:
    """`cells` says where each entry of each set's `[J r]'[J r]` belongs in that of all sets."""

    def __init__(
        self, blocks: Sequence[tuple[CompiledRows, list[int]]], size: int, cells: Indices
    ) -> None:
        self._blocks, self._size, self._cells = blocks, size, cells
        # The unknowns, the sums, and a zero with which to clear the sums of the sets.
        self._memory = np.full(size + (size + 1) ** 2 + 1, np.nan)
        self._memory[-1] = 0

    def gram_tasks(self) -> GramTasks | None:
        state = self._memory.ctypes.data
        sums, zero = state + _BYTES * self._size, state + _BYTES * (len(self._memory) - 1)
        tasks: list[Task] = []
        copies: list[int] = []
        sources: list[int] = []
        for rows, at in self._blocks:
            if (own := rows.gram_tasks()) is None:
                return None
            tasks += own.tasks
            for k, j in enumerate(at):
                copies += own.state + _BYTES * k, state + _BYTES * j
            sources += range(own.sums, own.sums + _BYTES * (len(at) + 1) ** 2, _BYTES)
        additions: list[int] = []
        for cell, source in zip(self._cells.tolist(), sources, strict=True):
            copies += source, zero
            additions += sums + _BYTES * cell, source
        return GramTasks(tasks, state, sums, copies, additions)

    def last_gram(self, x: list[float]) -> Doubles | None:
        """What the tasks left behind, if they last ran at `x`."""
        if self._memory[: self._size].tolist() != x:
            return None
        return self._memory[self._size : -1].reshape(self._size + 1, -1).copy()
