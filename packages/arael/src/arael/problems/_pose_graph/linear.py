"""Linear least squares on a graph, solved by a back end of the minimiser."""

from typing import NamedTuple

import numpy as np

import arael as ar
from arael_lm.arrays import Doubles, Indices, Mask


class Pulls(NamedTuple):
    """The terms `weight |X[node] - target|^2`."""

    nodes: Indices
    weights: Doubles
    targets: Doubles

    @classmethod
    def none(cls, size: int) -> "Pulls":
        return cls(np.empty(0, np.int64), np.empty(0), np.empty((0, size, 1)))


class LinearGraph:
    """Nodes that each hold a (d, k) matrix X. One analysis of the links serves every solve."""

    def __init__(
        self, count: int, links: Indices, size: int, backend: str | ar.lm.LmSolver, threads: int
    ) -> None:
        self.link_count = len(links)
        self._first, self._second = links.T.copy()
        self._pattern = ar.lm.BlockPattern(np.full(count, size), self._first, self._second)
        self._blocks = self._pattern.locate(self._first, self._second) // size**2
        self._solver = ar.lm.prepare_backend(backend, self._pattern, np.float64, threads).solver

    def solve(
        self,
        values: Doubles,
        held: Mask,
        weights: Doubles,
        pulls: Pulls,
        turns: Doubles | None = None,
        shifts: Doubles | None = None,
    ) -> Doubles:
        """Minimise the pulls and, over links, `weight |X[second] - turn X[first] - shift|^2`.

        Turns are rotations, by default none; with a weight for each row of X they may be any
        matrices. Held nodes keep their `values`, and so do all if there is no single solution.
        """
        first, second, pattern = self._first, self._second, self._pattern
        count, size, _ = values.shape
        by_row = weights if weights.ndim == 2 else weights[:, None]
        forward = by_row[:, :, None] * (np.eye(size) if turns is None else turns)
        backward = forward.transpose(0, 2, 1)

        right = summed(pulls.nodes, pulls.weights[:, None, None] * pulls.targets, count)
        if shifts is not None:
            right += summed(second, by_row[:, :, None] * shifts, count)
            right -= summed(first, backward @ shifts, count)
        for known, other, coupling in (first, second, forward), (second, first, backward):
            at = np.flatnonzero(held[known])
            right += summed(other[at], coupling[at] @ values[known[at]], count)

        below = np.where((second > first)[:, None, None], -forward, -backward)
        below[held[first] | held[second]] = 0
        matrix = summed(self._blocks, below, len(pattern.block_rows)).ravel()
        degrees = summed(second, by_row[:, :, None], count)[:, :, 0]
        degrees += np.bincount(pulls.nodes, pulls.weights, count)[:, None]
        if turns is None or weights.ndim == 1:  # then turn' weight turn is the weight itself
            degrees += np.bincount(first, by_row[:, 0], count)[:, None]
        else:
            free = np.flatnonzero(~held[first])
            blocks = pattern.locate(first[free], first[free]) // size**2
            matrix += summed(blocks, (backward @ turns)[free], len(pattern.block_rows)).ravel()
        degrees[held] = 1
        matrix[pattern.diagonal] += np.broadcast_to(degrees, (count, size)).ravel()
        if not self._solver.factor(ar.lm.BlockMatrix(pattern, matrix), None):
            return values
        columns = right.reshape(count * size, -1).T.copy()
        solved = np.column_stack([self._solver.solve(column) for column in columns])
        if not np.isfinite(solved).all():
            return values
        return np.where(held[:, None, None], values, solved.reshape(values.shape))


def summed(rows: Indices, terms: Doubles, count: int) -> Doubles:
    """`count` matrices, each the sum of the terms with its row."""
    width = terms.shape[1] * terms.shape[2]
    entries = (rows[:, None] * width + np.arange(width)).ravel()
    sums = np.bincount(entries, terms.ravel(), count * width)
    return sums.astype(np.float64, copy=False).reshape(count, *terms.shape[1:])
