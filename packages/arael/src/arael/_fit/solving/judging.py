"""Whether a minimum is the one that was wanted, and which of two to prefer."""

from __future__ import annotations

import math

import numpy as np

from arael._fit.solving.minimum import Minimum
from arael._fit.solving.parameters import clipped
from arael._fit.solving.problem import Problem
from arael._fit.solving.projection import Projected
from arael._fit.solving.whiteness import SMOOTH

# Costs as fractions of the data's spread about their mean.
MISSES_THE_DATA = 0.5
_FOLLOWS_THE_DATA = 1e-4
_SAME_COST = 1e-7  # relative
_SAME_CURVE, _SAME_VALUES = 1e-9, 1e-12  # what rounding may change of the cost and of the curve
NOISE_MARGIN = 100  # residuals within this many rounding errors are those of an exact fit
_ALIASED = 0.25  # the swing between the points, as a fraction of the curve's variance
_MOST_PROBED = 2000


def is_trusted(problem: Problem, found: Minimum, unstarted: list[int]) -> bool:
    """Whether to look no further. If a start was arbitrary, the curve must follow the data."""
    if not _is_sound(found):
        return False
    if not unstarted or set(unstarted).issubset(problem.linear):
        return True
    spread = problem.spread(found.x)
    if found.cost > MISSES_THE_DATA * spread or _is_aliased(problem, found.x):
        return False
    if found.cost < _FOLLOWS_THE_DATA * spread:
        return True
    residuals = problem.residuals(found.x)
    return bool(residuals[1:].dot(residuals[:-1]) < SMOOTH * found.cost)


def is_better(problem: Problem, new: Minimum, old: Minimum | None) -> bool:
    """A lower cost wins. Of two that are alike, the one with fewer flaws, and then the earlier."""
    if old is None:
        return True
    floor = NOISE_MARGIN * max((m.information.noise for m in (old, new) if _is_sound(m)), default=0)
    if abs(new.cost - old.cost) > _SAME_COST * old.cost + floor * floor:
        return new.cost < old.cost
    exact = old.cost <= np.square(NOISE_MARGIN * min(old.information.noise, new.information.noise))
    if exact and old.status.converged and not _is_aliased(problem, old.x):
        return False  # rounding errors must not pass for what determines a parameter
    merits = [(m.status.converged, _is_sound(m), not _is_aliased(problem, m.x)) for m in (new, old)]
    return merits[0] > merits[1]


def plainest(problem: Problem, x: list[float], unstarted: list[int]) -> list[float]:
    """The same curve with plus for minus where a sign is free, and with phases within a turn."""
    projected = Projected(problem)
    cost, gram = problem.gram(x)
    ceiling = cost * (1 + _SAME_CURVE) + _SAME_VALUES**2 * (gram.diagonal()[:-1] @ np.square(x))

    def change(entries: dict[int, float]) -> list[float] | None:
        moved = [entries.get(j, value) for j, value in enumerate(x)]
        reduced = projected.reduced(clipped(moved, problem.bounds))
        return projected.completed(reduced) if projected.cost(reduced) <= ceiling else None

    entries = [j for j in projected.curved if j in unstarted]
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


def _is_sound(found: Minimum) -> bool:
    return found.status.converged and not found.information.undetermined


def _is_aliased(problem: Problem, x: list[float]) -> bool:
    """Whether a wave swings between the points, and so only seems to follow them."""
    for data in problem.sets:
        curve = data.curve
        if curve.periodic and len(curve.predictors) == 1 and data.rows > 2:
            (name,), values = curve.predictors, data.own(problem.parameters.values(x))
            points = np.unique(data.columns[name])[:_MOST_PROBED]
            # At an irrational fraction of each gap, which no alias can also match.
            between = points[:-1] + np.diff(points) / math.e
            at, inside = (curve.right({name: p}, values) for p in (points, between))
            swing = inside - (at[:-1] + np.diff(at) / math.e)
            if np.vdot(swing, swing).real > _ALIASED * len(at) * at.var():
                return True
    return False
