"""Holding a third-party library's BLAS and OpenMP to a number of threads during a call.

The controls are looked up through the library's own extension module, whose symbols include those
of everything it links. So only the BLAS that it really calls is touched, never NumPy's. Where no
control is found (Accelerate, Windows), the library keeps its own setting.
"""

from __future__ import annotations

import ctypes
import importlib
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

SCIPY_BLAS = "scipy.linalg.cython_lapack"

_BLAS_CONTROLS = (
    ("scipy_openblas_get_num_threads", "scipy_openblas_set_num_threads"),
    ("openblas_get_num_threads", "openblas_set_num_threads"),
    ("MKL_Get_Max_Threads", "MKL_Set_Num_Threads"),
)
_lock = threading.Lock()
_limited: dict[int | None, tuple[int, int]] = {}  # by setter: calls under way, setting to restore


@contextmanager
def blas_threads(module: str, threads: int) -> Iterator[None]:
    """Run the BLAS that `module` links on `threads` threads; the last caller out restores it."""
    library = _library(module)
    names = next((pair for pair in _BLAS_CONTROLS if hasattr(library, pair[1])), None)
    if names is None:
        yield
        return
    read, write = (getattr(library, name) for name in names)
    key = ctypes.cast(write, ctypes.c_void_p).value
    with _lock:
        calls, original = _limited.get(key, (0, read()))
        _limited[key] = calls + 1, original
        write(threads)
    try:
        yield
    finally:
        with _lock:
            calls, original = _limited.pop(key)
            if calls > 1:
                _limited[key] = calls - 1, original
            else:
                write(original)


@contextmanager
def serial_openmp(module: str) -> Iterator[None]:
    """Run the OpenMP regions of `module` on the calling thread, even those of a fixed team size."""
    library = _library(module)
    if not hasattr(library, "omp_set_max_active_levels"):
        yield
        return
    levels = library.omp_get_max_active_levels()
    library.omp_set_max_active_levels(0)
    try:
        yield
    finally:
        library.omp_set_max_active_levels(levels)


@cache
def _library(module: str) -> ctypes.CDLL:
    return ctypes.CDLL(importlib.import_module(module).__file__)
