"""SuiteSparse's CHOLMOD, through either generation of scikit-sparse."""

from __future__ import annotations

import ctypes
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any

import numpy as np

from arael_backends._checked import CheckedSolver, checked_choice, import_failure
from arael_backends._external.compressed import CompressedColumns
from arael_backends._external.settings import Setting, blas_threads
from arael_lm import BackendError, BlockPattern
from arael_lm.arrays import Floats

_MODULE = "sksparse.cholmod"
_OPENMP_TEAM = 4  # compiled into CHOLMOD, whatever the machine or OMP_NUM_THREADS says


class CholmodSolver(CheckedSolver):
    """CHOLMOD's sparse Cholesky factorisation. Its supernodal module is under the GPL.

    `mode` is "simplicial", "supernodal" or "auto", which leaves the choice to CHOLMOD. `ordering`
    is "amd", "metis", "nesdis", "natural" or "default" (AMD, then METIS if the fill is heavy).
    scikit-sparse 0.4 computes in float64 only; 0.5 computes in the matrix's precision.
    """

    def __init__(self, threads: int = 1, *, mode: str = "auto", ordering: str = "default") -> None:
        super().__init__(threads)
        self.mode = checked_choice("mode", mode, ("auto", "simplicial", "supernodal"))
        self.ordering = checked_choice(
            "ordering", ordering, ("default", "amd", "metis", "nesdis", "natural")
        )

    @classmethod
    def unavailable(cls) -> str | None:
        return import_failure(
            _MODULE,
            "install SuiteSparse (`apt install libsuitesparse-dev` or `brew install suitesparse`), "
            "then `pip install scikit-sparse`, or `pip install scikit-sparse==0.4.16` where "
            "SuiteSparse is older than 7.4, as on Debian 12",
        )

    def _analyze(self, pattern: BlockPattern) -> None:
        from sksparse import cholmod

        api = _Since05 if hasattr(cholmod, "CholeskyFactor") else _Before05
        dtype = self._dtype if api is _Since05 else np.float64
        self._columns = CompressedColumns(*pattern.lower, dtype)
        try:
            self._cholesky = api(cholmod, self._columns.to_scipy(), self.mode, self.ordering)
        except cholmod.CholmodError as error:
            raise BackendError(
                f"CHOLMOD cannot analyse with mode={self.mode!r}, ordering={self.ordering!r}: "
                f"{error}"
            ) from error

    def _factor(self, values: Floats, diagonal: Floats) -> bool:
        from sksparse import cholmod

        self._columns.fill(values, diagonal)
        openmp = _serial_openmp() if self.threads < _OPENMP_TEAM else nullcontext()
        try:
            with blas_threads(_MODULE, self.threads), openmp:
                return self._cholesky.factor()
        except cholmod.CholmodNotPositiveDefiniteError:
            return False
        except cholmod.CholmodError as error:
            raise BackendError(f"CHOLMOD cannot factor this system: {error}") from error

    def _solve(self, rhs: Floats) -> Floats:
        with blas_threads(_MODULE, self.threads):
            return self._cholesky.solve(rhs)


class _Before05:
    """The interface of scikit-sparse 0.4."""

    def __init__(self, cholmod: Any, matrix: Any, mode: str, ordering: str) -> None:
        self._matrix = matrix
        self._factor = cholmod.analyze(matrix, mode=mode, ordering_method=ordering)

    def factor(self) -> bool:
        self._factor.cholesky_inplace(self._matrix)
        # The simplicial form is L D L', which CHOLMOD completes for indefinite matrices too.
        return bool((self._factor.D() > 0).all())

    def solve(self, rhs: Floats) -> Floats:
        solution: Floats = self._factor.solve_A(rhs)
        return solution


class _Since05:
    """The interface of scikit-sparse 0.5."""

    def __init__(self, cholmod: Any, matrix: Any, mode: str, ordering: str) -> None:
        self._matrix, self._warning = matrix, cholmod.CholmodWarning
        self._factor = cholmod.CholeskyFactor(
            matrix, lower=True, order=ordering, supernodal_mode=mode
        )

    def factor(self) -> bool:
        printer = _printer()
        with printer.overridden(None) if printer else nullcontext():
            self._factor.factorize(self._matrix, ldl=False)  # L L' stops at a negative pivot
        return bool(self._factor.rcond > 0)  # zero after a NaN pivot

    def solve(self, rhs: Floats) -> Floats:
        with warnings.catch_warnings():
            # It warns of any wide range of pivots, which mixed units alone produce.
            warnings.simplefilter("ignore", self._warning)
            solution: Floats = self._factor.solve(rhs if rhs.flags.writeable else rhs.copy())
        return solution


@cache
def _linked() -> ctypes.CDLL:
    """The extension module, whose symbols include those of the libraries that it links."""
    from sksparse import cholmod

    return ctypes.CDLL(cholmod.__file__)


@contextmanager
def _serial_openmp() -> Iterator[None]:
    """Keep this thread's OpenMP regions serial. A thread limit would not bind a fixed team."""
    openmp = _linked()
    if not hasattr(openmp, "omp_set_max_active_levels"):
        yield
        return
    levels = openmp.omp_get_max_active_levels()
    openmp.omp_set_max_active_levels(0)
    try:
        yield
    finally:
        openmp.omp_set_max_active_levels(levels)


@cache
def _printer() -> Setting | None:
    """The function through which SuiteSparse 7 prints a warning for each indefinite matrix."""
    if not hasattr(_linked(), "SuiteSparse_config_printf_func_set"):
        return None
    read = _linked().SuiteSparse_config_printf_func_get
    write = _linked().SuiteSparse_config_printf_func_set
    read.restype = ctypes.c_void_p
    write.restype, write.argtypes = None, [ctypes.c_void_p]
    return Setting(read, write)
