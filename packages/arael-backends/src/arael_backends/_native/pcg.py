"""The iterative back end, for systems too large to factor."""

from __future__ import annotations

from ctypes import c_double, c_int64
from typing import Any

import numpy as np

from arael_backends._checked import checked_fraction, checked_integer, iteration_limit
from arael_backends._native.cholesky import Cholesky
from arael_backends._native.library import CPattern, kernels
from arael_backends._native.solver import NativeSolver
from arael_lm import BlockMatrix, BlockPattern
from arael_lm.arrays import Floats

_VALUES_PER_CALL = 10**8  # matrix values read before Python gets a chance to see an interrupt


class _BlockJacobi:
    """Inverts the diagonal blocks of matrices with one pattern."""

    def __init__(self, pattern: BlockPattern, dtype: np.dtype[Any]) -> None:
        diagonal = BlockPattern(pattern.sizes)
        shifts = pattern.value_ptr[pattern.col_ptr[:-1]] - diagonal.value_ptr[:-1]
        self._positions = np.arange(diagonal.value_count) + np.repeat(shifts, pattern.sizes**2)
        self._cholesky = Cholesky(diagonal, dtype, "natural")

    def invert(self, values: Floats, threads: int) -> BlockMatrix | None:
        definite = self._cholesky.factor(values[self._positions], None, threads)
        return self._cholesky.selected_inverse() if definite else None


class PcgSolver(NativeSolver):
    """Conjugate gradients, preconditioned by the inverses P of the diagonal blocks.

    `solve` stops once the residual has shrunk by `tolerance` in the norm of P, after
    `max_iterations` (by default twice the number of unknowns, and at least 100), or on negative
    curvature. It always returns a descent direction; `converged` and `iterations` describe it.
    `factor` fails only on a value that is not finite or a diagonal block that is not definite.
    """

    direct = False

    def __init__(
        self, threads: int = 1, *, tolerance: float = 1e-6, max_iterations: int | None = None
    ) -> None:
        super().__init__(threads)
        self.tolerance = checked_fraction("tolerance", tolerance)
        if max_iterations is not None:
            max_iterations = checked_integer("max_iterations", max_iterations, 1)
        self.max_iterations = max_iterations
        self.converged, self.iterations = False, 0

    @property
    def matrix(self) -> BlockMatrix:
        """The last matrix that was factored, with its damping."""
        return self._system[0]

    def _analyze(self, pattern: BlockPattern) -> None:
        self._jacobi = _BlockJacobi(pattern, self._dtype)

    def _factor(self, values: Floats, diagonal: Floats) -> bool:
        vars(self).pop("_system", None)  # frees the last copy before the next is made
        matrix = BlockMatrix(self._analysed_pattern(), self._with_diagonal(values, diagonal))
        preconditioner = self._jacobi.invert(matrix.values, self.threads)
        if preconditioner is not None:
            self._system = matrix, preconditioner
        return preconditioner is not None

    def _solve(self, rhs: Floats) -> Floats:
        matrix, preconditioner = self._system
        scale = np.abs(rhs).max() or 1  # a unit residual keeps the iteration clear of underflow
        residual: Floats = rhs / scale
        steepest = self.multiply(preconditioner, residual)
        threshold = self.tolerance**2 * float(np.sum(residual * steepest, dtype=np.float64))
        x, direction, energy = np.zeros_like(rhs), np.zeros_like(rhs), c_double(np.inf)
        system = [part for m in self._system for part in (CPattern(m.pattern), m.values)]
        limit = iteration_limit(self.max_iterations, len(rhs))
        iterate = kernels(self._dtype).pcg
        self.converged, self.iterations = False, 0
        while not self.converged and self.iterations < limit:
            batch = min(limit - self.iterations, _VALUES_PER_CALL // matrix.values.size + 1)
            remaining = c_int64(batch)
            self.converged = bool(
                iterate(*system, x, residual, direction, energy, threshold, remaining)
            )
            self.iterations += batch - remaining.value
            if remaining.value:
                break
        solution: Floats = (x if self.iterations else steepest) * scale
        return solution
