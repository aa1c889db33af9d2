"""Fits with many unknowns, on the sparse core: those of many data sets, and errors in x."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import Protocol

import numpy as np

from arael._fit.curves.curve import Rows
from arael._fit.curves.data_set import DataSet, robust_weights
from arael._fit.solving.information import BlockInformation
from arael._fit.solving.minimizer import Minimizer
from arael._fit.solving.minimum import Minimum
from arael._fit.solving.parameters import stepped
from arael._fit.solving.problem import Problem
from arael_lm import BlockMatrix, BlockPattern, Iteration, LmProblem
from arael_lm.arrays import Doubles, Floats, Indices
from arael_sym.differences import slope

_PRECISION = 1e-13  # of the cost, which leaves a parameter about 1e-5 standard errors off
_PROBE = 100.0  # in sigmas: a scale on which a curve changes by far more than its rounding


class _Term(Protocol):
    """Groups of rows. Each depends on the unknowns in its row of `unknowns`."""

    unknowns: Indices

    def grams(self, x: Floats) -> tuple[float, Doubles]:
        """The cost, and each group's `[J r]'[J r]`."""

    def information(self, grams: Doubles) -> dict[int, Doubles]:
        """By the number of the data set, its `[J r]'[J r]` for the parameters alone."""


def sparse_minimum(
    problem: Problem, start: list[float], limit: int, minimizer: Minimizer
) -> Minimum | None:
    """One descent of at most `limit` steps. None if the cost at `start` is not finite."""
    sparse = _SparseProblem(problem)
    x = np.append(start, np.zeros(sparse.pattern.size - len(start)))
    result = minimizer.descend(sparse, x, limit, precision=_PRECISION, translate=sparse.translate)
    if result is None:
        return None
    by_set: dict[int, Doubles] = {}
    for term, (_, grams) in zip(sparse.terms, sparse.evaluated(result.x), strict=True):
        by_set |= term.information(grams)
    found = result.x[: problem.size].tolist()
    in_order = [by_set[number] for number in range(len(by_set))]
    information = BlockInformation(problem, found, result.end_cost, in_order)
    return Minimum(found, result.end_cost, result.status, result.iterations, information)


class _Sets:
    """Data sets with equally many unknowns, each a group."""

    def __init__(self, blocks: dict[int, tuple[Rows, list[int]]]) -> None:
        self._rows = {number: rows for number, (rows, _) in blocks.items()}
        self.unknowns = np.array([at for _, at in blocks.values()], np.int64)

    def grams(self, x: Floats) -> tuple[float, Doubles]:
        points = zip(self._rows.values(), x[self.unknowns].tolist(), strict=True)
        costs, grams = zip(*(rows.gram(own) for rows, own in points), strict=True)
        return sum(costs), np.array(grams)

    def information(self, grams: Doubles) -> dict[int, Doubles]:
        return dict(zip(self._rows, grams, strict=True))


class _UncertainRows:
    """A data set with errors in x, each row a group (orthogonal distance regression).

    A row's predictor truly lies at `x + sigma_x*u`. The shift `u` is an unknown, and `-u` is a
    further residual (Boggs, Byrd and Schnabel, 1987).
    """

    def __init__(self, problem: Problem, number: int, first: int) -> None:
        self._number, self._data, self._loss = number, problem.sets[number], problem.loss
        self._sigmas = self._data.sigma_x or {}
        self._values = self._data.own(problem.parameters.start)
        self._moving, self._at = problem.moving(self._data), problem.blocks[number][1]
        rows, count = self._data.rows, len(self._sigmas)
        self.shifts = first + np.arange(rows * count).reshape(rows, count)
        self.unknowns = np.hstack([self.shifts, np.tile(self._at, (rows, 1))]).astype(np.int64)

    def grams(self, x: Floats) -> tuple[float, Doubles]:
        shifts, point, values = x[self.shifts], x[self._at].tolist(), self._values.copy()
        for k, value in zip(self._moving, point, strict=True):
            values[k] = value
        offsets = zip(self._sigmas.items(), shifts.T, strict=True)
        data = self._data.shifted({name: sigma * shift for (name, sigma), shift in offsets})
        slopes = [data.weighted(self._slope(data, values, name)) for name in self._sigmas]
        plain = np.concatenate(list(data.bind(values, self._moving, None).slabs(point)))
        width = len(slopes) + plain.shape[1]
        of_y = np.column_stack([*slopes, plain]).reshape(-1, data.rows, width).swapaxes(0, 1)
        of_x = np.zeros((*shifts.shape, width))
        of_x[..., : len(slopes)], of_x[..., -1] = np.eye(len(slopes)), -shifts
        rows = np.concatenate([of_y, of_x], axis=1)
        grams = rows.swapaxes(1, 2) @ rows
        cost, weights = robust_weights(grams[:, -1, -1], self._loss)
        return cost, grams * weights[:, None, None]

    def information(self, grams: Doubles) -> dict[int, Doubles]:
        """The Schur complement that eliminates the shifts."""
        count = len(self._sigmas)
        grams = grams[grams[:, 0, 0] > 0]  # a loss may give a row no weight at all
        coupling = grams[:, :count, count:]
        lost = coupling.swapaxes(1, 2) @ np.linalg.solve(grams[:, :count, :count], coupling)
        return {self._number: (grams[:, count:, count:] - lost).sum(axis=0)}

    def _slope(self, data: DataSet, values: list[float], name: str) -> Doubles:
        """The derivative of each row's right side by its shift."""
        sigma = self._sigmas[name]
        if data.curve.exact:
            return np.asarray(sigma * data.curve.slope(data.columns, values, name))

        def moved(by: float) -> Doubles:
            return data.shifted({name: by * _PROBE * sigma}).right(values)

        return np.asarray(slope(moved, 0.0, noise=data.noise) / _PROBE)


