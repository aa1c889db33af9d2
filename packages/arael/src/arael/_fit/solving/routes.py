"""Which way a fit goes: dense with few unknowns, and sparse with many."""

from __future__ import annotations

from collections import Counter

import numpy as np

from arael._fit.solving.judging import MISSES_THE_DATA
from arael._fit.solving.minimizer import Minimizer
from arael._fit.solving.minimum import Minimum, nearest_minimum
from arael._fit.solving.parameters import clipped
from arael._fit.solving.problem import Problem
from arael._fit.solving.restarts import FIRST_LIMIT, LAST_LIMIT, best_minimum
from arael._fit.solving.sparse import sparse_minimum

_MOST_DENSE = 40  # unknowns, if there are several data sets
_PILOT_SETS = 4


def solve(problem: Problem, minimizer: Minimizer) -> Minimum | None:
    """The best minimum that can be found. None if no start has a finite cost."""
    if _has_many_sets(problem):
        found = sparse_minimum(problem, _start_of_many_sets(problem), LAST_LIMIT, minimizer)
    elif (found := best_minimum(problem, minimizer)) and _has_errors_in_x(problem):
        moved = sparse_minimum(problem, found.x, LAST_LIMIT, minimizer)
        found = moved and moved._replace(iterations=minimizer.iterations, guessed=found.guessed)
    if found and minimizer.interruption and not found.status.converged:
        return found._replace(status=minimizer.interruption)
    return found


def least_cost(problem: Problem) -> tuple[list[float], float]:
    """The unknowns and the cost at the minimum, from a start that is near it."""
    start = problem.start
    if _has_many_sets(problem) or _has_errors_in_x(problem):
        found = sparse_minimum(problem, start, LAST_LIMIT, Minimizer())
    elif not start:
        return start, problem.gram(start)[0]
    else:
        found = nearest_minimum(problem, start, FIRST_LIMIT)
        if found is not None and not found.status.converged:
            found = best_minimum(problem)
    return (start, np.inf) if found is None else (found.x, found.cost)


def _has_many_sets(problem: Problem) -> bool:
    return problem.size > _MOST_DENSE and len(problem.sets) > _PILOT_SETS


def _has_errors_in_x(problem: Problem) -> bool:
    return any(data.sigma_x for data in problem.sets)


def _start_of_many_sets(problem: Problem) -> list[float]:
    """The shared parameters from a fit of a few sets, and then each set's own with those held."""
    values, sets = problem.parameters.start.copy(), problem.sets
    uses = Counter(place for data in sets for place in data.places)
    chosen = [sets[k] for k in np.linspace(0, len(sets) - 1, _PILOT_SETS, dtype=int)]
    pilot, positions = problem.part(chosen, values)
    if pilot.size and (found := best_minimum(pilot)) is not None:
        for place, value in zip(positions, pilot.parameters.values(found.x), strict=True):
            values[place] = value
    held = {place for place in positions if uses[place] > 1}
    # What the pilot found for a parameter of the same name is a better start than none.
    typical = {
        name: values[place]
        for data in chosen
        for name, place in zip(data.curve.parameters, data.places, strict=True)
    }
    started = {*problem.parameters.given, *positions}
    for data in sets:
        for name, place in zip(data.curve.parameters, data.places, strict=True):
            if place not in started and place in problem.unknown_at:
                values[place] = typical.get(name, values[place])
        alone, positions = problem.part([data], values, held)
        alone.parameters.start[:] = alone.parameters.values(clipped(alone.start, alone.bounds))
        if alone.size and (found := _minimum_of_one_set(alone)) is not None:
            for place, value in zip(positions, alone.parameters.values(found.x), strict=True):
                values[place] = value
            started.update(positions)
    return [values[place] for place in problem.parameters.free]


def _minimum_of_one_set(alone: Problem) -> Minimum | None:
    """The shared values are rough, so only a curve that misses the data is worth a search."""
    found = nearest_minimum(alone, alone.start, FIRST_LIMIT)
    if found is None or found.cost > MISSES_THE_DATA * alone.spread(found.x):
        return best_minimum(alone)
    return found
