"""The distance from a handle to the pointer, minimised over the states that satisfy a system."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, cast

import numpy as np

from arael_lm import EquationProblem, Iteration, LmConfig, MinimumNormSolver, RowSpace, descend
from arael_lm.arrays import Doubles, Floats
from arael_sketch._solver.corrector import MOST_ROTATION, correct
from arael_sketch._solver.linear import Linearization
from arael_sketch._solver.shapes import COLLAPSING
from arael_sketch._solver.system import System

_FLAT = 1e-4  # of its size at the start
_MOST_ANGLE_ERROR = 1e-11  # radians
_IMMOBILE = 1e-13  # the compliance of a handle that cannot move
_ARRIVED = 1e-3  # of the tolerance
_ROUNDING = 1e-15  # of the largest coordinate
_MOST_OVERSHOOT = 20  # times the Gauss-Newton step, where the curvature is negative


@dataclass(frozen=True)
class Handle:
    """The columns that the pointer pulls, and where to."""

    columns: list[int]
    goal: Doubles

    def gap(self, x: Doubles) -> Doubles:
        return self.goal - x[self.columns]

    def distance(self, x: Doubles) -> float:
        return float(np.linalg.norm(self.gap(x)))


class _Halving:
    """With J = I the step is the full one over `1 + lam`. It halves, or doubles up to the full."""

    min_gain_ratio = 0.0

    def after_success(self, lam: float, gain_ratio: float) -> float:
        return max((lam - 1) / 2, 0.0)

    def after_failure(self, lam: float, failures: int, cutoff: float) -> float:
        return 2 * lam + 1


_SMALL, _LARGE = (
    LmConfig(
        method="minimum-norm",
        damping=_Halving(),
        initial_lambda=0.0,
        max_iters=limit,
        rel_precision=0.0,  # `_Pull.is_over` decides, by the sketch's own tolerance
        check_rank=False,
    )
    for limit in (300, 60)
)


def approach(system: System, start: Linearization, handle: Handle) -> Linearization:
    """The state nearest to the pointer that can be reached from `start` without a jump."""
    problem = _Pull(system, start, handle)
    if not problem.has_ended:
        descend(problem, start.x, _SMALL if system.is_small else _LARGE, problem.is_over)
    return problem.here


class _Pull(EquationProblem):
    """Least squares on the manifold of solutions, with the corrector as its retraction.

    A step has an entry for each principal direction in which the handle can move. The entries are
    scaled so that the Hessian of the model is the identity. That Hessian includes the curvature of
    the manifold, as the last trial measured it.
    """

    def __init__(self, system: System, start: Linearization, handle: Handle) -> None:
        columns = handle.columns
        super().__init__(_identity(len(columns))[0])
        self._system, self._handle, self._origin = system, handle, start.x
        self._pulls = np.zeros((system.width, len(columns)))
        self._pulls[columns, np.arange(len(columns))] = system.column_scale[columns]
        self._most_angle_error = max(_MOST_ANGLE_ERROR, system.angle_error(start))
        self._curvature = 0.0
        self._trial: Linearization | None = start
        self.accept(start.x)

    def accept(self, x: Floats) -> None:
        self.here = here = cast(Linearization, self._trial)
        self._gap, self._precision = self._handle.gap(here.x), self._system.tolerance(here.x)
        self.has_ended = bool(np.abs(self._gap).max() <= _ARRIVED * self._precision)
        if not self.has_ended:
            motions = here.rows.null_space_part(self._pulls)
            compliance, axes = np.linalg.eigh(motions.T @ motions)
            mobile = compliance > _IMMOBILE
            self._compliance = np.where(mobile, compliance, 1.0)
            self._motions, self._principal_gap = motions @ axes, mobile * (self._gap @ axes)

    def equations(self, x: Floats) -> tuple[Floats, Any]:
        return self.row_space(x)[0], _identity(len(self._gap))[0]

    def row_space(self, x: Floats) -> tuple[Doubles, RowSpace]:
        compliance = self._compliance
        response = np.maximum(compliance + self._curvature, compliance / _MOST_OVERSHOOT)
        self._scale = 1 / np.sqrt(compliance * response)
        return -self._scale * compliance * self._principal_gap, _identity(len(compliance))[1]

    def retract(self, x: Floats, step: Floats) -> Floats:
        system, here = self._system, self.here
        motion = self._motions @ (self._scale * step)
        moved = system.advanced(here.x, motion)
        advance = (moved - here.x)[self._handle.columns]
        self._trial = None
        is_hidden = advance @ self._gap <= _ROUNDING * (self._gap @ self._gap)  # from the cost
        if is_hidden or not np.abs(advance).max() > self._precision:
            self.has_ended = True
        elif system.shapes.rotation(here.x, moved) <= MOST_ROTATION:
            reached = correct(system, here.x, moved)
            if reached is not None and self._is_sound(reached):
                self._measure(reached, motion, advance)
                return reached.x
        return moved

    def cost(self, x: Floats) -> float:
        if self._trial is None:
            return math.inf
        gap = self._handle.gap(cast(Doubles, x))
        return float(gap @ gap)

    def is_over(self, iteration: Iteration) -> bool:
        return self.has_ended

    def _measure(self, reached: Linearization, motion: Doubles, advance: Doubles) -> None:
        """The curvature accounts for what the step gained less than a straight one would."""
        gap = self._gap
        if advance @ gap <= _ROUNDING * math.sqrt(gap @ gap) * np.abs(reached.x).max():
            self.here, self.has_ended = reached, True  # rounding hides any further gain
            return
        actual = (reached.x - self.here.x)[self._handle.columns]
        shortfall = advance @ (2 * gap - advance) - actual @ (2 * gap - actual)
        self._trial, self._curvature = reached, float(shortfall / (motion @ motion))

    def _is_sound(self, at: Linearization) -> bool:
        shapes, origin = self._system.shapes, self._origin
        if shapes.shrunk(origin, at.x, COLLAPSING) and (
            shapes.collapsed(origin, at.x) or shapes.shrunk(origin, at.x, _FLAT)
        ):
            return False
        return self._system.angle_error(at) <= self._most_angle_error


@lru_cache(maxsize=8)
def _identity(size: int) -> tuple[Doubles, RowSpace]:
    matrix = np.eye(size)
    return matrix, MinimumNormSolver().at(matrix)
