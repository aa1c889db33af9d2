"""How a problem borrows the threads of a back end. Two pools would compete for the same cores."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from ctypes import CFUNCTYPE, c_double, c_int64, c_void_p
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

from arael_lm.arrays import Floats


@dataclass(frozen=True, slots=True)
class Task:
    """One call of a compiled kernel: `kernel(*buffers, first, end)`, which returns a double."""

    BUFFERS: ClassVar[int] = 7
    KERNEL: ClassVar[Any] = CFUNCTYPE(c_double, *[c_void_p] * BUFFERS, c_int64, c_int64)
    """The ctypes type of a kernel; `Task.KERNEL(address)` makes one."""

    kernel: Any
    buffers: tuple[int | None, ...]
    """The addresses that the kernel reads and writes. The caller keeps their memory alive."""
    first: int
    end: int
    """The kernel works on the items from `first` up to, but not including, `end`."""

    def __post_init__(self) -> None:
        if not isinstance(self.kernel, self.KERNEL):
            raise TypeError(f"kernel must be a Task.KERNEL, got {type(self.kernel).__name__}")
        if len(self.buffers) != self.BUFFERS:
            raise ValueError(f"a kernel takes {self.BUFFERS} buffers, got {len(self.buffers)}")


class ThreadPool(Protocol):
    """Threads that run native code. No work outlasts a call, so Ctrl-C cannot leave any running."""

    @abstractmethod
    def run_tasks(self, tasks: Sequence[Task]) -> list[float]:
        """The tasks' results, in order. Each gets a thread of its own if one is free in time."""

    @abstractmethod
    def clear(self, array: Floats, threads: int) -> None:
        """Fill a contiguous array with zeros, on up to `threads` threads."""
