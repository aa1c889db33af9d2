"""The C library's worker threads, as the `ThreadPool` that compiled models borrow."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from ctypes import c_double, c_int64, c_void_p

from arael_backends._native.library import address, library
from arael_lm import Task, ThreadPool
from arael_lm.arrays import Floats


class CTask(ctypes.Structure):
    """`Task` of support/tasks.c."""

    _fields_ = (
        ("kernel", Task.KERNEL),
        ("buffers", c_void_p * Task.BUFFERS),
        ("first", c_int64),
        ("end", c_int64),
    )


class NativeThreadPool(ThreadPool):
    def run_tasks(self, tasks: Sequence[Task]) -> list[float]:
        rows = [CTask(task.kernel, task.buffers, task.first, task.end) for task in tasks]
        results = (c_double * len(tasks))()
        library().arael_run_tasks((CTask * len(tasks))(*rows), results, len(tasks))
        return list(results)

    def clear(self, array: Floats, threads: int) -> None:
        if not array.flags.writeable:
            raise ValueError("the array is read-only: pass a copy of it")
        library().arael_clear(address(array, array.dtype), array.nbytes, threads)
