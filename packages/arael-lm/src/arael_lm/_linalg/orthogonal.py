"""Solving the normal equations from a QR factorisation of `J`, which keeps twice the digits."""

from __future__ import annotations

from math import sqrt
from typing import cast

import numpy as np

from arael_lm._blocks import BlockMatrix
from arael_lm._problem import JacobianProblem, LmProblem
from arael_lm.arrays import Doubles, Floats

_ULPS = 500  # the rounding error allowed to a column of J
_NOISE_MARGIN = 30  # between one sample of the noise in J and a bound for it


def precision_of(problem: JacobianProblem, eps: float) -> float:
    """The error of a column of `J`, relative to its norm."""
    return max(problem.jacobian_precision or 0.0, _ULPS * eps)


class OrthogonalSolver:
    """Stands in for the back end, with `H = 2 R'R` for the triangle `R` of `J = QR`.

    These are the seminormal equations, and the iteration around them is the refinement that makes
    them as accurate as QR itself (Björck, 1987). Directions in which `J` is no more than its own
    error are left out, so that a singular system gets its shortest solution.
    """

    def __init__(self, problem: JacobianProblem, size: int, eps: float) -> None:
        self._problem, self._size = problem, size
        self.precision = precision_of(problem, eps)
        self._eps, self._is_measured = eps, problem.jacobian_precision is not None

    def linearize(self, x: Floats) -> None:
        self.root = self._root_at(x)
        if not self._is_measured:
            self.precision = max(self.precision, _NOISE_MARGIN * self._noise(x))
            self._is_measured = True

    def _root_at(self, x: Floats) -> Doubles:
        triangle: Doubles = np.zeros((0, self._size))
        for rows in self._problem.jacobian_rows(x):
            triangle = np.asarray(np.linalg.qr(np.vstack([triangle, rows]), "r"))
        return sqrt(2) * triangle

    def _noise(self, x: Floats) -> float:
        """How much rounding `x` changes the norm of a column of `J`, relatively.

        Far from the origin that is much more than the rounding of `J` itself, and it would pass for
        information about a free gauge. A change beyond half of the digits is a kink, and not noise.
        """
        problem = cast(LmProblem, self._problem)
        nudge = 2 * self._eps * problem.magnitudes(x) * np.cos(np.arange(self._size) ** 2)
        nudged = np.asarray(problem.retract(x, nudge.astype(x.dtype)), x.dtype)
        here, there = (np.linalg.norm(root, axis=0) for root in (self.root, self._root_at(nudged)))
        changes = np.abs(there - here) / np.where(here > 0, here, np.inf)
        return float(changes.max(initial=0, where=changes < sqrt(self._eps)))

    def factor(self, matrix: BlockMatrix | None, damping: Floats) -> bool:
        stacked = np.vstack([self.root, np.diag(np.sqrt(damping, dtype=np.float64))])
        norms = np.sqrt(np.einsum("ij,ij->j", stacked, stacked))
        if not np.isfinite(norms).all():
            return False
        norms[norms == 0] = 1
        _, values, directions = np.linalg.svd(stacked / norms, full_matrices=False)
        rank = np.count_nonzero(values > self.precision * values[0])
        self.inverse_root = directions[:rank] / values[:rank, None] / norms
        self.null_space: Doubles = directions[rank:]
        """Its rows are the directions that were left out, for columns of unit norm."""
        return True

    def solve(self, rhs: Floats) -> Floats:
        return np.asarray((self.inverse_root @ rhs) @ self.inverse_root, rhs.dtype)

    def multiply(self, matrix: BlockMatrix, vector: Floats) -> Floats:
        return np.asarray((self.root @ vector) @ self.root, vector.dtype)
