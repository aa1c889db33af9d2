"""Least squares on arael's minimiser, for a start from which continuation finds no path."""

from __future__ import annotations

import math
from typing import Any, cast

from arael_lm import EquationProblem, Iteration, LmConfig, RowSpace, minimize
from arael_lm.arrays import Doubles, Floats
from arael_sketch._solver.continuation import Outcome
from arael_sketch._solver.corrector import MOST_ROTATION, correct
from arael_sketch._solver.linear import Linearization
from arael_sketch._solver.system import System

_SLOW = 0.998  # of the cost is left by a step that gains next to nothing
_MOST_SLOW_STEPS = 8
_HOPELESS_DAMPING = 1e8
_SMALL, _LARGE = (
    LmConfig(
        method="minimum-norm",
        initial_lambda=1e-2,
        max_iters=limit,
        rel_precision=0.0,  # `_Equations.is_over` decides, by the sketch's own tolerance
        check_rank=False,
    )
    for limit in (200, 50)
)


class _Equations(EquationProblem):
    """With the weights of the start throughout, so that the cost is one function."""

    def __init__(self, system: System, start: Linearization) -> None:
        super().__init__(system.sparsity())
        self._system, self._slow_steps = system, 0
        self.accepted = self._latest = start
        self._weights = start.weights

    def equations(self, x: Floats) -> tuple[Floats, Any]:
        at = self._at(x)
        return at.residuals * at.weights, at.matrix

    def row_space(self, x: Floats) -> tuple[Doubles, RowSpace]:
        at = self._at(x)
        return at.residuals * at.weights, at.rows

    def cost(self, x: Floats) -> float:
        """A step that turns a line far is rejected, for it might change the branch."""
        if self._system.shapes.rotation(self.accepted.x, cast(Doubles, x)) > MOST_ROTATION:
            return math.inf
        at = self._at(x)
        return float(((at.residuals * at.weights) ** 2).sum())

    def retract(self, x: Floats, step: Floats) -> Floats:
        return self._system.advanced(cast(Doubles, x), cast(Doubles, step))

    def accept(self, x: Floats) -> None:
        self.accepted = self._at(x)

    def is_over(self, iteration: Iteration) -> bool:
        if iteration.accepted and iteration.cost_after > _SLOW * iteration.cost_before:
            self._slow_steps += 1
        is_stuck = self._slow_steps > _MOST_SLOW_STEPS or iteration.lam > _HOPELESS_DAMPING
        return is_stuck or self.accepted.error <= self._system.tolerance(self.accepted.x)

    def _at(self, x: Floats) -> Linearization:
        if x is not self._latest.x:
            self._latest = self._system.linearize(cast(Doubles, x)).weighted(self._weights)
        return self._latest


def descend(system: System, x: Doubles) -> Outcome:
    """It suits a start that is singular, or whose residuals cannot shrink evenly."""
    start = system.linearize(x)
    if system.width and system.tolerance(x) < start.error < math.inf:
        problem = _Equations(system, start)
        minimize(problem, x, _SMALL if system.is_small else _LARGE, callback=problem.is_over)
        x = problem.accepted.x
    if not system.linearize(x).error <= system.tolerance(x):
        return Outcome(False, x)
    polished = correct(system, x, x)
    return Outcome(True, polished.x if polished else x)
