"""Starting values from the scales of the data, for the nonlinear unknowns that were given none."""

from __future__ import annotations

import math
from collections.abc import Callable
from random import Random

import numpy as np

from arael._fit.solving.parameters import clipped
from arael._fit.solving.problem import Problem
from arael._fit.solving.projection import Projected

_TRIALS = 1500
_KEPT = 12
_CALLED_ROWS = 200_000  # the budget of a function that is not compiled


def guesses(
    problem: Problem, projected: Projected, start: list[float], unstarted: list[int]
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
    trials = _TRIALS if exact else min(_TRIALS // 3, _CALLED_ROWS // problem.count)
    found = sorted(t for _ in range(trials) if (t := varied(start, unstarted))[0] < math.inf)[
        :_KEPT
    ]
    for trial in range(trials if found and len(unstarted) > 1 else 0):  # refine one entry at a time
        k = trial % len(found)
        found[k] = min(found[k], varied(found[k][1], [random.choice(unstarted)]))
    return [x for _, x in sorted(found)]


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
        sign = 1 if random.random() < 0.75 else -1
        match random.randrange(5 if responses else 4):
            case 0:
                return float(random.choice(values) + span / count * random.uniform(-0.5, 0.5))
            case 1:
                return float(sign * span * between(1 / count, 2))
            case 2:
                return float(sign / span * between(0.2, 2 * count))
            case 3:
                return sign * between(0.1, 10)
        return float(random.choice(responses) * between(0.5, 2))

    return draw
