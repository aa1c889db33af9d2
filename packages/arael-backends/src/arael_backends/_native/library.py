"""Loads the C library and picks the build of its kernels that suits this processor."""

from __future__ import annotations

import ctypes
import os
from ctypes import POINTER, c_double, c_int, c_int64, c_size_t, c_void_p
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from arael_lm import BackendError, BlockPattern

_PACKAGE_FOLDER = str(Path(__file__).parents[1])
_VECTOR_BYTES = {"baseline": 16, "avx2": 32, "avx512": 64}
_REMEDY = (
    "install GCC or Clang, then in a checkout of arael run "
    "`pip install --force-reinstall --no-deps ./packages/arael-backends`"
)
_MAX_SIZE = 2**29  # rows and stored blocks are counted in 32 bits, with room for sums
_PATTERN_ARRAYS = ("sizes", "offsets", "col_ptr", "block_rows", "value_ptr")


class CPattern(ctypes.Structure):
    """`Pattern` of support/common.h. It keeps the arrays that it points to alive."""

    _fields_ = (("count", c_int64), *((name, c_void_p) for name in _PATTERN_ARRAYS))

    def __init__(self, pattern: BlockPattern) -> None:
        if max(pattern.size, len(pattern.block_rows)) > _MAX_SIZE:
            raise BackendError(f"the native solvers take at most {_MAX_SIZE} unknowns and blocks")
        self._arrays = [getattr(pattern, name) for name in _PATTERN_ARRAYS]
        super().__init__(pattern.block_count, *(address(a, np.int64) for a in self._arrays))


class CPlan(ctypes.Structure):
    """The leading fields of `Plan` of analysis/plan.h."""

    _fields_ = (("operations", c_double), ("factor_size", c_int64), ("useful_threads", c_int))


def _call(function: Any, dtype: np.dtype[Any], *arguments: Any) -> Any:
    # Arrays become addresses here and not in ctypes, which would wrap a KeyboardInterrupt.
    return function(*[address(a, dtype) if isinstance(a, np.ndarray) else a for a in arguments])


def address(array: NDArray[Any], dtype: DTypeLike) -> int:
    """Where an array starts, once it is known to be laid out as the C code will read it."""
    if array.dtype != dtype:
        raise TypeError(f"the native library needs {np.dtype(dtype)} here, got {array.dtype}")
    if not (array.flags.c_contiguous and array.flags.aligned):
        raise ValueError("the array must be contiguous and aligned: pass a copy of it")
    if array.flags.writeable and array.size:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))  # quicker than `.ctypes`
    return int(array.ctypes.data)


def _raise_if_out_of_memory(result: Any, *_: object) -> Any:
    if result < 0 if isinstance(result, int) else not result:
        raise MemoryError("a native solver ran out of memory")
    return result


def _declare(function: Any, result: Any, *arguments: Any) -> Any:
    function.restype, function.argtypes = result, arguments
    if result is not None:
        function.errcheck = _raise_if_out_of_memory
    return function


def library() -> ctypes.CDLL:
    """The C library, from the package or from the folder that ARAEL_NATIVE_DIR names."""
    return _load(os.environ.get("ARAEL_NATIVE_DIR") or _PACKAGE_FOLDER)


@cache
def _load(folder: str) -> ctypes.CDLL:
    try:
        loaded = ctypes.CDLL(str(Path(folder, "libarael.so").absolute()))
    except OSError as error:
        note = Path(folder, "libarael.failed")
        cause = f"was not built, as {note.read_text('utf-8')}" if note.is_file() else None
        cause = cause or f"cannot be loaded ({error})"
        raise BackendError(f"the native library {cause}; {_REMEDY}") from None
    _declare(loaded.arael_analyze, POINTER(CPlan), POINTER(CPattern), c_int, c_int)
    _declare(loaded.arael_free_plan, None, POINTER(CPlan))
    _declare(loaded.arael_order, c_int, POINTER(CPattern), c_int, c_void_p)
    _declare(loaded.arael_count_uncoupled, c_int64, POINTER(CPattern))
    _declare(loaded.arael_connect, c_int, c_int, c_void_p, c_int64, *[c_void_p] * 7)
    _declare(loaded.arael_components, None, c_int64, c_int64, *[c_void_p] * 3)
    _declare(loaded.arael_run_tasks, None, c_void_p, c_void_p, c_int)
    _declare(loaded.arael_clear, None, c_void_p, c_size_t, c_int)
    _declare(loaded.arael_descent_size, c_int64, c_int64, c_int64)
    _declare(loaded.arael_descent_open, c_void_p, c_void_p, c_int64, c_int64, *[c_void_p] * 9)
    _declare(loaded.arael_descent_run, None, c_void_p, c_int64, c_double, c_void_p)
    smoother = c_void_p
    _declare(loaded.arael_smoother_open, smoother, c_int64, c_void_p)
    _declare(loaded.arael_smoother_close, None, smoother)
    for name, arguments in {
        "attach": (c_void_p, c_void_p, c_int64),
        "add_items": (c_int, c_int64),
        "edit_items": (c_int, c_int64, c_void_p, c_void_p),
        "add_factors": (c_int, c_int64, c_void_p),
        "accept": (c_int,),
        "update": (c_double,),
        "covariance": (c_int, c_int64, c_int, c_int64, c_void_p),
    }.items():
        _declare(getattr(loaded, f"arael_smoother_{name}"), c_int, smoother, *arguments)
    return loaded


class Kernels:
    """The numeric functions for one precision and one instruction set."""

    def __init__(self, loaded: ctypes.CDLL, dtype: np.dtype[Any], instruction_set: str) -> None:
        def kernel(name: str, result: Any, *arguments: Any) -> Any:
            function = loaded[f"arael_{name}_{dtype.name}_{instruction_set}"]
            return partial(_call, _declare(function, result, *arguments), dtype)

        plan, pattern, array = POINTER(CPlan), POINTER(CPattern), c_void_p
        self.lanes = _VECTOR_BYTES[instruction_set] // dtype.itemsize
        self.factor = kernel("factor", c_int, plan, *[array] * 5, c_int)
        self.solve = kernel("solve", c_int, plan, array, array, array, c_int)
        self.selected_inverse = kernel("selected_inverse", c_int, plan, array, array, array)
        self.multiply = kernel("multiply", None, pattern, array, array, array)
        self.factor_front = loaded[f"arael_factor_front_{dtype.name}_{instruction_set}"]  # for C
        progress = POINTER(c_double), c_double, POINTER(c_int64)
        self.pcg = kernel("pcg", c_int, pattern, array, pattern, *[array] * 4, *progress)


_cached_kernels = cache(Kernels)


def kernels(dtype: np.dtype[Any]) -> Kernels:
    """The fastest kernels that run here and that ARAEL_SIMD allows."""
    if dtype not in (np.float32, np.float64):
        raise TypeError(f"the native solvers take float32 or float64, got {dtype}")
    choice = os.environ.get("ARAEL_SIMD") or "auto"
    if choice not in ("auto", "avx2", "baseline"):
        raise BackendError(f"ARAEL_SIMD must be 'auto', 'avx2' or 'baseline', got {choice!r}")
    loaded = library()
    if choice == "baseline" or not loaded.arael_has_avx2():
        return _cached_kernels(loaded, dtype, "baseline")
    use_avx512 = choice == "auto" and dtype == np.float64 and loaded.arael_has_avx512()
    return _cached_kernels(loaded, dtype, "avx512" if use_avx512 else "avx2")
