"""The supernodal Cholesky factorisation of the C library, and the back ends built on it."""

from __future__ import annotations

import weakref
from typing import Any

import numpy as np

from arael_backends._native.library import CPattern, kernels, library
from arael_backends._native.ordering import ORDERINGS
from arael_backends._native.solver import NativeSolver
from arael_lm import BackendError, BlockMatrix, BlockPattern
from arael_lm.arrays import Floats, allocate


class Cholesky:
    """A plan and the factor's values. It trusts its arrays to have the pattern's lengths."""

    def __init__(self, pattern: BlockPattern, dtype: np.dtype[Any], ordering: str) -> None:
        self._pattern, self._dtype = pattern, dtype
        self._kernels = kernels(dtype)
        method = ORDERINGS.index(ordering)
        self._plan = library().arael_analyze(CPattern(pattern), method, self._kernels.lanes)
        # At exit a daemon thread may still be using the plan.
        weakref.finalize(self, library().arael_free_plan, self._plan).atexit = False
        self.operations = round(self._plan.contents.operations)
        self.factor_size: int = self._plan.contents.factor_size
        self.useful_threads: int = self._plan.contents.useful_threads
        self._factor = self._new_storage()

    def factor(
        self,
        values: Floats,
        damping: Floats | None,
        threads: int,
        rhs: Floats | None = None,
        solution: Floats | None = None,
    ) -> bool:
        """Given `rhs`, it also writes `solution`."""
        arrays = values, damping, self._factor, rhs, solution
        return bool(self._kernels.factor(self._plan, *arrays, min(threads, self.useful_threads)))

    def solve(self, rhs: Floats, threads: int) -> Floats:
        solution = np.empty_like(rhs)
        self._kernels.solve(
            self._plan, self._factor, rhs, solution, min(threads, self.useful_threads)
        )
        return solution

    def selected_inverse(self) -> BlockMatrix:
        values = np.empty(self._pattern.value_count, self._dtype)
        self._kernels.selected_inverse(self._plan, self._factor, self._new_storage(), values)
        return BlockMatrix(self._pattern, values)

    def _new_storage(self) -> Floats:
        return allocate(self.factor_size, self._dtype)


class CholeskySolver(NativeSolver):
    """A direct back end; each subclass chooses the order of elimination."""

    ordering: str

    @property
    def operations(self) -> int:
        """The floating-point operations of one factorisation, known after `analyze`."""
        return self._cholesky.operations if self._analysed_pattern().size else 0

    @property
    def factor_size(self) -> int:
        """The number of values that the factor stores, padding included."""
        return self._cholesky.factor_size if self._analysed_pattern().size else 0

    def factor(self, matrix: BlockMatrix, damping: Floats | None = None) -> bool:
        if not self._is_analysed(matrix):
            return super().factor(matrix, damping)
        return self._factor_unchecked(matrix, damping)

    def factor_and_solve(
        self, matrix: BlockMatrix, damping: Floats | None, rhs: Floats
    ) -> Floats | None:
        """`factor`, then `solve` if that succeeds, with one pass over the factor fewer."""
        if not self._is_analysed(matrix):
            return self.solve(rhs) if self.factor(matrix, damping) else None
        rhs = self._vector("rhs", rhs)
        solution = np.empty_like(rhs)
        return solution if self._factor_unchecked(matrix, damping, rhs, solution) else None

    def selected_inverse(self) -> BlockMatrix:
        """The inverse of the last factored matrix, damping included, at the pattern's blocks."""
        if not self._factored:
            raise BackendError("selected_inverse() needs the last factor() to have returned True")
        pattern = self._analysed_pattern()
        if not pattern.size:
            return BlockMatrix.zeros(pattern, self._dtype)
        return self._cholesky.selected_inverse()

    def _is_analysed(self, matrix: BlockMatrix) -> bool:
        values = matrix.values
        return matrix.pattern is self._pattern and values.dtype == self._dtype and values.size > 0

    def _factor_unchecked(
        self, matrix: BlockMatrix, damping: Floats | None, *sides: Floats
    ) -> bool:
        """It needs no pass over the values: whatever is not finite reaches a pivot."""
        shift = None if damping is None else self._vector("damping", damping)
        self._factored = False
        self._factored = self._cholesky.factor(matrix.values, shift, self.threads, *sides)
        return self._factored

    def _analyze(self, pattern: BlockPattern) -> None:
        self._cholesky = Cholesky(pattern, self._dtype, self.ordering)

    def _factor(self, values: Floats, diagonal: Floats) -> bool:
        return self._cholesky.factor(self._with_diagonal(values, diagonal), None, self.threads)

    def _solve(self, rhs: Floats) -> Floats:
        return self._cholesky.solve(rhs, self.threads)
