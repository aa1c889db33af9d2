"""The outcome of each part of a problem, entered as it ends."""

from __future__ import annotations

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from arael_lm._linalg.system import System
from arael_lm._result import PartResults, Status
from arael_lm.arrays import Doubles, Floats, Indices, Mask


class Ledger:
    """Opening one linearises `system` at `x`."""

    def __init__(self, system: System, x: Floats) -> None:
        self._parts = parts = system.parts
        self.start_cost = total = system.linearize(x)
        self.cost = np.array([total]) if parts.count == 1 else system.cost(x)
        self.status = np.full(parts.count, None, object)
        self.iterations = np.zeros(parts.count, np.int64)
        self.runaways = np.zeros(system.size, np.bool_)

    def enter(
        self, parts: Indices, status: NDArray[np.object_], cost: Doubles, iterations: Indices
    ) -> None:
        self.status[parts], self.cost[parts], self.iterations[parts] = status, cost, iterations

    @property
    def converged(self) -> Mask:
        return np.array([status.converged for status in self.status.tolist()])

    def overall(self) -> Status:
        """An interruption; else the most frequent failure; else the most frequent success."""
        counts = Counter(self.status.tolist())
        interruptions = Status.STOPPED, Status.TIME_LIMIT
        status: Status = max(counts, key=lambda s: (s in interruptions, not s.converged, counts[s]))
        return status

    def by_part(self) -> PartResults | None:
        if self._parts.count == 1:
            return None
        return PartResults(
            status=self.status,
            converged=self.converged,
            end_cost=self.cost,
            iterations=self.iterations,
            of_unknown=self._parts.of_unknown,
        )
