"""A compiled program, ready to call."""

from __future__ import annotations

import ctypes
import math
import os
import sys
import threading
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

import arael_sym as sym
from arael_lm import Task, ThreadPool
from arael_model import _cache
from arael_model._compiler.program import Program
from arael_model._native import llvm
from arael_model._native.emit import emit
from arael_model._native.lowering import LIBM

_KEPT = 256  # kernels stay in memory up to this number, for constraints that are added again

_loaded: dict[str, tuple[int, Any]] = {}
_compiling = threading.Lock()
_faults = threading.local()


class NoJitError(Exception):
    """Machine code cannot be made or run in this process."""


def jit_enabled() -> bool:
    return os.environ.get("ARAEL_JIT") != "0"


class Kernel:
    """The machine code for `build()`, which is not called if `description` is in the cache."""

    def __init__(
        self, description: str, build: Callable[[], Program], functions: list[sym.Function]
    ) -> None:
        try:
            address, self._mapping = _obtain(description, lambda: emit(build(), functions))
        except (ImportError, OSError) as error:
            raise NoJitError(str(error)) from error
        self._function = Task.KERNEL(address)
        self._callbacks = [_callback(function) for function in functions]
        pointers = [ctypes.cast(f, ctypes.c_void_p).value for f in (*_libm(), *self._callbacks)]
        self._table = np.array(pointers, np.uintp)
        self._functions = self._table.ctypes.data

    def __call__(self, table: int, *arguments: int | None) -> float:
        """Run it; see `emit` for the arguments. An opaque function's exception is raised here."""
        result: float = self._function(table, self._functions, *arguments)
        if self._callbacks and (fault := vars(_faults).pop("first", None)):
            raise fault
        return result

    @property
    def calls_python(self) -> bool:
        return bool(self._callbacks)

    def task(self, table: int, *arguments: Any) -> Task:
        """A call for native code to make. It must have no opaque functions."""
        return Task(self._function, (table, self._functions, *arguments[:-2]), *arguments[-2:])

    def run_together(self, pool: ThreadPool, calls: Sequence[Sequence[int]]) -> float:
        """The sum, in order, of several calls that overlap. It must have no opaque functions."""
        return sum(pool.run_tasks([self.task(*call) for call in calls]))


def _obtain(description: str, source: Callable[[], str]) -> tuple[int, Any]:
    name = _cache.name_for(f"{llvm.host()}\n{description}")
    with _compiling:
        if name not in _loaded:
            code = _cache.read(name)
            if code is None:
                code = llvm.compile_object(source())
                _cache.write(name, code)
            if len(_loaded) >= _KEPT:
                del _loaded[next(iter(_loaded))]
            _loaded[name] = llvm.load_object(code)
        return _loaded[name]


@cache
def _libm() -> list[Any]:
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    return [getattr(library, name) for name in LIBM]


def _callback(function: sym.Function) -> Any:
    numeric: Any = function.numeric

    def call(*arguments: float) -> float:
        try:
            return math.nan if hasattr(_faults, "first") else float(numeric(*arguments))
        except (ArithmeticError, ValueError):
            return math.nan  # outside its domain, perhaps in a branch that is not selected
        except BaseException as fault:  # it cannot unwind through the kernel
            _faults.first = fault
            return math.nan

    return ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_double] * function.arity)(call)
