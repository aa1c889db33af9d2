"""A local minimum of a problem with few unknowns."""

from __future__ import annotations

from typing import NamedTuple

from arael._fit.solving.information import DenseInformation, Information
from arael._fit.solving.minimizer import Minimizer
from arael._fit.solving.objective import dense_problem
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
    problem: Problem, x: list[float], limit: int, minimizer: Minimizer | None = None
) -> Minimum | None:
    """One descent of at most `limit` steps. None if the cost at `x` is not finite."""
    dense = dense_problem(problem, len(x))
    if (result := (minimizer or Minimizer()).descend(dense, x, limit)) is None:
        return None
    x = result.x.tolist()
    gram = problem.last_gram(x)
    cost, gram = dense.gram(x) if gram is None else (result.end_cost, gram)
    information = DenseInformation.at(problem, x, cost, gram)
    return Minimum(x, cost, result.status, result.iterations, information)
