"""A curve together with its data, which gives weighted residuals and their derivatives."""

from __future__ import annotations

import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from arael._fit.curves.complex_curve import mismatch
from arael._fit.curves.curve import Curve, Rows, SymbolicCurve
from arael._fit.inputs.frame import Columns
from arael._fit.inputs.observations import SIGMA, Layout
from arael_lm.arrays import Doubles
from arael_model import Loss
from arael_sym.differences import relative_noise, slope, slopes

_SAME_VALUE = 1e-4  # of the curve's range: above the tolerance of an ODE solver


class DataSet(NamedTuple):
    """`values` are the curve's own parameters. `Observations` describes the fields of that name."""

    curve: Curve
    columns: Columns
    places: Sequence[int]  # of the curve's parameters among all
    layout: Layout | None = None
    correlation: Doubles | None = None
    sigma_x: Columns | None = None
    noise: float | None = None  # of a function that is not exact, relative to its values

    @property
    def rows(self) -> int:
        return len(self.columns[self.curve.columns[0]])

    @property
    def size(self) -> int:
        """The number of real residuals."""
        return self.rows * self.curve.width(self.columns)

    def own(self, values: Sequence[float]) -> list[float]:
        """The curve's parameters, from all."""
        return [values[k] for k in self.places]

    def left(self, values: Sequence[float]) -> NDArray[Any]:
        return self._in_each_row(self.curve.left(self.columns, values))

    @np.errstate(all="ignore")
    def right(self, values: Sequence[float]) -> NDArray[Any]:
        if self.curve.exact:
            return self._in_each_row(self.curve.right(self.columns, values))
        return self._called(values)

    def weighted(self, values: NDArray[Any]) -> Doubles:
        """A vector or a matrix with an entry or row for each row, weighted as `Rows` are."""
        sigma = self.columns.get(SIGMA)
        if self.curve.width(self.columns) == 2:
            values = np.concatenate([values.real, values.imag])
            if sigma is not None:
                sigma = np.append(sigma.real, sigma.imag if sigma.dtype.kind == "c" else sigma)
        return self._whitened(values if sigma is None else (values.T / sigma).T)

    def spread(self, values: Sequence[float]) -> float:
        """The cost that the mean of the left side would have as the curve."""
        left = self.left(values)
        deviations = self.weighted(left - left.sum() / len(left))
        return float(deviations.dot(deviations))

    def bind(self, values: list[float], free: tuple[int, ...], loss: Loss | None) -> Rows:
        """The rows as a function of the parameters `free`; the others keep their `values`."""
        curve = self.curve
        if type(curve) is SymbolicCurve and self.correlation is None:
            return curve.bind(self.columns, values, free, loss)
        if not curve.exact:
            differenced = partial(self._differenced, values, free)
            return _StoredRows(differenced, frozenset(), self.rows, loss)
        parts = [part.bind(own, values, free, None) for part, own in curve.components(self.columns)]
        linear = frozenset.intersection(*(part.linear | part.absent for part in parts))

        def matrix(x: list[float]) -> Doubles:
            return self._whitened(np.concatenate([s for part in parts for s in part.slabs(x)]))

        return _StoredRows(matrix, linear, self.rows, loss)

    def measured(self, start: Sequence[float], free: Collection[int]) -> DataSet:
        """The same, with the `noise` that its function has at the `start` of all parameters."""
        values, varied = self.own(start), [k for k, at in enumerate(self.places) if at in free]
        if self.curve.exact:
            return self
        centre = self.right(values)
        levels = (
            relative_noise(_varying(self.right, values, k), values[k], centre) for k in varied
        )
        return self._replace(noise=max(levels, default=None))

    def slopes(
        self, values: Sequence[float], free: Sequence[int], points: Columns | None = None
    ) -> NDArray[Any]:
        """The derivatives of the right side at `points` or in the fitted rows, in the last axis."""
        curve, columns = self.curve, self.columns if points is None else points
        right = self.right if points is None else partial(curve.right, points)
        centre = right(values)
        found = [
            curve.slope(columns, values, curve.parameters[k])
            if curve.exact
            else slope(_varying(right, values, k), values[k], centre, self.noise)
            for k in free
        ]
        return np.stack(np.broadcast_arrays(*found, centre), -1)[..., :-1]

    def on_grid(self, values: NDArray[Any]) -> NDArray[Any]:
        """A value for each fitted row, in the shape of the grid if the data are one."""
        if self.layout is None or len(self.layout.shape) == 1:
            return values
        grid = np.full(self.layout.shape, np.nan, np.result_type(values, np.float64))
        grid.ravel()[self.layout.kept] = values
        return grid

    def shifted(self, offsets: Columns) -> DataSet:
        """The same, with `offsets` added to some predictors in the fitted rows."""
        columns = self.columns | {name: self.columns[name] + offsets[name] for name in offsets}
        layout = self.layout
        if layout is not None and not self.curve.exact:
            layout = layout._replace(inputs={n: v.copy() for n, v in layout.inputs.items()})
            for name in offsets:
                layout.inputs[name].ravel()[layout.picked] = columns[name]
        return self._replace(columns=columns, layout=layout)

    def harmful_gap(self, values: Sequence[float]) -> int | None:
        """A row without a predictor that the function would have needed for the other rows.

        It cannot be put back, so the test is to take out its neighbour as well.
        """
        layout = self.layout
        if self.curve.exact or layout is None:
            return None
        gaps = layout.gaps[layout.gaps < layout.kept[-1]]  # blank rows at the end are padding
        if not gaps.size:
            return None
        whole = self.curve.right(layout.inputs, values)
        rest = np.delete(np.arange(len(whole)), gaps - np.arange(len(gaps)))
        try:
            thinned = self.curve.right({n: v[rest] for n, v in layout.inputs.items()}, values)
        except (ValueError, IndexError):  # it needs a certain number of rows
            return int(gaps[0])
        tolerance = _SAME_VALUE * np.nanmax(np.abs(whole - np.nanmean(whole)))
        same = np.allclose(thinned, whole[rest], self.noise or 0, tolerance, equal_nan=True)
        return None if same else int(gaps[0])

    def _in_each_row(self, values: NDArray[Any]) -> NDArray[Any]:
        return values if values.ndim else np.broadcast_to(values, self.rows)

    def _whitened(self, values: Doubles) -> Doubles:
        if self.correlation is None:
            return values
        whiten = partial(solve_triangular, self.correlation, lower=True, check_finite=False)
        return np.concatenate([whiten(part) for part in np.split(values, len(values) // self.rows)])

    def _called(self, values: Sequence[float]) -> NDArray[Any]:
        if self.layout is None:
            right = self.curve.right(self.columns, values)
        else:
            right = self.curve.right(self.layout.inputs, values).ravel()[self.layout.picked]
        if right.dtype.kind == "c" and self.curve.width(self.columns) == 1:
            raise mismatch(self.curve.response, data_are_complex=False)
        return right

    @np.errstate(all="ignore")
    def _differenced(self, values: list[float], free: tuple[int, ...], x: list[float]) -> Doubles:
        values = values.copy()
        for k, value in zip(free, x, strict=True):
            values[k] = value
        centre, functions = self._called(values), [_varying(self._called, values, k) for k in free]
        rows = slopes(functions, x, centre, self.noise or sys.float_info.epsilon)
        return self.weighted(np.concatenate([rows, [self.left(values) - centre]]).T)


def robust_weights(squares: Doubles, loss: Loss | None) -> tuple[float, Doubles]:
    """The cost of rows with these squared residuals, and the weight `rho'` of each."""
    if loss is None or not np.isfinite(squares).all():
        return float(squares.sum()), np.ones_like(squares)
    costs, slopes, _ = loss.evaluate(squares)
    return float(costs.sum()), np.maximum(slopes, 0)


def _varying(
    right: Callable[[Sequence[float]], NDArray[Any]], values: Sequence[float], k: int
) -> Callable[[float], NDArray[Any]]:
    return lambda value: right([*values[:k], value, *values[k + 1 :]])


class _StoredRows:
    """Rows that exist only as a whole matrix, which is kept for the last point."""

    def __init__(
        self,
        matrix: Callable[[list[float]], Doubles],
        linear: frozenset[int],
        rows: int,
        loss: Loss | None,
    ) -> None:
        self.linear, self._matrix, self._rows, self._loss = linear, matrix, rows, loss
        self._last: tuple[list[float], float, Doubles] | None = None

    def gram(self, x: list[float]) -> tuple[float, Doubles]:
        cost, matrix = self._at(x)
        return cost, matrix.T @ matrix

    def slabs(self, x: list[float]) -> Iterator[Doubles]:
        yield self._at(x)[1]

    def _at(self, x: list[float]) -> tuple[float, Doubles]:
        if self._last is None or self._last[0] != x:
            matrix = self._matrix(x)
            residuals = matrix[:, -1]
            cost = float(residuals.dot(residuals))
            if self._loss is not None:
                squares = (residuals**2).reshape(-1, self._rows).sum(axis=0)
                cost, weights = robust_weights(squares, self._loss)
                matrix *= np.resize(np.sqrt(weights), len(matrix))[:, None]
            self._last = list(x), cost, matrix
        return self._last[1:]
