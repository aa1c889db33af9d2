"""The names that every arael package gives to its NumPy arrays, and how large ones are made."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

__all__ = ["Doubles", "Floats", "Indices", "Mask", "allocate"]

Floats = NDArray[np.floating[Any]]
"""In the precision of the solve, float32 or float64."""
Doubles = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

_CACHE_LINE, _HUGE_PAGE = 64, 2**21


def allocate(count: int, dtype: DTypeLike, make: Callable[..., Any] = np.empty) -> NDArray[Any]:
    """A vector from `np.empty` or `np.zeros` that starts on a cache line or, if large, a huge page.

    Touching ordinary pages for the first time takes several times as long as filling them. NumPy
    asks for huge ones from 4 MiB on, but gets only those that lie wholly within an array.
    """
    kind = np.dtype(dtype)
    size = count * kind.itemsize
    if kind.hasobject or size < 64 * _CACHE_LINE:
        return np.asarray(make(count, kind))
    unit = _HUGE_PAGE if size > _HUGE_PAGE // 4 else _CACHE_LINE
    storage = make(size + -size % unit + unit, np.uint8)
    start = -storage.ctypes.data % unit
    return np.asarray(storage[start : start + size].view(kind))
