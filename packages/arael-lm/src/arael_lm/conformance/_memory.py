"""Telling whether a repeated action leaks memory."""

from __future__ import annotations

import ctypes
import gc
import mmap
import sys
from collections.abc import Callable
from pathlib import Path
from unittest import SkipTest

from arael_lm.conformance._trial import ConformanceError

_ALLOWED_GROWTH = 200 * 1024  # bytes; one float32 solution lost per solve comes to twice this
_ROUNDS = 3


def require_no_growth(action: Callable[[int], None], count: int, what: str) -> None:
    """A leak grows in every round; pools and caches that fill once do not."""
    action(0)
    for _ in range(_ROUNDS):
        before = _resident_bytes(), _allocated_bytes()
        for step in range(count):
            action(step)
        growth = max(_resident_bytes() - before[0], _allocated_bytes() - before[1])
        if growth <= _ALLOWED_GROWTH:
            return
    raise ConformanceError(f"memory keeps growing, by {growth // 1024} KiB over {count} {what}")


class _HeapStatistics(ctypes.Structure):
    """glibc's `struct mallinfo2`."""

    _names = "arena ordblks smblks hblks hblkhd usmblks fsmblks uordblks fordblks keepcost"
    _fields_ = tuple((name, ctypes.c_size_t) for name in _names.split())


def _allocated_bytes() -> int:
    """What glibc has handed out. It shows a small leak that fits in the gaps of a used heap."""
    statistics = getattr(ctypes.CDLL(None), "mallinfo2", None)
    if statistics is None:
        return 0
    statistics.restype = _HeapStatistics
    heap = statistics()
    return int(heap.hblkhd + heap.uordblks)  # mapped, and in use on the heap


def _resident_bytes() -> int:
    statistics = Path("/proc/self/statm")
    if sys.platform != "linux" or not statistics.exists():
        raise SkipTest("resident memory is read from /proc, which this system lacks")
    gc.collect()
    libc = ctypes.CDLL(None)
    if hasattr(libc, "malloc_trim"):
        libc.malloc_trim(0)  # or a leak could hide in pages that were freed but are still resident
    return int(statistics.read_text().split()[1]) * mmap.PAGESIZE
