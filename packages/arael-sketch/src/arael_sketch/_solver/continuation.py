"""Solving by moving there gradually.

The residuals shrink together from their starting values to zero, and the geometry follows in steps
that turn nothing far. A solution thus stays on its branch however large the change is.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from arael_lm.arrays import Doubles
from arael_sketch._solver.corrector import MOST_ROTATION, correct
from arael_sketch._solver.linear import Linearization
from arael_sketch._solver.system import System

_MOST_STRIDES, _MOST_STRIDES_IF_LARGE = 300, 120
_MOST_MIDPOINTS = 8
_LEAST_STRIDE = 1e-10  # of the whole way
_STRIDE_GROWTH = 1.5
_INCONSISTENT = 1e-2  # the share of the residuals that no step can remove
_STRAIGHT = 1e-4  # radians; a step that turns less needs no midpoint rule
_SETTLED_MIDPOINT = 1e-5  # of the step


class Outcome(NamedTuple):
    solved: bool
    x: Doubles


def follow(system: System, start: Doubles | None = None, strides: int | None = None) -> Outcome:
    """Where the path from the present geometry ends: at a solution, or where it is blocked."""
    here = system.linearize(system.start() if start is None else start)
    initial, left, stride = here.residuals, 1.0, 1.0
    if not math.isfinite(here.error) or _is_inconsistent(here):
        return Outcome(False, here.x)
    for _ in range(strides or (_MOST_STRIDES if system.is_small else _MOST_STRIDES_IF_LARGE)):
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


def without_perturbation(system: System, x: Doubles, perturbation: Doubles) -> Doubles:
    """A solution found after the step `perturbation`, with what is free put back where it was."""
    back = correct(
        system, x, system.advanced(x, -system.linearize(x).rows.null_space_part(perturbation))
    )
    return back.x if back else x
