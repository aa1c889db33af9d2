"""One descent if that ends well; otherwise further ones by other routes, of which the best wins."""

from __future__ import annotations

from collections.abc import Iterator

from arael._fit.solving.guesses import glimpses_signal, guesses
from arael._fit.solving.judging import is_better, is_trusted, plainest
from arael._fit.solving.minimizer import Minimizer
from arael._fit.solving.minimum import Minimum, nearest_minimum
from arael._fit.solving.objective import dense_problem
from arael._fit.solving.problem import Problem
from arael._fit.solving.projection import Projected
from arael._fit.solving.whiteness import is_white_noise

FIRST_LIMIT = 100  # a descent that needs more steps is crawling, and another route is quicker
LAST_LIMIT = 2000
_SAMPLE_ROWS = 1000
_AS_GOOD_AS_THE_MEAN = 1.5  # a cost, as a multiple of the data's spread about their mean


def best_minimum(problem: Problem, minimizer: Minimizer | None = None) -> Minimum | None:
    """None if no start has a finite cost."""
    start, given = problem.start, problem.parameters.given
    minimizer = minimizer or Minimizer()
    first = nearest_minimum(problem, start, FIRST_LIMIT, minimizer)
    if first is not None and minimizer.interruption:
        return first
    # A start of 1 says nothing about the data, whoever chose it.
    unstarted = [
        j
        for j, k in enumerate(problem.parameters.free)
        if k not in given or (first is not None and start[j] == 1)
    ]
    if first is None and not unstarted:
        return None
    # Under a loss, a poor start can pass the data off as outliers, so that is never trusted.
    if first is not None and problem.loss is None and is_trusted(problem, first, unstarted):
        return first
    if first and is_noise(problem, first.x) and not glimpses_signal(problem, first.cost, unstarted):
        if problem.loss is None and first.cost <= _AS_GOOD_AS_THE_MEAN * problem.spread(first.x):
            return first
        unstarted = []

    search = _Search(problem, unstarted, minimizer)
    search.run(first)
    found = first
    onward = [(first.x, False)] if first and problem.loss and not first.status.converged else []
    if search.best is not None:
        onward.append((plainest(search.sample, search.best.x, unstarted), search.guessed))
    for x, guessed in onward:
        if (finished := nearest_minimum(problem, x, LAST_LIMIT, minimizer)) is None:
            continue
        if is_better(problem, finished, found):
            found = finished._replace(guessed=guessed)
    return found and found._replace(iterations=minimizer.iterations)


def is_noise(problem: Problem, x: list[float]) -> bool:
    values = problem.parameters.values(x)
    return all(is_white_noise(data, data.own(values)) for data in problem.sets)


class _Search:
    """Descents on a sample of the rows: by least squares, and from there under the loss."""

    def __init__(self, problem: Problem, unstarted: list[int], minimizer: Minimizer) -> None:
        self._minimizer = minimizer
        self.sample = sample = problem.sample(_SAMPLE_ROWS)
        self._robust = problem.loss and Problem(sample.sets, problem.parameters, problem.loss)
        self._projected, self._start, self._unstarted = Projected(sample), problem.start, unstarted
        self.best: Minimum | None = None
        self.guessed = self._trusted = False

    def run(self, first: Minimum | None) -> None:
        if first is not None:
            self._try(first.x)
            if self._robust and self._trusted:
                return
        for x in self._detours(first):
            self._try(x)
        projected = self._projected
        entries = [k for k, j in enumerate(projected.curved) if j in self._unstarted]
        if entries and not self._trusted:
            for guess in guesses(self.sample, projected, projected.reduced(self._start), entries):
                self.guessed |= self._try(self._project(guess, FIRST_LIMIT // 2))

    def _detours(self, first: Minimum | None) -> Iterator[list[float]]:
        dense, limit = dense_problem(self.sample, len(self._start)), 5 * FIRST_LIMIT
        if cautious := self._minimizer.descend(dense, self._start, limit, cautious=True):
            yield cautious.x.tolist()
        if self.sample.linear:
            for x in [self._start, first.x] if first else [self._start]:
                yield self._project(self._projected.reduced(x), 2 * FIRST_LIMIT)

    def _project(self, x: list[float], limit: int) -> list[float]:
        projected = self._projected
        if x:
            dense = dense_problem(projected, len(x))
            if result := self._minimizer.descend(dense, x, limit, translate=projected.translate):
                x = result.x.tolist()
        return projected.completed(x)

    def _try(self, x: list[float]) -> bool:
        """Descend from `x`, and say whether that led to the best result so far."""
        plain = found = nearest_minimum(self.sample, x, FIRST_LIMIT, self._minimizer)
        if plain and self._robust:
            found = nearest_minimum(self._robust, plain.x, FIRST_LIMIT, self._minimizer)
        if plain is None or found is None:
            return False
        if better := is_better(self.sample, found, self.best):
            self.best, self._trusted = found, is_trusted(self.sample, plain, self._unstarted)
        return better
