"""Eliminating items from a linearised problem, one at a time, so that sparsity is kept."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from arael_lm import BlockPattern
from arael_lm.arrays import Doubles, Indices
from arael_model._evaluators.square_root import eliminate, independent_rows


@dataclass(eq=False)
class Factor:
    """Rows `[J r]`. Column `k` of `J` belongs to entry `entries[k]` of the step."""

    entries: Indices
    rows: Doubles
    blocks: frozenset[int]  # the items that those entries belong to


class LinearProblem:
    def __init__(self, pattern: BlockPattern) -> None:
        self._offsets = pattern.offsets
        self._squared_norms = np.zeros(pattern.size)  # of the columns, as they were given
        # By block, in a fixed order so that the rounding is the same on every run.
        self._factors: dict[int, dict[Factor, None]] = defaultdict(dict)

    def add(self, entries: Indices, jacobian: Doubles, residuals: Doubles) -> None:
        """Columns whose entry is -1 are those of constants."""
        moving = entries >= 0
        entries, jacobian = entries[moving], jacobian[:, moving]
        np.add.at(self._squared_norms, entries, np.square(jacobian).sum(0))
        self._insert(entries, np.column_stack([jacobian, residuals]))

    def eliminate(self, blocks: Iterable[int]) -> None:
        """Those with the fewest neighbours go first: the minimum-degree ordering."""
        waiting = [(0, block) for block in sorted(blocks)]
        while waiting:
            degree, block = heapq.heappop(waiting)
            factors = list(self._factors[block])
            neighbours = frozenset().union(*(factor.blocks for factor in factors))
            if len(neighbours) > degree:
                heapq.heappush(waiting, (len(neighbours), block))
            elif factors:
                entries, rows = self._take(factors)
                own = self.blocks_of(entries) == block
                staying = rows[:, np.append(~own, True)]
                rest = eliminate(rows[:, :-1][:, own], staying, self._norms(entries[own]))
                self._insert(entries[~own], rest)

    def is_nested_with(self, blocks: frozenset[int]) -> bool:
        """Whether some factor bears on all of these items, or on none but these."""
        touching = (factor for block in blocks for factor in self._factors[block])
        return any(blocks <= factor.blocks or factor.blocks <= blocks for factor in touching)

    def merged(self) -> list[tuple[Indices, Doubles]]:
        """Take out the factors, each joined with those that bear on no other items than it."""
        factors = dict.fromkeys(factor for own in self._factors.values() for factor in own)
        found = []
        for widest in sorted(factors, key=lambda factor: -len(factor.blocks)):
            if widest in self._factors[min(widest.blocks)]:
                touching = (f for block in sorted(widest.blocks) for f in self._factors[block])
                inside = [f for f in dict.fromkeys(touching) if f.blocks <= widest.blocks]
                entries, rows = self._take(inside)
                rows = independent_rows(rows, self._norms(entries))
                if len(rows):
                    found.append((entries, rows))
        return found

    def blocks_of(self, entries: Indices) -> Indices:
        return np.searchsorted(self._offsets, entries, "right") - 1

    def _norms(self, entries: Indices) -> Doubles:
        return np.sqrt(self._squared_norms[entries])

    def _insert(self, entries: Indices, rows: Doubles) -> None:
        factor = Factor(entries, rows, frozenset(self.blocks_of(entries).tolist()))
        for block in factor.blocks:
            self._factors[block][factor] = None

    def _take(self, factors: list[Factor]) -> tuple[Indices, Doubles]:
        """Remove factors, and return their rows one below the other, over ascending entries."""
        entries = np.array(sorted({e for f in factors for e in f.entries.tolist()}), np.int64)
        stacked = []
        for factor in factors:
            rows = np.zeros((len(factor.rows), len(entries) + 1))
            places = np.append(np.searchsorted(entries, factor.entries), len(entries))
            np.add.at(rows.T, places, factor.rows.T)  # a constraint may reach an item twice
            stacked.append(rows)
            for block in factor.blocks:
                del self._factors[block][factor]
        return entries, np.vstack(stacked)
