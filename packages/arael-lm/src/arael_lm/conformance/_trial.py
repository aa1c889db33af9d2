"""Making test systems, and judging what a solver does with them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from arael_lm._blocks import BlockMatrix, BlockPattern
from arael_lm._solver import LmSolver
from arael_lm.arrays import Floats

# Cholesky's forward error is a modest multiple of eps times the scaled condition number.
_DIRECT_ERROR_MULTIPLE = 20
_ITERATIVE_ERROR = 1e-3  # enough for an inexact Newton step


class ConformanceError(AssertionError):
    """A back end breaks the contract of `LmSolver`."""


@dataclass
class Trial:
    """Seeded systems, and the demands made of a solver on them."""

    make_solver: Callable[[], LmSolver]
    dtype: np.dtype[Any]
    limits: np.finfo[Any]
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def solver(self, pattern: BlockPattern) -> LmSolver:
        solver = self.make_solver()
        solver.analyze(pattern, self.dtype)
        return solver

    def matrix(self, pattern: BlockPattern, smallest: float = 0.1, decades: int = 0) -> BlockMatrix:
        """A unit diagonal and this `smallest` eigenvalue, then unknowns scaled over `decades`."""
        coupling = BlockMatrix(pattern, self.rng.normal(size=pattern.value_count)).to_dense()
        np.fill_diagonal(coupling, 0)
        if coupling.any():
            coupling *= (smallest - 1) / np.linalg.eigvalsh(coupling)[0]
        scale = 10 ** self.rng.uniform(-decades / 2, decades / 2, pattern.size)
        return self.stored(pattern, (coupling + np.eye(pattern.size)) * np.outer(scale, scale))

    def stored(self, pattern: BlockPattern, dense: Any) -> BlockMatrix:
        return BlockMatrix.from_dense(pattern, np.asarray(dense, self.dtype))

    def vector(self, size: int) -> Floats:
        return self.rng.normal(size=size).astype(self.dtype)

    def solves(
        self, solver: LmSolver, what: str, matrix: BlockMatrix, damping: Floats | None = None
    ) -> None:
        require(solver.factor(matrix, damping), f"factor() refused {what}")
        dense = matrix.to_dense().astype(np.float64)
        if damping is not None:
            dense += np.diag(damping)
        scale = np.sqrt(dense.diagonal())
        dense /= np.outer(scale, scale)
        eigenvalues = np.linalg.eigvalsh(dense)
        condition = eigenvalues[-1] / eigenvalues[0]
        rounding = _DIRECT_ERROR_MULTIPLE * float(self.limits.eps) * condition
        allowed = rounding if is_direct(solver) else _ITERATIVE_ERROR
        methods = ["solve", "solve"]  # a factorisation serves any number of solves
        if hasattr(solver, "factor_and_solve"):
            methods += ["factor_and_solve", "solve"]
        for method in methods:
            rhs = (self.vector(len(scale)) * scale).astype(self.dtype)
            expected = np.linalg.solve(dense, rhs / scale)
            system = () if method == "solve" else (matrix, damping)
            found = self._returned(method, getattr(solver, method)(*system, rhs), rhs) * scale
            error = np.linalg.norm(found - expected) / np.linalg.norm(expected)
            failure = f"{method}(): the error on {what} is {error:.1e}, over {allowed:.1e}"
            require(error <= allowed, failure)

    def solution(self, solver: LmSolver, rhs: Floats) -> Floats:
        return self._returned("solve", solver.solve(rhs), rhs)

    def _returned(self, method: str, x: Floats, rhs: Floats) -> Floats:
        require(
            isinstance(x, np.ndarray) and (x.shape, x.dtype) == (rhs.shape, self.dtype),
            f"{method}() must return a {self.dtype} array of shape {rhs.shape}, got "
            f"{getattr(x, 'dtype', type(x).__name__)} of shape {np.shape(x)}",
        )
        return x

    def refuses(
        self, what: str, matrix: BlockMatrix, damping: Floats | None = None, *, hidden: bool = False
    ) -> None:
        """Demand failure and then recovery, of a new solver and of one that has just succeeded."""
        solver = self.solver(matrix.pattern)
        for _ in range(2):
            if solver.factor(matrix, damping):
                require(hidden and not is_direct(solver), f"factor() accepted {what}")
                rhs = self.vector(matrix.pattern.size)
                x = self.solution(solver, rhs)
                require(np.isfinite(x).all() and rhs @ x > 0, f"no descent direction on {what}")
            elif fused := getattr(solver, "factor_and_solve", None):
                answer = fused(matrix, damping, self.vector(matrix.pattern.size))
                require(answer is None, f"factor_and_solve() accepted {what}")
            self.solves(solver, f"a good matrix after {what}", self.matrix(matrix.pattern))


def is_direct(solver: LmSolver) -> bool:
    return bool(getattr(solver, "direct", True))


def require(condition: object, failure: str) -> None:
    if not condition:
        raise ConformanceError(failure)
