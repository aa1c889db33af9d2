"""Whether a minimum is the one that was wanted, and which of two to prefer."""

from __future__ import annotations

import math

import numpy as np

from arael._fit.inputs.data import SIGMA
from arael._fit.solving.descent import Outcome, clipped
from arael._fit.solving.problem import Problem
from arael._fit.solving.projection import Projected
from arael._fit.solving.uncertainty import undetermined


def is_trusted(problem: Problem, outcome: Outcome, open_: list[int]) -> bool:
    """Whether to look no further. If a start was arbitrary, the curve must follow the data."""
    if not _is_sound(outcome):
        return False
    if not open_ or set(open_).issubset(problem.linear):
        return True
    values, spread = problem.parameters.values(outcome.x), 0.0
    for data in problem.sets:
        left = data.curve.left(data.columns, data.own(values))
        if left.size > 1:
            left = left - left.sum() / left.size
            left = left / data.columns[SIGMA] if SIGMA in data.columns else left
            spread += left.dot(left)
    if outcome.local.cost > 0.5 * spread or _is_aliased(problem, outcome.x):
        return False
    if outcome.local.cost < 1e-4 * spread:
        return True
    # Noise differs from row to row; a shape that the curve has missed does not.
    residuals = problem.residuals(outcome.x)
    return bool(residuals[1:].dot(residuals[:-1]) < 0.5 * outcome.local.cost)


def is_better(problem: Problem, new: Outcome, old: Outcome | None) -> bool:
    """A lower cost wins. Of two that are alike, the one with fewer flaws, and then the earlier."""
    if old is None:
        return True
    floor = 100 * max((o.local.noise for o in (old, new) if _is_sound(o)), default=0.0)
    if abs(new.local.cost - old.local.cost) > 1e-7 * old.local.cost + floor * floor:
        return new.local.cost < old.local.cost
    exact = old.local.cost <= np.square(100 * min(old.local.noise, new.local.noise))
    if exact and old.status.converged and not _is_aliased(problem, old.x):
        return False  # rounding errors must not pass for what determines a parameter
    merits = [(o.status.converged, _is_sound(o), not _is_aliased(problem, o.x)) for o in (new, old)]
    return merits[0] > merits[1]


def plainest(problem: Problem, x: list[float], open_: list[int]) -> list[float]:
    """The same curve with plus for minus where a sign is free, and with phases within a turn."""
    projected = Projected(problem)
    cost, gram = problem.gram(x)
    ceiling = cost * (1 + 1e-9) + 1e-24 * (gram.diagonal()[:-1] @ np.square(x))

    def change(entries: dict[int, float]) -> list[float] | None:
        moved = [entries.get(j, value) for j, value in enumerate(x)]
        reduced = projected.reduced(clipped(moved, problem.bounds))
        return projected.completed(reduced) if projected.cost(reduced) <= ceiling else None

    entries = [j for j in projected.curved if j in open_]
    periodic = any(data.curve.periodic for data in problem.sets)
    phases = [j for j in entries if periodic and change({j: x[j] + math.tau})]
    for j in entries:
        if x[j] < 0 and j not in phases:
            flips = (change({j: -x[j], k: -x[k]}) for k in [j, *phases])
            x = next(filter(None, flips), x)
    for j in phases:
        turns = (change({j: math.remainder(x[j] + half, math.tau)}) for half in (0, math.pi))
        x = min(filter(None, turns), key=lambda y: sum(y[k] < 0 for k in problem.linear), default=x)
    return x


def _is_sound(outcome: Outcome) -> bool:
    return outcome.status.converged and not undetermined(outcome.local)


def _is_aliased(problem: Problem, x: list[float]) -> bool:
    """Whether a wave swings between the points, and so only seems to follow them."""
    for data in problem.sets:
        curve = data.curve
        if curve.periodic and len(curve.predictors) == 1 and data.rows > 2:
            (name,), values = curve.predictors, data.own(problem.parameters.values(x))
            points = np.unique(data.columns[name])[:2000]
            # At an irrational fraction of each gap, which no alias can also match.
            between = points[:-1] + np.diff(points) / math.e
            at, inside = (curve.right({name: p}, values) for p in (points, between))
            swing = inside - (at[:-1] + np.diff(at) / math.e)
            if swing @ swing > 0.25 * len(at) * at.var():
                return True
    return False
