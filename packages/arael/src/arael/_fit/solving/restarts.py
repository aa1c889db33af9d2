"""One descent if that ends well; otherwise further ones by other routes, of which the best wins."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from arael._fit.solving.descent import Outcome, descend
from arael._fit.solving.guesses import guesses
from arael._fit.solving.judging import is_better, is_trusted, plainest
from arael._fit.solving.problem import Problem
from arael._fit.solving.projection import Projected

_FIRST_LIMIT = 100  # a descent that needs more steps is crawling, and another route is quicker
_LAST_LIMIT = 2000
_SAMPLE_ROWS = 1000


class Solution(NamedTuple):
    outcome: Outcome | None  # None if no start has a finite cost
    iterations: int
    guessed: bool = False  # whether it began at values taken from the data


def solve(problem: Problem, start: list[float]) -> Solution:
    first = descend(problem, start, _FIRST_LIMIT)
    given = problem.parameters.given
    # A start of 1 says nothing about the data, whoever chose it.
    open_ = [
        j
        for j, k in enumerate(problem.parameters.free)
        if k not in given or (first is not None and start[j] == 1)
    ]
    if first is None and not open_:
        return Solution(None, 0)
    # Under a loss, a poor start can pass the data off as outliers, so that is never trusted.
    if first is not None and problem.loss is None and is_trusted(problem, first, open_):
        return Solution(first, first.iterations)

    search = _Search(problem, start, open_)
    search.run(first)
    iterations = search.iterations + (first.iterations if first else 0)
    found, guessed = first, False
    onward = [(first.x, False)] if first and problem.loss and not first.status.converged else []
    if search.best is not None:
        onward.append((plainest(search.sample, search.best.x, open_), search.guessed))
    for x, is_guess in onward:
        if (outcome := descend(problem, x, _LAST_LIMIT)) is not None:
            iterations += outcome.iterations
            if is_better(problem, outcome, found):
                found, guessed = outcome, is_guess
    return Solution(found, iterations, guessed)


class _Search:
    """Descents on a sample of the rows: by least squares, and from there under the loss."""

    def __init__(self, problem: Problem, start: list[float], open_: list[int]) -> None:
        self.sample = sample = problem.sample(_SAMPLE_ROWS)
        self._robust = problem.loss and Problem(sample.sets, problem.parameters, problem.loss)
        self._projected, self._start, self._open = Projected(sample), start, open_
        self.best: Outcome | None = None
        self.iterations, self.guessed, self._trusted = 0, False, False

    def run(self, first: Outcome | None) -> None:
        if first is not None:
            self._try(first.x)
            if self._robust and self._trusted:
                return
        for x in self._detours(first):
            self._try(x)
        projected = self._projected
        entries = [k for k, j in enumerate(projected.curved) if j in self._open]
        if entries and not self._trusted:
            for guess in guesses(self.sample, projected, projected.reduced(self._start), entries):
                self.guessed |= self._try(self._project(guess, _FIRST_LIMIT // 2))

    def _detours(self, first: Outcome | None) -> Iterator[list[float]]:
        relative = [1 / (abs(value) or 1.0) for value in self._start]
        if cautious := descend(self.sample, self._start, 5 * _FIRST_LIMIT, relative):
            self.iterations += cautious.iterations
            yield cautious.x
        if self.sample.linear:
            for x in [self._start, first.x] if first else [self._start]:
                yield self._project(self._projected.reduced(x), 2 * _FIRST_LIMIT)

    def _project(self, x: list[float], limit: int) -> list[float]:
        if x and (outcome := descend(self._projected, x, limit)):
            self.iterations += outcome.iterations
            x = outcome.x
        return self._projected.completed(x)

    def _try(self, x: list[float]) -> bool:
        """Descend from `x`, and say whether that led to the best result so far."""
        plain = outcome = descend(self.sample, x, _FIRST_LIMIT)
        if plain and self._robust:
            self.iterations += plain.iterations
            outcome = descend(self._robust, plain.x, _FIRST_LIMIT)
        if plain is None or outcome is None:
            return False
        self.iterations += outcome.iterations
        if better := is_better(self.sample, outcome, self.best):
            self.best, self._trusted = outcome, is_trusted(self.sample, plain, self._open)
        return better
