"""Dividing the assembly of one constraint among threads, with the same result on every run.

Each thread takes a fixed share of the instances. A block of the Hessian belongs to the first share
that reaches it. Later shares add their part to a private copy instead, and the copies are merged in
order, so no thread waits for another and no sum depends on timing.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from arael_lm import BlockPattern
from arael_lm.arrays import Floats, Indices, Mask


class Destination(NamedTuple):
    """Blocks of `size` values that a kernel adds to. A start of -1 is not written.

    With `rows`, instance `k` adds to `starts[rows[k]]`, and otherwise to `starts[k]`. An array of
    one entry serves every instance.
    """

    starts: Indices
    rows: Indices | None
    size: int


def of_instances(values: Indices, instances: Indices) -> Indices:
    return values if len(values) == 1 else values[instances]


class Share:
    """Some instances, with a private gradient and private copies of the blocks that were `taken`.

    `starts` holds, for each destination, the array that the share's kernel is to read.
    """

    def __init__(
        self,
        instances: Indices,
        destinations: Sequence[Destination],
        taken: Mask,
        unknowns: int,
        dtype: np.dtype[Any],
    ) -> None:
        self.instances = instances
        self.starts: list[Indices] = []
        self._diverted: list[tuple[Indices, Indices, Indices]] = []  # starts, entries, offsets
        self.reached: list[Indices] = []
        places, copied = [np.empty(0, np.int64)], 0
        for destination in destinations:
            starts, entries = _written(destination, instances)
            self.starts.append(starts)
            self.reached.append(starts[entries])
            if len(shared := entries[taken[self.reached[-1]]]):
                blocks = np.sort(starts[shared])
                blocks = blocks[np.diff(blocks, prepend=-1) > 0]
                offsets = copied + destination.size * np.searchsorted(blocks, starts[shared])
                self._diverted.append((starts, shared, offsets))
                places.append((blocks[:, None] + np.arange(destination.size)).ravel())
                copied += len(places[-1])
        self._places = np.concatenate(places)
        self._sums = np.empty(copied + unknowns, dtype)
        self.gradient = self._sums[copied:]
        self._hessian_address = 0

    def aim(self, hessian_address: int) -> None:
        """Clear the private sums, and point at the copies by their distance from the Hessian."""
        self._sums.fill(0)
        if hessian_address != self._hessian_address:
            self._hessian_address = 0  # in case of Ctrl-C
            distance = (self._sums.ctypes.data - hessian_address) // self._sums.itemsize
            for starts, entries, offsets in self._diverted:
                starts[entries] = distance + offsets
            self._hessian_address = hessian_address

    def merge(self, gradient: Floats, hessian: Floats) -> None:
        gradient += self.gradient
        if self._diverted:
            np.add.at(hessian, self._places, self._sums[: len(self._places)])


def split(
    count: int,
    threads: int,
    destinations: Sequence[Destination],
    pattern: BlockPattern,
    dtype: np.dtype[Any],
) -> list[Share]:
    """Instances that move neighbouring items of the longest table stay together, so that few
    blocks need copies."""
    tables = [d for d in destinations if d.rows is not None and len(d.rows) == count]
    longest: Any = max(tables, key=lambda table: len(table.starts), default=None)
    order = np.arange(count) if longest is None else np.argsort(longest.rows, kind="stable")
    taken = np.zeros(pattern.value_count, np.bool_)
    shares: list[Share] = []
    for instances in np.array_split(order, threads):
        for starts in shares[-1].reached if shares else ():
            taken[starts] = True
        shares.append(Share(instances, destinations, taken, pattern.size, dtype))
    return shares


def _written(destination: Destination, instances: Indices) -> tuple[Indices, Indices]:
    """A share's own array of starts, and the entries of it that the share writes to."""
    if destination.rows is None:
        starts = of_instances(destination.starts, instances).copy()
        return starts, np.flatnonzero(starts >= 0)
    used = np.zeros(len(destination.starts), np.bool_)
    used[of_instances(destination.rows, instances)] = True
    return destination.starts.copy(), np.flatnonzero(used & (destination.starts >= 0))
