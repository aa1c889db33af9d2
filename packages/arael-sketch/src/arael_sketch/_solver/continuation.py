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
_LEAST_STRIDE = 1e-10


class Outcome(NamedTuple):
    solved: bool
    x: Doubles


def follow(system: System, start: Doubles | None = None) -> Outcome:
    """Where the path from the present geometry ends: at a solution, or where it is blocked."""
    here = system.linearize(system.start() if start is None else start)
    initial, left, stride = here.residuals, 1.0, 1.0
    if not math.isfinite(here.error) or _is_inconsistent(here):
        return Outcome(False, here.x)
    for _ in range(300 if system.is_small else 120):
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
            here, left, stride = reached, left - stride, 1.5 * stride
    return Outcome(False, here.x)


def _is_inconsistent(here: Linearization) -> bool:
    wanted = here.residuals * here.weights
    missed = here.matrix @ here.step(here.residuals) - wanted
    return bool(np.linalg.norm(missed) > 1e-2 * np.linalg.norm(wanted))


def _predict(system: System, here: Linearization, change: Doubles) -> Doubles | None:
    """The midpoint rule, under which a line that only has to turn keeps its length."""
    x = system.advanced(here.x, here.step(change))
    rotation = system.shapes.rotation(here.x, x)
    if rotation > MOST_ROTATION:
        return None
    for _ in range(0 if rotation < 1e-4 else 8 if system.is_small else 1):
        previous, x = x, system.advanced(here.x, system.linearize((here.x + x) / 2).step(change))
        if not np.abs(x - previous).max() > 1e-5 * np.abs(x - here.x).max():
            break
    return x


def correct(
    system: System, origin: Doubles, x: Doubles, goal: Doubles | float = 0.0
) -> Linearization | None:
    """Newton's method from `x`, a step away from `origin`; None if it strays or stalls."""
    allowance = 0.5 * float(np.linalg.norm(x - origin))
    best, least = None, math.inf
    for _ in range(60):
        if system.shapes.rotation(origin, x) > 1.5 * MOST_ROTATION:
            break
        here = system.linearize(x)
        excess = system.wrapped(here.residuals - goal)
        error = float(np.abs(excess * here.weights).max(initial=0))
        if not error < 0.6 * least:
            break
        best, least = here, error
        if error <= 4e-16 * np.abs(x).max():
            break
        x = system.advanced(x, here.step(-excess))
        if np.linalg.norm(x - here.x) > allowance + system.tolerance(x):
            break
    return best if best is not None and least <= system.tolerance(best.x) else None


def without_perturbation(system: System, x: Doubles, shake: Doubles) -> Doubles:
    """A solution found after the step `shake`, with what is free put back where it was."""
    back = correct(system, x, system.advanced(x, -system.linearize(x).null_space_part(shake)))
    return back.x if back else x


def descend(system: System, x: Doubles) -> Outcome:
    """Levenberg-Marquardt, for a start that is singular or whose residuals cannot shrink evenly."""
    here, damping, slow = system.linearize(x), 1e-2, 0
    for _ in range(200 if system.is_small else 50):
        if not math.isfinite(here.error) or damping > 1e8 or slow > 8:
            break
        if here.error <= system.tolerance(here.x):
            return Outcome(True, (correct(system, here.x, here.x) or here).x)
        x = system.advanced(here.x, here.step(-here.residuals, damping))
        ratio = math.inf
        if system.shapes.rotation(here.x, x) <= MOST_ROTATION:
            trial = system.linearize(x)
            after, before = (np.linalg.norm(at.residuals * here.weights) for at in (trial, here))
            ratio = float(after / before)
        if ratio < 1:
            here, damping, slow = trial, damping / 8, slow + (ratio > 0.999)
        else:
            damping = max(5 * damping, 1e-12)
    return Outcome(False, here.x)
