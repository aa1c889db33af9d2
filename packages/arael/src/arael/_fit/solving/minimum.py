"""A local minimum of a problem with few unknowns."""

from __future__ import annotations

from typing import NamedTuple

from arael._fit.solving.descent import descend
from arael._fit.solving.information import DenseInformation, Information
from arael._fit.solving.problem import Problem
from arael_lm import Status


class Minimum(NamedTuple):
    """Where a descent ended, which is a true minimum if its `status` says so."""

    x: list[float]
    cost: float
    status: Status
    iterations: int
    information: Information
    guessed: bool = False  # whether it began at values taken from the data


def nearest_minimum(
    problem: Problem, x: list[float], limit: int, metric: list[float] | None = None
) -> Minimum | None:
    """One descent of at most `limit` steps. None if the cost at `x` is not finite."""
    outcome = descend(problem, x, limit, metric)
    if outcome is None:
        return None
    cost, gram = problem.gram(outcome.x)
    information = DenseInformation.at(problem, outcome.x, cost, gram)
    return Minimum(outcome.x, cost, outcome.status, outcome.iterations, information)
