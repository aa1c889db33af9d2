"""A batch of curves as one problem of the core, in which each curve is an independent part."""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np

from arael._fit.curves.curve import Curve
from arael._fit.curves.data_set import DataSet
from arael._fit.inputs.frame import Columns
from arael._fit.inputs.observations import Layout
from arael._fit.solving.parameters import Parameters, stepped
from arael._fit.solving.problem import Problem
from arael_lm import BlockMatrix, BlockPattern, LmProblem, SeparableProblem
from arael_lm.arrays import Doubles, Floats, Indices, Mask
from arael_model import Loss

_SLAB_POINTS = 1 << 15  # at a time, so that they stay in the processor's cache


class Batch(NamedTuple):
    """Each array has a row for each curve, except for the columns that all of them share."""

    curve: Curve
    columns: Columns
    used: Mask  # which points count
    values: Doubles  # of all parameters
    parameters: Parameters
    loss: Loss | None

    @property
    def free(self) -> list[int]:
        return list(self.parameters.free)

    def alone(self, number: int) -> Problem:
        """One curve as an ordinary fit."""
        own = {name: c[number] if c.ndim > 1 else c for name, c in self.columns.items()}
        kept, start = np.flatnonzero(self.used[number]), self.values[number].tolist()
        inputs = {name: own[name] for name in self.curve.predictors}
        layout = Layout(self.used.shape[1:], kept, inputs, kept, kept[:0])
        data = DataSet(self.curve, {n: c[kept] for n, c in own.items()}, range(len(start)), layout)
        parameters = self.parameters._replace(start=start)
        return Problem([data.measured(start, parameters.free)], parameters, self.loss)

    def only(self, curves: Indices) -> Batch:
        columns = {
            n: column[curves] if column.ndim > 1 else column for n, column in self.columns.items()
        }
        return self._replace(columns=columns, used=self.used[curves], values=self.values[curves])


class Linearizations:
    """Each curve's cost and `[J r]'[J r]` where it was last asked for them.

    One pass gives both, and most curves have stopped moving long before the last.
    """

    def __init__(self, batch: Batch) -> None:
        count, self.width = len(batch.used), len(batch.free)
        self.bounds = None if batch.parameters.bounds is None else np.array(batch.parameters.bounds)
        self.x, self.costs = np.full((count, self.width), np.nan), np.full(count, np.nan)
        self.grams = np.full((count, self.width + 1, self.width + 1), np.nan)
        self.linear = set(range(self.width))  # unknowns in which, together, the residuals are so
        self._used, self._parts = batch.used, []
        for part, columns in batch.curve.components(batch.columns):
            code, constants = part.compiled(tuple(columns), tuple(batch.free), batch.loss)
            self.linear &= code.linear | code.absent
            held = batch.values[:, code.held], np.tile(list(constants.values()), (count, 1))
            self._parts.append((code.kernel, list(columns.values()), np.hstack(held)))

    def move(self, curves: Indices, x: Floats) -> None:
        """Bring these curves up to date, for the unknowns in the rows of `x`."""
        moved = np.flatnonzero((x != self.x.take(curves, 0)) @ np.ones(self.width, bool))
        size = max(1, _SLAB_POINTS // self._used.shape[1])
        for begin in range(0, len(moved), size):
            rows = moved[begin : begin + size]
            slab, at = curves[rows], x.take(rows, 0)
            sums = [
                kernel.grouped_grams(
                    [column.take(slab, 0) if column.ndim > 1 else column for column in columns],
                    self._used.take(slab, 0),
                    np.hstack([at, held.take(slab, 0)]),
                )
                for kernel, columns, held in self._parts
            ]
            self.x[slab] = at
            self.costs[slab], self.grams[slab] = (
                reduce(np.add, s) for s in zip(*sums, strict=True)
            )


class BatchProblem(LmProblem, SeparableProblem):
    """Some `curves` of a batch. The state holds the unknowns of all, curve by curve."""

    def __init__(self, linearizations: Linearizations, curves: Indices) -> None:
        self._all, self._curves, self._width = linearizations, curves, linearizations.width
        self.pattern = BlockPattern(np.full(len(curves), self._width))

    def block_costs(self, x: Floats) -> Doubles:
        self._all.move(self._curves, self._own(x))
        return np.append(self._all.costs.take(self._curves), 0.0)

    def restricted(self, blocks: Indices) -> BatchProblem:
        return BatchProblem(self._all, self._curves[blocks])

    def cost(self, x: Floats) -> float:
        return float(self.block_costs(x).sum())

    def linearize(self, x: Floats, gradient: Floats, hessian: BlockMatrix) -> float:
        cost, grams = self.cost(x), self._all.grams.take(self._curves, 0)
        np.multiply(grams[:, -1, :-1], -2, out=gradient.reshape(len(grams), -1))
        np.multiply(grams[:, :-1, :-1], 2, out=hessian.values.reshape(len(grams), self._width, -1))
        return cost

    def retract(self, x: Floats, step: Floats) -> Floats:
        own, step, bounds = self._own(x), step.reshape(-1, self._width), self._all.bounds
        moved = x.copy()
        moved.reshape(-1, self._width)[self._curves] = (
            own + step if bounds is None else stepped(own, step, bounds)
        )
        return moved

    def step_bounds(self, x: Floats) -> tuple[Floats, Floats] | None:
        if self._all.bounds is None:
            return None
        lower, upper = ((ends - self._own(x)).ravel() for ends in self._all.bounds)
        return lower, upper

    def magnitudes(self, x: Floats) -> Floats:
        return np.abs(self._own(x)).ravel()

    def _own(self, x: Floats) -> Floats:
        return x.reshape(-1, self._width).take(self._curves, 0)
