"""Assembling one constraint on several threads, with the same result on every run.

Each thread takes a fixed run of the instances. A block of the Hessian belongs to the first run
that reaches it. Later runs add their part to a private copy instead, and the copies are merged in
order, so no thread waits for another and no sum depends on timing.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from arael_lm import BlockPattern
from arael_model._solving.unknowns import Floats
from arael_model._storage.store import Indices


class Destination(NamedTuple):
    """Blocks of `size` values that a kernel adds to: instance `k` at `starts[entries[k]]`.

    A start of -1 is not written. A single entry serves every instance.
    """

    starts: Indices
    entries: Indices
    size: int


class Share:
    """The instances `begin` to `end`, with private copies of the blocks that were `taken`."""

    def __init__(
        self,
        begin: int,
        end: int,
        destinations: Sequence[Destination],
        taken: Any,
        gradient: Floats,
    ) -> None:
        self.begin, self.end, self.gradient = begin, end, gradient
        self.starts = [destination.starts.copy() for destination in destinations]
        self._copies: list[tuple[Indices, Indices, Indices, Floats]] = []
        reached = []
        for starts, (_, entries, size) in zip(self.starts, destinations, strict=True):
            used = np.zeros(len(starts), np.bool_)
            used[entries if len(entries) == 1 else entries[begin:end]] = True
            own = np.flatnonzero(used & (starts >= 0))
            reached.append(starts[own])
            shared = own[taken[reached[-1]]]
            blocks, copy_of = np.unique(starts[shared], return_inverse=True)
            places = (blocks[:, None] + np.arange(size)).ravel()
            self._copies.append(
                (shared, copy_of * size, places, np.empty(len(places), gradient.dtype))
            )
        for starts in reached:
            taken[starts] = True

    def aim(self, hessian: Floats) -> None:
        """Clear the copies, and point at them by their distance from the Hessian's values."""
        self.gradient.fill(0)
        for starts, (shared, offsets, _, values) in zip(self.starts, self._copies, strict=True):
            values.fill(0)
            starts[shared] = offsets + (values.ctypes.data - hessian.ctypes.data) // values.itemsize

    def merge(self, gradient: Floats, hessian: Floats) -> None:
        gradient += self.gradient
        for _, _, places, values in self._copies:
            hessian[places] += values


def split(
    count: int,
    threads: int,
    destinations: Sequence[Destination],
    pattern: BlockPattern,
    dtype: np.dtype[Any],
) -> list[Share]:
    taken = np.zeros(pattern.value_count, np.bool_)
    edges = [count * k // threads for k in range(threads + 1)]
    return [
        Share(begin, end, destinations, taken, np.empty(pattern.size, dtype))
        for begin, end in pairwise(edges)
    ]


def run_together(jobs: Sequence[Callable[[], float]]) -> float:
    """The sum of the results, in order. Kernels release the GIL, so the jobs overlap.

    No job outlives this call, even after Ctrl-C: the next call would aim its blocks elsewhere.
    """
    results = [0.0] * len(jobs)
    busy = [threading.Lock() for _ in jobs]
    wanted = True

    def run(k: int) -> None:
        with busy[k]:
            if wanted:
                results[k] = jobs[k]()

    helpers = [threading.Thread(target=run, args=(k,)) for k in range(1, len(jobs))]
    try:
        for helper in helpers:
            helper.start()
        run(0)
        for helper in helpers:
            helper.join()
    except BaseException:
        # A thread whose start or join was interrupted cannot be joined reliably.
        wanted, waiting = False, busy[1:]
        while waiting:
            with suppress(KeyboardInterrupt), waiting[-1]:
                waiting.pop()
        raise
    return sum(results)
