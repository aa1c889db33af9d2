"""Starting values from the scales of the data, for the nonlinear unknowns that were given none."""

from __future__ import annotations

import math
from collections.abc import Callable
from random import Random

import numpy as np

from arael._fit.solving.parameters import clipped
from arael._fit.solving.problem import Problem
from arael._fit.solving.projection import Projected
from arael._fit.solving.whiteness import is_chance

_TRIALS = 1500
_KEPT = 12
# A lone unknown that is no frequency has about as many valleys as the data have rows.
_LONE_TRIALS_PER_ROW, _LONE_KEPT = 12, 4
_POSITIVE = 0.75  # the share of draws; most parameters are written so as to be positive
_GLIMPSE, _SHORT_SERIES = 24, 40  # trials, and the rows up to which they are worth making
_CALLED_ROWS = 200_000  # the budget of a function that is not compiled


def guesses(
    problem: Problem,
    projected: Projected,
    start: list[float],
    unstarted: list[int],
    most: int = _TRIALS,
) -> list[list[float]]:
    """The most promising variations of `start`, a point of `projected`, in the entries `unstarted`.

    The random numbers are seeded, so the same fit always gives the same result.
    """
    random = Random(0)
    draw = _sampler(problem, random)

    def varied(x: list[float], entries: list[int]) -> tuple[float, list[float]]:
        x = x.copy()
        for j in entries:
            x[j] = draw()
            if projected.bounds and not projected.bounds[0][j] <= x[j] <= projected.bounds[1][j]:
                low, high = projected.bounds[0][j], projected.bounds[1][j]
                x[j] = random.uniform(low, high) if high - low < math.inf else -x[j]
        x = clipped(x, projected.bounds)
        return projected.cost(x), x

    exact = all(data.curve.exact for data in problem.sets)
    trials = most if exact else min(most // 3, _CALLED_ROWS // problem.count)
    kept = _KEPT
    if len(unstarted) == 1 and exact and not any(data.curve.periodic for data in problem.sets):
        trials, kept = min(trials, _LONE_TRIALS_PER_ROW * problem.count), _LONE_KEPT
    drawn = (varied(start, unstarted) for _ in range(trials))
    found = sorted((cost, x) for cost, x in drawn if cost < math.inf)[:kept]
    for trial in range(trials if found and len(unstarted) > 1 else 0):  # refine one entry at a time
        k = trial % len(found)
        found[k] = min(found[k], varied(found[k][1], [random.choice(unstarted)]))
    return [x for _, x in sorted(found)]


def glimpses_signal(problem: Problem, cost: float, unstarted: list[int]) -> bool:
    """Whether a fit of this `cost`, or one of a few guesses, explains more than it could of noise.

    In a short series that finds curves which tests without a model miss.
    """
    if problem.count > _SHORT_SERIES or problem.loss is not None:
        return False
    projected = Projected(problem)
    if entries := [k for k, j in enumerate(projected.curved) if j in unstarted]:
        best = guesses(problem, projected, projected.reduced(problem.start), entries, _GLIMPSE)
        cost = min([cost, *map(projected.cost, best[:1])])
    return not is_chance(np.array(1 - cost / problem.spread(problem.start)), problem.count, 1)


def _sampler(problem: Problem, random: Random) -> Callable[[], float]:
    """Draws a position, a width or a rate on the scale of a predictor, or a plain number."""
    predictors, responses = [], []
    for data in problem.sets:
        for name, column in data.columns.items():
            if name in data.curve.predictors:
                predictors.append(np.unique(column.real).tolist())
            elif name in data.curve.columns and not problem.linear:
                responses += column.real.tolist()
    predictors = [values for values in predictors if len(values) > 1] or [[0.0, 1.0]]

    def between(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    def draw() -> float:
        values = random.choice(predictors)
        span, count = values[-1] - values[0], len(values)
        sign = 1 if random.random() < _POSITIVE else -1
        match random.randrange(5 if responses else 4):
            case 0:  # a position
                return float(random.choice(values) + span / count * random.uniform(-0.5, 0.5))
            case 1:  # a width, from one gap to twice the range
                return float(sign * span * between(1 / count, 2))
            case 2:  # a rate or a frequency
                return float(sign / span * between(0.2, 2 * count))
            case 3:  # an exponent or a ratio
                return sign * between(0.1, 10)
        return float(random.choice(responses) * between(0.5, 2))  # a level

    return draw
