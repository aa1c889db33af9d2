"""The C library's helper threads, on loan to the kernels of models."""

from __future__ import annotations

from collections.abc import Sequence
from ctypes import c_double, c_size_t
from typing import Any

from numpy.typing import NDArray

from arael_backends._library import address, library

_CALL_WORDS = 10  # the size of `Call` of support/calls.c


class ThreadPool:
    """No work outlasts a call of a method, so Ctrl-C cannot leave any running."""

    @staticmethod
    def run(calls: Sequence[Sequence[int]]) -> list[float]:
        """Call native functions, each on a thread of its own if one is free in time.

        A call is the address of a function that returns a double, then its nine integer arguments.
        """
        row = c_size_t * _CALL_WORDS
        table = (row * len(calls))(*(row(*call) for call in calls))
        results = (c_double * len(calls))()
        library().arael_run_calls(table, results, len(calls))
        return list(results)

    @staticmethod
    def clear(array: NDArray[Any], threads: int) -> None:
        """Fill a contiguous array with zeros."""
        if not array.flags.writeable:
            raise ValueError("the array is read-only: pass a copy of it")
        library().arael_clear(address(array), array.nbytes, threads)
