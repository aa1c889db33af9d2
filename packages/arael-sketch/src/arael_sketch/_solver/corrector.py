"""Returning to the equations after a step along them, by undamped minimum-norm steps."""

from __future__ import annotations

import math
from typing import Any, cast

import numpy as np

from arael_lm import EquationProblem, Iteration, LmConfig, RowSpace, descend
from arael_lm.arrays import Doubles, Floats
from arael_sketch._solver.linear import Linearization
from arael_sketch._solver.system import System

MOST_ROTATION = 0.3  # radians in one step
_MOST_CORRECTED_ROTATION = 1.5 * MOST_ROTATION
_MOST_CORRECTION = 0.5  # of the predicted step; a longer one may be heading for another branch
_CONTRACTION = 0.6  # Newton's method still reaches 1/4 at a double root, and 1/2 at a kink
_ROUNDING = 4e-16  # of the largest coordinate
_NEWTON = LmConfig(
    method="minimum-norm",
    initial_lambda=0.0,
    max_iters=60,  # enough to gain every digit at the slowest rate that is accepted
    rel_precision=0.0,  # `_Correction.is_over` decides
    check_rank=False,
)


def correct(
    system: System, origin: Doubles, x: Doubles, goal: Doubles | float = 0.0
) -> Linearization | None:
    """The point near `x`, a step from `origin`, where the residuals are `goal`.

    None if the way there strays or stalls.
    """
    if system.shapes.rotation(origin, x) > _MOST_CORRECTED_ROTATION:
        return None
    reached = start = _Excess(system, x, goal)
    if not start.is_rounding and start.error < math.inf:
        problem = _Correction(system, origin, start, goal)
        descend(problem, start.at.x, _NEWTON, problem.is_over)
        reached = problem.accepted
        if reached.magnitude < _ROUNDING * start.magnitude:  # no tolerance is left at the origin
            reached = min(reached, _Excess(system, 0 * x, goal), key=lambda excess: excess.error)
    holds = reached.is_rounding or reached.error <= system.tolerance(reached.at.x)
    return reached.at if holds else None


class _Excess:
    """How far the residuals at one point are from their goal, as lengths."""

    def __init__(self, system: System, x: Doubles, goal: Doubles | float) -> None:
        self.at = at = system.linearize(x)
        self.lengths = system.wrapped(at.residuals - goal) * at.weights
        self.error = float(np.abs(self.lengths).max(initial=0))
        self.magnitude = float(np.abs(x).max())
        self.is_rounding = self.error <= _ROUNDING * self.magnitude


class _Correction(EquationProblem):
    """The cost is infinite wherever a step has strayed or has gained too little."""

    def __init__(
        self, system: System, origin: Doubles, start: _Excess, goal: Doubles | float
    ) -> None:
        super().__init__(start.at.matrix)
        self._system, self._origin, self._goal = system, origin, goal
        self._allowance = _MOST_CORRECTION * float(np.linalg.norm(start.at.x - origin))
        self.accepted = self._trial = start

    def equations(self, x: Floats) -> tuple[Floats, Any]:
        return self.accepted.lengths, self.accepted.at.matrix

    def row_space(self, x: Floats) -> tuple[Doubles, RowSpace]:
        return self.accepted.lengths, self.accepted.at.rows

    def retract(self, x: Floats, step: Floats) -> Floats:
        return self._system.advanced(cast(Doubles, x), cast(Doubles, step))

    def cost(self, x: Floats) -> float:
        if x is not self.accepted.at.x:
            if self._strays(cast(Doubles, x)):
                return math.inf
            self._trial = _Excess(self._system, cast(Doubles, x), self._goal)
            if not self._trial.error < _CONTRACTION * self.accepted.error:
                return math.inf
        return float(self._trial.lengths @ self._trial.lengths)

    def accept(self, x: Floats) -> None:
        self.accepted = self._trial

    def is_over(self, iteration: Iteration) -> bool:
        """A failure is not retried, because a shorter step along the equations is the remedy."""
        return not iteration.accepted or self.accepted.is_rounding

    def _strays(self, x: Doubles) -> bool:
        system = self._system
        beyond = np.linalg.norm(x - self.accepted.at.x) - self._allowance
        if beyond > 0 and beyond > system.tolerance(x):
            return True
        return system.shapes.rotation(self._origin, x) > _MOST_CORRECTED_ROTATION
