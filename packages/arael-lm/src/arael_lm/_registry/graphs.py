"""Patterns and connected components: by a back end's native routines, or else by NumPy."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from arael_lm._blocks import BlockPattern, checked_pairs, checked_sizes
from arael_lm._registry.catalog import graph_routines
from arael_lm.arrays import Indices

_MOST_NATIVE = 2**30  # blocks and pairs, which native code counts in 32 bits


def connect(sizes: ArrayLike, first: ArrayLike, second: ArrayLike) -> tuple[BlockPattern, Indices]:
    """`BlockPattern(sizes, first, second)`, and where in its values the block of each pair starts.

    A pair in which either block is -1 is left out, and its start is -1.
    """
    sizes = checked_sizes(sizes)
    first, second = checked_pairs(len(sizes), first, second, lowest=-1)
    if len(sizes) == 1 and not len(first):
        return _single_block(sizes.item()), first
    if (routines := graph_routines()) and len(sizes) + len(first) < _MOST_NATIVE:
        *arrays, starts = routines.connect(sizes, first, second)
        return BlockPattern._from_arrays(sizes, *arrays), starts
    kept, starts = (first | second) >= 0, np.full(len(first), -1, np.int64)
    pattern = BlockPattern(sizes, first[kept], second[kept])
    starts[kept] = pattern.locate(first[kept], second[kept])
    return pattern, starts


@lru_cache(64)
def _single_block(size: int) -> BlockPattern:
    """Tiny problems come by the thousand, and a pattern never changes."""
    return BlockPattern([size])


def components(count: int, first: ArrayLike, second: ArrayLike) -> Indices:
    """For each of `count` nodes, the lowest one that the edges `first[k], second[k]` lead to."""
    a, b = checked_pairs(count, first, second)
    if routines := graph_routines():
        return routines.components(count, a, b)
    # Shiloach and Vishkin (1982): hook each tree onto a lower neighbour, then flatten it.
    lowest = np.arange(count, dtype=np.int64)
    while len(a):
        np.minimum.at(lowest, np.maximum(a, b), np.minimum(a, b))
        while not np.array_equal(flatter := lowest[lowest], lowest):
            lowest = flatter
        apart = lowest[a] != lowest[b]
        a, b = lowest[a[apart]], lowest[b[apart]]
    return lowest
