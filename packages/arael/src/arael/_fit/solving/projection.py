"""Variable projection: a problem in which the linear unknowns always take their best values."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from arael._fit.solving.parameters import clipped
from arael._fit.solving.problem import Problem
from arael_lm import Iteration
from arael_lm.arrays import Doubles

_NEGLIGIBLE = 1e-150  # a column whose squares are about to underflow
_RANK_TOLERANCE = 1e-13


class Projected:
    """`problem` in its nonlinear unknowns alone, with Kaufman's Jacobian.

    This removes the long curved valleys along which an amplitude makes up for a rate.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._linear = problem, problem.linear
        self.curved = [j for j in range(problem.size) if j not in self._linear]
        self.count, self.precision, self.noise = problem.count, problem.precision, problem.noise
        self.bounds = problem.bounds
        if self.bounds is not None:
            self.bounds = self.reduced(self.bounds[0]), self.reduced(self.bounds[1])
        self._last: tuple[list[float], Doubles] | None = None

    def reduced(self, x: list[float]) -> list[float]:
        return [x[j] for j in self.curved]

    def completed(self, x: list[float]) -> list[float]:
        """All unknowns of the problem."""
        full = np.zeros(self._problem.size)
        full[self.curved] = x
        if self._linear:
            triangle = self._problem.triangle(full.tolist())
            full[self._linear] = _solve(triangle[:, self._linear], triangle[:, -1:])[:, 0]
        return clipped(full.tolist(), self._problem.bounds)

    def cost(self, x: list[float]) -> float:
        cost, gram = self._problem.gram(self.completed(x))
        return cost if gram.trace() < math.inf else math.inf

    def gram(self, x: list[float]) -> tuple[float, Doubles]:
        triangle = self._problem.triangle(self.completed(x))
        basis, rest = triangle[:, self._linear], triangle[:, [*self.curved, -1]]
        if self._linear:
            rest[:, :-1] -= basis @ _solve(basis, rest[:, :-1])
        self._last = x, rest
        gram = rest.T @ rest
        return float(gram[-1, -1]), gram

    def gram_tasks(self) -> None:
        return None

    def translate(self, record: Iteration) -> Iteration:
        """An iteration in all unknowns of the problem. The linear ones take no steps."""
        step = None
        if record.step is not None:
            step = np.zeros(self._problem.size)
            step[self.curved] = record.step
        return replace(record, x=np.array(self.completed(record.x.tolist())), step=step)

    def triangle(self, x: list[float]) -> Doubles:
        if self._last is None or self._last[0] != x:
            self.gram(x)
            return self.triangle(x)
        return np.asarray(np.linalg.qr(self._last[1], "r"))


def _solve(matrix: Doubles, targets: Doubles) -> Doubles:
    """Least squares on normalised columns; NaN if there is anything but finite numbers."""
    if not np.isfinite(matrix.sum() + targets.sum()):
        return np.full((matrix.shape[1], targets.shape[1]), np.nan)
    sizes = np.abs(matrix).max(axis=0)
    sizes[sizes < _NEGLIGIBLE] = np.inf
    solution: Doubles = (
        np.linalg.lstsq(matrix / sizes, targets, _RANK_TOLERANCE)[0] / sizes[:, None]
    )
    return solution
