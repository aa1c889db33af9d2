"""The minimum of the damped model `m(s) + lam s'Ws / 2` inside a box, by an active set."""

from __future__ import annotations

import numpy as np

from arael_lm._linalg.system import Box, System, dot, read_bounds
from arael_lm._problem import LmProblem
from arael_lm.arrays import Floats

_ROUNDS = 6


def feasible_start(problem: LmProblem, x: Floats) -> Floats:
    """`x` itself if it is within its bounds, else the nearest point that is."""
    bounds = read_bounds(problem, x)
    if bounds is None:
        return x
    step = np.fmin(np.fmax(bounds[0], 0), bounds[1])
    return np.asarray(problem.retract(x, step), x.dtype) if step.any() else x


def confine(system: System, box: Box, step: Floats, lam: float, weights: Floats) -> Floats:
    """Replace a step that leaves the box.

    Each round pins the unknowns that crossed a bound, releases pinned ones that the model pulls
    back inside, and solves for the rest. That may cycle, so the best point seen is kept, starting
    with a projected gradient step, which always makes progress.
    """

    def slope(s: Floats) -> Floats:
        return system.gradient + system.multiply(s) + lam * weights * s

    def value(s: Floats) -> float:
        return dot(s, system.gradient + slope(s)) / 2

    candidates = [gradient_step(system, lam, weights), box.clip(step)]
    pinned = system.held | (step != candidates[-1])
    for _ in range(_ROUNDS):
        anchor = np.where(pinned, candidates[-1], 0)
        free = system.factor_and_solve(lam, weights, pinned, np.where(pinned, 0, -slope(anchor)))
        if free is None:
            break
        step = np.where(pinned, anchor, free)
        candidates.append(box.clip(step))
        pressed = step == np.where(slope(step) > 0, box.lower, box.upper)
        revised = system.untouched | (pinned & pressed) | (step != candidates[-1])
        if np.array_equal(revised, pinned):
            break
        pinned = revised
    return min(candidates, key=value)


def gradient_step(system: System, lam: float, weights: Floats) -> Floats:
    """The best feasible point along the scaled, projected gradient: the Cauchy point."""
    direction = system.descent / (lam * weights + (system.diagonal if lam else weights))
    longest = np.inf
    if system.box is not None:
        direction, longest = system.box.clip(direction), 1.0
    curvature = dot(direction, system.multiply(direction) + lam * weights * direction)
    length = min(dot(system.descent, direction) / curvature, longest) if curvature > 0 else 1.0
    return direction * length
