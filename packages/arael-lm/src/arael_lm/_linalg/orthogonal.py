"""Solving the normal equations from a QR factorisation of `J`, which keeps twice the digits."""

from __future__ import annotations

from math import sqrt

import numpy as np

from arael_lm._blocks import BlockMatrix
from arael_lm._problem import JacobianProblem
from arael_lm.arrays import Doubles, Floats

_ULPS = 500  # the rounding error allowed to a column of J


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
        self._precision = precision_of(problem, eps)

    def linearize(self, x: Floats) -> None:
        triangle: Doubles = np.zeros((0, self._size))
        for rows in self._problem.jacobian_rows(x):
            triangle = np.asarray(np.linalg.qr(np.vstack([triangle, rows]), "r"))
        self.root: Doubles = sqrt(2) * triangle

    def factor(self, matrix: BlockMatrix | None, damping: Floats) -> bool:
        stacked = np.vstack([self.root, np.diag(np.sqrt(damping, dtype=np.float64))])
        norms = np.sqrt(np.einsum("ij,ij->j", stacked, stacked))
        if not np.isfinite(norms).all():
            return False
        norms[norms == 0] = 1
        _, values, directions = np.linalg.svd(stacked / norms, full_matrices=False)
        rank = np.count_nonzero(values > self._precision * values[0])
        self.inverse_root = directions[:rank] / values[:rank, None] / norms
        self.null_space: Doubles = directions[rank:]
        """Its rows are the directions that were left out, for columns of unit norm."""
        return True

    def solve(self, rhs: Floats) -> Floats:
        return np.asarray((self.inverse_root @ rhs) @ self.inverse_root, rhs.dtype)

    def multiply(self, matrix: BlockMatrix, vector: Floats) -> Floats:
        return np.asarray((self.root @ vector) @ self.root, vector.dtype)
