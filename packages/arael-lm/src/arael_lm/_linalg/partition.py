"""The unconnected parts of a problem.

Whatever the minimiser decides, such as a damping or a status, it holds in an array with an entry
per part. A connected problem is the case of one entry.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from arael_lm._blocks import BlockPattern
from arael_lm._problem import LmProblem, SeparableProblem
from arael_lm._registry.graphs import components
from arael_lm.arrays import Doubles, Floats, Indices, Mask

_components: WeakKeyDictionary[BlockPattern, Partition] = WeakKeyDictionary()


def dot(a: Floats, b: Floats) -> float:
    """`a'b` in float64, without waking the threads of the BLAS library."""
    return float(np.einsum("i,i->", a, b, dtype=np.float64))


def max_norm(vector: Floats) -> float:
    return float(np.abs(vector).max(initial=0))


def any_of(mask: Mask) -> bool:
    """`mask.any()`, in a third of the time on a short array."""
    return bool(np.count_nonzero(mask))


class Partition:
    """Reduces vectors of unknowns to arrays by part, and spreads those back.

    `of_block` numbers the parts from 0 without gaps. By default there is one part.
    """

    def __init__(self, pattern: BlockPattern, of_block: Indices | None = None) -> None:
        self.of_block = np.zeros(pattern.block_count, np.int64) if of_block is None else of_block
        self.count = 1 if of_block is None else int(of_block.max(initial=0)) + 1
        self._block_sizes = pattern.sizes
        self.sizes = np.array([pattern.size]) if self.count == 1 else np.bincount(self.of_unknown)

    @cached_property
    def of_unknown(self) -> Indices:
        return np.repeat(self.of_block, self._block_sizes.astype(np.intp))

    def sum(self, vector: NDArray[Any]) -> Doubles:
        if self.count == 1:
            return np.array([vector.sum(dtype=np.float64)])
        return np.asarray(np.bincount(self.of_unknown, vector, self.count), np.float64)

    def dot(self, a: Floats, b: Floats) -> Doubles:
        return np.array([dot(a, b)]) if self.count == 1 else self.sum(a * b)

    def max(self, vector: NDArray[Any]) -> Doubles:
        """Of entries that are not negative. NaN is the largest."""
        if self.count == 1:
            return np.array([vector.max(initial=0)], np.float64)
        largest = np.zeros(self.count)
        np.maximum.at(largest, self.of_unknown, vector.astype(np.float64, copy=False))
        return largest

    def max_abs(self, vector: Floats) -> Doubles:
        if self.count > 1:
            return self.max(np.abs(vector))
        return np.array([max(vector.max(initial=0), -vector.min(initial=0))], np.float64)

    def any(self, mask: Mask) -> Mask:
        return np.array([any_of(mask)]) if self.count == 1 else self.sum(mask) > 0

    def spread(self, by_part: NDArray[Any]) -> NDArray[Any]:
        """Each part's entry for each of its unknowns, or an array that broadcasts to that."""
        return by_part if self.count == 1 else by_part[self.of_unknown]

    def scaled(self, vector: Floats, factors: NDArray[Any]) -> Floats:
        product: Floats = vector * self.spread(factors.astype(vector.dtype, copy=False))
        return product

    def choose(self, parts: Mask, chosen: Floats, otherwise: Floats | float) -> Floats:
        return np.where(self.spread(parts), chosen, otherwise)


def partition_of(problem: LmProblem) -> Partition:
    """Parts are numbered in the order of their first blocks."""
    pattern = problem.pattern
    if not isinstance(problem, SeparableProblem) or pattern.block_count < 2:
        return Partition(pattern)
    if pattern not in _components:
        _components[pattern] = Partition(pattern, _label(pattern))
    parts = _components[pattern]
    if parts.count == 1 or not (ties := list(problem.ties())):
        return parts
    first, second = (parts.of_block[np.concatenate(ends)] for ends in zip(*ties, strict=True))
    return Partition(pattern, _numbered(components(parts.count, first, second))[parts.of_block])


def _label(pattern: BlockPattern) -> Indices | None:
    """None if all blocks are connected."""
    if (np.diff(pattern.col_ptr[:-1]) > 1).all():  # every block leads on to a later one
        return None
    lowest = components(pattern.block_count, pattern.block_rows, pattern.block_cols)
    return _numbered(lowest) if lowest.any() else None


def _numbered(lowest: Indices) -> Indices:
    numbers: Indices = np.cumsum(lowest == np.arange(len(lowest)), dtype=np.int64) - 1
    return numbers[lowest]
