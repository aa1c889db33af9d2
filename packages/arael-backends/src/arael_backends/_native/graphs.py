"""The C library's `GraphRoutines`. Their callers have checked the indices."""

from __future__ import annotations

import numpy as np

from arael_backends._native.library import address, library
from arael_lm import GraphRoutines
from arael_lm.arrays import Indices


class NativeGraphRoutines(GraphRoutines):
    def connect(self, sizes: Indices, first: Indices, second: Indices) -> tuple[Indices, ...]:
        count, pairs = len(sizes), len(first)
        lengths = count + 1, count + pairs, count + pairs + 1, int(sizes.sum()), pairs
        col_ptr, rows, value_ptr, *rest = arrays = [np.empty(n, np.int64) for n in lengths]
        given, *others = (address(array, np.int64) for array in (sizes, first, second, *arrays))
        library().arael_connect(count, given, pairs, *others)
        blocks = int(col_ptr[-1])
        rows, value_ptr = rows[:blocks], value_ptr[: blocks + 1]
        if 2 * blocks < count + pairs:  # most pairs were repeats, so let go of their room
            rows, value_ptr = rows.copy(), value_ptr.copy()
        return col_ptr, rows, value_ptr, *rest

    def components(self, count: int, first: Indices, second: Indices) -> Indices:
        lowest = np.empty(count, np.int64)
        arrays = (address(array, np.int64) for array in (first, second, lowest))
        library().arael_components(count, len(first), *arrays)
        return lowest