class _SparseProblem(LmProblem):
    """The unknowns of a `Problem`, followed by the shifts of its uncertain predictors."""

    def __init__(self, problem: Problem) -> None:
        self.terms: list[_Term] = []
        size = self._parameters = problem.size
        by_width: dict[int, dict[int, tuple[Rows, list[int]]]] = defaultdict(dict)
        for number, (data, block) in enumerate(zip(problem.sets, problem.blocks, strict=True)):
            if data.sigma_x is None:
                by_width[len(block[1])][number] = block
            else:
                self.terms.append(term := _UncertainRows(problem, number, size))
                size += term.shifts.size
        self.terms += map(_Sets, by_width.values())
        self._lower = [np.tril_indices(term.unknowns.shape[1]) for term in self.terms]
        pairs = [
            term.unknowns[:, lower] for term, lower in zip(self.terms, self._lower, strict=True)
        ]
        first, second = (np.concatenate([p[:, k].ravel() for p in pairs]) for k in (0, 1))
        self.pattern = BlockPattern(np.ones(size, np.int64), first, second)
        self._positions = self.pattern.locate(first, second)
        self._unknowns = np.concatenate([term.unknowns.ravel() for term in self.terms])
        self._bounds = None
        if problem.bounds is not None:
            self._bounds = np.tile([[-np.inf], [np.inf]], size)
            self._bounds[:, : problem.size] = problem.bounds
        self._last: tuple[Floats, list[tuple[float, Doubles]]] | None = None

    def translate(self, record: Iteration) -> Iteration:
        """An iteration without the shifts."""
        step = None if record.step is None else record.step[: self._parameters]
        return replace(record, x=record.x[: self._parameters], step=step)

    def evaluated(self, x: Floats) -> list[tuple[float, Doubles]]:
        """What each term gives. One pass yields the cost and its derivatives, so it is kept."""
        if self._last is None or not np.array_equal(self._last[0], x):
            self._last = x.copy(), [term.grams(x) for term in self.terms]
        return self._last[1]

    def cost(self, x: Floats) -> float:
        return sum(cost for cost, _ in self.evaluated(x))

    def linearize(self, x: Floats, gradient: Floats, hessian: BlockMatrix) -> float:
        grams = [grams for _, grams in self.evaluated(x)]
        descent = np.concatenate([g[:, -1, :-1].ravel() for g in grams])
        products = [g[:, *lower].ravel() for g, lower in zip(grams, self._lower, strict=True)]
        gradient[:] = -2 * np.bincount(self._unknowns, descent, len(gradient))
        hessian.values[:] = 2 * np.bincount(self._positions, np.concatenate(products))
        return self.cost(x)

    def retract(self, x: Floats, step: Floats) -> Floats:
        return x + step if self._bounds is None else stepped(x, step, self._bounds)

    def step_bounds(self, x: Floats) -> tuple[Floats, Floats] | None:
        return None if self._bounds is None else (self._bounds[0] - x, self._bounds[1] - x)
