"""Changing a native library's global settings, such as its threads, for the length of a call.

The controls are looked up through the library's own extension module, whose symbols include those
of everything it links. So the BLAS that is touched is the one it really calls. Where no control is
found (Accelerate, Windows), the library keeps its own setting.
"""

from __future__ import annotations

import ctypes
import importlib
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

SCIPY_BLAS = "scipy.linalg.cython_lapack"

_BLAS_THREADS = (
    ("scipy_openblas_get_num_threads", "scipy_openblas_set_num_threads"),
    ("openblas_get_num_threads", "openblas_set_num_threads"),
    ("MKL_Get_Max_Threads", "MKL_Set_Num_Threads"),
)
_OPENMP_LEVELS = (("omp_get_max_active_levels", "omp_set_max_active_levels"),)
_SUITESPARSE_PRINTF = (
    ("SuiteSparse_config_printf_func_get", "SuiteSparse_config_printf_func_set"),
)

_lock = threading.Lock()
_held: dict[object, tuple[int, Any]] = {}  # by setting: calls under way, and the value to restore


def blas_threads(module: str, threads: int) -> AbstractContextManager[None]:
    """Run the BLAS that `module` links on `threads` threads."""
    control = _control(module, _BLAS_THREADS, ctypes.c_int)
    return _hold(*control, threads) if control else nullcontext()


def serial_openmp(module: str) -> AbstractContextManager[None]:
    """Run the OpenMP regions of `module` on the calling thread, even those of a fixed team size."""
    control = _control(module, _OPENMP_LEVELS, ctypes.c_int)
    return _hold(*control, 0, owner=threading.get_ident()) if control else nullcontext()


def silent_suitesparse(module: str) -> AbstractContextManager[None]:
    """Keep the SuiteSparse 7 that `module` links from writing to standard output."""
    control = _control(module, _SUITESPARSE_PRINTF, ctypes.c_void_p)
    return _hold(*control, None) if control else nullcontext()


@contextmanager
def _hold(read: Any, write: Any, value: object, owner: int | None = None) -> Iterator[None]:
    """Set a value; the last caller out restores it. A per-thread setting names its `owner`."""
    key = ctypes.cast(write, ctypes.c_void_p).value, owner
    with _lock:
        calls, original = _held.get(key, (0, read()))
        _held[key] = calls + 1, original
        write(value)
    try:
        yield
    finally:
        with _lock:
            calls, original = _held.pop(key)
            if calls > 1:
                _held[key] = calls - 1, original
            else:
                write(original)


@cache
def _control(module: str, names: tuple[tuple[str, str], ...], kind: Any) -> tuple[Any, Any] | None:
    """The first getter and setter among `names` that `module` can reach."""
    library = ctypes.CDLL(importlib.import_module(module).__file__)
    for getter, setter in names:
        if hasattr(library, setter):
            read, write = library[getter], library[setter]
            read.restype, write.argtypes, write.restype = kind, [kind], None
            return read, write
    return None
