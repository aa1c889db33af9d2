"""The minimum of the damped model `m(s) + lam s'Ws / 2` inside a box, by an active set."""

from __future__ import annotations

import numpy as np

from arael_lm._linalg.system import Box, System, read_bounds
from arael_lm._problem import LmProblem
from arael_lm.arrays import Doubles, Floats

_ROUNDS = 6  # each costs a factorisation, and the next iteration goes on where they end


def feasible_start(problem: LmProblem, x: Floats) -> Floats:
    """`x` itself if it is within its bounds, else the nearest point that is."""
    bounds = read_bounds(problem, x)
    if bounds is None:
        return x
    step = np.fmin(np.fmax(bounds[0], 0), bounds[1])
    if not np.count_nonzero(step):
        return x
    with np.errstate(all="ignore"):
        return np.asarray(problem.retract(x, step), x.dtype)


def confine(
    system: System, box: Box, step: Floats, lam: Doubles, weights: Floats, regularized: bool
) -> Floats:
    """Replace a step that leaves the box.

    Each round pins the unknowns that crossed a bound, releases pinned ones that the model pulls
    back inside, and solves for the rest. That may cycle, so the best point seen is kept, starting
    with a projected gradient step, which always makes progress.
    """
    parts = system.parts
    damping = parts.scaled(weights, lam)

    def slope(s: Floats) -> Floats:
        return system.gradient + system.multiply(s) + damping * s

    def value(s: Floats) -> Doubles:
        return parts.dot(s, system.gradient + slope(s)) / 2

    candidates = [cauchy_step(system, lam, weights), box.clip(step)]
    pinned = system.held | (step != candidates[-1])
    immobile = system.held & (system.untouched | ~parts.spread(parts.any(system.descent != 0)))
    for _ in range(_ROUNDS):
        anchor = np.where(pinned, candidates[-1], 0)
        rhs = np.where(pinned, 0, -slope(anchor))
        free = system.factor_and_solve(lam, weights, pinned, rhs, regularized)
        if free is None:
            break
        step = np.where(pinned, anchor, free)
        candidates.append(box.clip(step))
        pressed = step == np.where(slope(step) > 0, box.lower, box.upper)
        revised = immobile | (pinned & pressed) | (step != candidates[-1])
        if np.array_equal(revised, pinned):
            break
        pinned = revised
    best, least = candidates[0], value(candidates[0])
    for candidate in candidates[1:]:
        reached = value(candidate)
        best, least = parts.choose(reached < least, candidate, best), np.fmin(reached, least)
    return best


def cauchy_step(system: System, lam: Doubles, weights: Floats) -> Floats:
    """The best feasible point along the scaled, projected gradient."""
    parts = system.parts
    damping = parts.scaled(weights, lam)
    direction: Floats = system.descent / (damping + parts.choose(lam > 0, system.diagonal, weights))
    longest = np.inf
    if system.box is not None:
        direction, longest = system.box.clip(direction), 1.0
    curvature = parts.dot(direction, system.multiply(direction) + damping * direction)
    length = np.minimum(parts.dot(system.descent, direction) / curvature, longest)
    return parts.scaled(direction, np.where(curvature > 0, length, 1.0))
