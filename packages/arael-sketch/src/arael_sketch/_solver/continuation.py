"""Solving by moving there gradually.

The residuals shrink together from their starting values to zero, and the geometry follows in steps
that turn nothing far. A solution thus stays on its branch however large the change is.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from arael_lm.arrays import Doubles
from arael_sketch._solver.linear import Linearization
from arael_sketch._solver.system import System

MOST_ROTATION = 0.3  # radians in one step
_MOST_CORRECTED_ROTATION = 1.5 * MOST_ROTATION
_MOST_CORRECTION = 0.5  # of the predicted step; a longer one may be heading for another branch
_MOST_STRIDES, _MOST_STRIDES_IF_LARGE = 300, 120
_MOST_MIDPOINTS = 8
_MOST_NEWTON_STEPS = 60  # enough to gain every digit at the slowest rate that is accepted
_LEAST_STRIDE = 1e-10  # of the whole way
_STRIDE_GROWTH = 1.5
_INCONSISTENT = 1e-2  # the share of the residuals that no step can remove
_STRAIGHT = 1e-4  # radians; a step that turns less needs no midpoint rule
_SETTLED_MIDPOINT = 1e-5  # of the step
_CONTRACTION = 0.6  # Newton's method still reaches 1/4 at a double root, and 1/2 at a kink
_ROUNDING = 4e-16  # of the largest coordinate


class Outcome(NamedTuple):
    solved: bool
    x: Doubles


def follow(system: System, start: Doubles | None = None) -> Outcome:
    """Where the path from the present geometry ends: at a solution, or where it is blocked."""
    here = system.linearize(system.start() if start is None else start)
    initial, left, stride = here.residuals, 1.0, 1.0
    if not math.isfinite(here.error) or _is_inconsistent(here):
        return Outcome(False, here.x)
    for _ in range(_MOST_STRIDES if system.is_small else _MOST_STRIDES_IF_LARGE):
        stride = min(stride, left)
        goal = (left - stride) * initial
        predicted = _predict(system, here, -stride * initial)
        reached = None if predicted is None else correct(system, here.x, predicted, goal)
        if reached is None:
            stride /= 2
            if stride < _LEAST_STRIDE:
                break
        elif stride == left:
            return Outcome(True, reached.x)
        else:
            here, left = reached, left - stride
            stride *= _STRIDE_GROWTH
    return Outcome(False, here.x)


def _is_inconsistent(here: Linearization) -> bool:
    wanted = here.residuals * here.weights
    missed = here.matrix @ here.step(here.residuals) - wanted
    return bool(np.linalg.norm(missed) > _INCONSISTENT * np.linalg.norm(wanted))


def _predict(system: System, here: Linearization, change: Doubles) -> Doubles | None:
    """The midpoint rule, under which a line that only has to turn keeps its length."""
    x = system.advanced(here.x, here.step(change))
    rotation = system.shapes.rotation(here.x, x)
    if rotation > MOST_ROTATION:
        return None
    if rotation < _STRAIGHT:
        return x
    for _ in range(_MOST_MIDPOINTS if system.is_small else 1):
        previous, x = x, system.advanced(here.x, system.linearize((here.x + x) / 2).step(change))
        if not np.abs(x - previous).max() > _SETTLED_MIDPOINT * np.abs(x - here.x).max():
            break
    return x


def correct(
    system: System, origin: Doubles, x: Doubles, goal: Doubles | float = 0.0
) -> Linearization | None:
    """Newton's method from `x`, a step away from `origin`; None if it strays or stalls."""
    allowance = _MOST_CORRECTION * float(np.linalg.norm(x - origin))
    best, least = None, math.inf
    for _ in range(_MOST_NEWTON_STEPS):
        if system.shapes.rotation(origin, x) > _MOST_CORRECTED_ROTATION:
            break
        here = system.linearize(x)
        excess = system.wrapped(here.residuals - goal)
        error = float(np.abs(excess * here.weights).max(initial=0))
        if not error < _CONTRACTION * least:
            break
        best, least = here, error
        if error <= _ROUNDING * np.abs(x).max():
            break
        x = system.advanced(x, here.step(-excess))
        if np.linalg.norm(x - here.x) > allowance + system.tolerance(x):
            break
    return best if best is not None and least <= system.tolerance(best.x) else None


def without_perturbation(system: System, x: Doubles, perturbation: Doubles) -> Doubles:
    """A solution found after the step `perturbation`, with what is free put back where it was."""
    back = correct(
        system, x, system.advanced(x, -system.linearize(x).rows.null_space_part(perturbation))
    )
    return back.x if back else x
