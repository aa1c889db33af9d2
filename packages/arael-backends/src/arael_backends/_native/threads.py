"""The C library's worker threads, as the `ThreadPool` that compiled models borrow."""

from __future__ import annotations

from collections.abc import Sequence
from ctypes import c_double, c_void_p
from struct import Struct

from arael_backends._native.library import address, library
from arael_lm import Task, ThreadPool
from arael_lm.arrays import Floats

_TASK = Struct(f"P{Task.BUFFERS}P2q")  # of support/tasks.h


def pack_task(task: Task | None) -> bytes:
    """Packing takes a fraction of the time that filling a ctypes structure does."""
    if task is None:
        return bytes(_TASK.size)
    kernel = c_void_p.from_buffer(task.kernel).value
    return _TASK.pack(kernel, *[buffer or 0 for buffer in task.buffers], task.first, task.end)


class NativeThreadPool(ThreadPool):
    def run_tasks(self, tasks: Sequence[Task]) -> list[float]:
        results = (c_double * len(tasks))()
        library().arael_run_tasks(b"".join(map(pack_task, tasks)), results, len(tasks))
        return list(results)

    def clear(self, array: Floats, threads: int) -> None:
        if not array.flags.writeable:
            raise ValueError("the array is read-only: pass a copy of it")
        library().arael_clear(address(array, array.dtype), array.nbytes, threads)
