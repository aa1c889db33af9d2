"""A problem's Python methods, as a native descent calls them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np

from arael_lm._blocks import BlockMatrix
from arael_lm._linalg.orthogonal import OrthogonalSolver
from arael_lm._linalg.system import checked_cost, checked_retract, read_bounds
from arael_lm._problem import JacobianProblem, LmProblem
from arael_lm.arrays import Doubles, Floats, Indices
from arael_lm.native import EPS, dense_places


class ProblemHost:
    """A `Host`."""

    def __init__(self, problem: LmProblem) -> None:
        self._problem = problem

    def cost(self, x: Doubles) -> float:
        return self._problem.cost(x)

    def linearize(self, x: Doubles) -> tuple[float, Doubles, Doubles, Sequence[Floats] | None]:
        gradient, hessian, padded, places = self._buffers
        cost = checked_cost(self._problem.linearize(x, gradient, hessian))
        return cost, gradient, padded.take(places), read_bounds(self._problem, x)

    def retract(self, x: Doubles, step: Doubles) -> Floats:
        return checked_retract(self._problem, x, step)

    def magnitudes(self, x: Doubles) -> Floats:
        return self._problem.magnitudes(x)

    def root(self, x: Doubles) -> tuple[Doubles, float]:
        with np.errstate(all="ignore"):
            self._orthogonal.linearize(x)
        return self._orthogonal.root, self._orthogonal.precision

    def inverse_root(self, damping: Doubles) -> Doubles | None:
        solver = self._orthogonal
        with np.errstate(all="ignore"):
            return solver.inverse_root if solver.factor(None, damping) else None

    @cached_property
    def _buffers(self) -> tuple[Doubles, BlockMatrix, Doubles, Indices]:
        pattern = self._problem.pattern
        padded = np.zeros(pattern.value_count + 1)
        hessian = BlockMatrix(pattern, padded[:-1])
        return np.zeros(pattern.size), hessian, padded, dense_places(pattern).ravel()

    @cached_property
    def _orthogonal(self) -> OrthogonalSolver:
        problem = self._problem
        return OrthogonalSolver(cast(JacobianProblem, problem), problem.pattern.size, EPS)
