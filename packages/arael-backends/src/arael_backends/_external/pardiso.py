"""Intel MKL's PARDISO, in the copy of MKL that pypardiso installs and finds."""

from __future__ import annotations

import ctypes
import platform
import weakref
from typing import Any

import numpy as np

from arael_backends._checked import CheckedSolver, checked_choice, import_failure
from arael_backends._external.compressed import CompressedColumns
from arael_lm import BackendError, BlockPattern
from arael_lm.arrays import Floats

# From Intel's reference for `pardiso` and its `iparm` parameter.
_ARRAY_LENGTH = 64  # of `pt` and `iparm`
_NO_DEFAULTS, _ORDERING, _SINGLE_PRECISION, _ZERO_BASED = 0, 1, 27, 34  # places in `iparm`
_ANALYSE, _FACTOR, _SOLVE, _RELEASE = 11, 22, 33, -1
_POSITIVE_DEFINITE = 2
_BAD_PIVOT = -4
_ORDERINGS = {"metis": 2, "minimum-degree": 0}
_ERRORS = {
    -1: "inconsistent input",
    -2: "not enough memory",
    -3: "the reordering failed",
    -8: "the factor overflows 32-bit indices",
}


class PardisoSolver(CheckedSolver):
    """PARDISO's supernodal Cholesky factorisation, for x86-64 only.

    `ordering` is "metis" (nested dissection) or "minimum-degree". MKL's memory is released when
    the solver is dropped or analyses another pattern.
    """

    def __init__(self, threads: int = 1, *, ordering: str = "metis") -> None:
        super().__init__(threads)
        self.ordering = checked_choice("ordering", ordering, _ORDERINGS)

    @classmethod
    def unavailable(cls) -> str | None:
        if platform.machine().lower() not in ("x86_64", "amd64"):
            return f"Intel MKL runs on x86-64 only, and this machine is {platform.machine()}"
        return import_failure("pypardiso", "run `pip install pypardiso`")

    def _analyze(self, pattern: BlockPattern) -> None:
        # The lower triangle by column is the upper triangle by row that PARDISO wants: sorted, and
        # with every diagonal entry stored.
        self._columns = CompressedColumns(*pattern.lower, self._dtype)
        self._handle = _Handle(self._columns, self.ordering, self.threads)
        self._handle.run(_ANALYSE)

    def _factor(self, values: Floats, diagonal: Floats) -> bool:
        self._columns.fill(values, diagonal)
        return self._handle.run(_FACTOR)

    def _solve(self, rhs: Floats) -> Floats:
        solution = np.empty_like(rhs)
        if not self._handle.run(_SOLVE, rhs, solution):
            raise BackendError("PARDISO met a zero pivot while solving: add damping")
        return solution


class _Handle:
    """One PARDISO instance, called directly.

    pypardiso's own methods analyse again for every factorisation, copy the indices on every call
    and refuse float32.
    """

    def __init__(self, columns: CompressedColumns, ordering: str, threads: int) -> None:
        import pypardiso

        self._mkl, self._threads = pypardiso.ps.libmkl, threads
        settings = np.zeros(_ARRAY_LENGTH, np.int32)  # zero means no scaling and no refinement
        settings[_NO_DEFAULTS] = 1
        settings[_ORDERING] = _ORDERINGS[ordering]
        settings[_SINGLE_PRECISION] = columns.data.dtype == np.float32
        settings[_ZERO_BASED] = 1
        # Indexing gives a function object of our own, free of pypardiso's argument types.
        self._call = self._mkl["pardiso"], np.zeros(_ARRAY_LENGTH, np.intp), settings, columns
        # At exit MKL may be half unloaded, and the memory goes with the process anyway.
        weakref.finalize(self, _pardiso, *self._call, _RELEASE).atexit = False

    def run(self, phase: int, rhs: Floats | None = None, solution: Floats | None = None) -> bool:
        """Run one phase; False if it met a pivot that is not positive."""
        previous = self._mkl.MKL_Set_Num_Threads_Local(self._threads)
        try:
            error = _pardiso(*self._call, phase, rhs, solution)
        finally:
            self._mkl.MKL_Set_Num_Threads_Local(previous)
        if error not in (0, _BAD_PIVOT):
            cause = _ERRORS.get(error, "see Intel's reference for `pardiso`")
            raise BackendError(f"PARDISO failed in phase {phase} with error {error}: {cause}")
        return error == 0


def _pardiso(
    function: Any,
    memory: Any,
    settings: Any,
    columns: CompressedColumns,
    phase: int,
    rhs: Floats | None = None,
    solution: Floats | None = None,
) -> int:
    error = ctypes.c_int32()
    one, silent = _integer(1), _integer(0)
    function(
        memory.ctypes,
        one,  # factors held
        one,  # which of them to use
        _integer(_POSITIVE_DEFINITE),
        _integer(phase),
        _integer(columns.size),
        columns.data.ctypes,
        columns.indptr.ctypes,
        columns.indices.ctypes,
        None,  # no permutation of our own
        one,  # right-hand sides
        settings.ctypes,
        silent,
        None if rhs is None else rhs.ctypes,
        None if solution is None else solution.ctypes,
        ctypes.byref(error),
    )
    return error.value


def _integer(value: int) -> Any:
    return ctypes.byref(ctypes.c_int32(value))
