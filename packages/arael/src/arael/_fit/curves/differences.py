"""The rows of a curve that can only be called, by central differences."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from arael._fit.curves.curve import Curve
from arael._fit.inputs.data import SIGMA, Columns
from arael_lm.arrays import Doubles
from arael_model import Loss

_STEP = 6e-6  # the cube root of the rounding error, which balances it against truncation


class DifferencedRows:
    linear: frozenset[int] = frozenset()

    def __init__(
        self,
        curve: Curve,
        columns: Columns,
        values: list[float],
        free: tuple[int, ...],
        loss: Loss | None,
    ) -> None:
        self._curve, self._columns, self._loss = curve, columns, loss
        self._values, self._free = np.array(values), list(free)
        self._last: tuple[list[float], float, Doubles] | None = None

    def gram(self, x: list[float]) -> tuple[float, Doubles]:
        cost, matrix = self._at(x)
        return cost, matrix.T @ matrix

    def slabs(self, x: list[float]) -> Iterator[Doubles]:
        yield self._at(x)[1]

    def _at(self, x: list[float]) -> tuple[float, Doubles]:
        if self._last is None or self._last[0] != x:
            self._values[self._free] = x
            centre = self._curve.right(self._columns, self._values.tolist())
            residual = self._curve.left(self._columns, []) - centre
            matrix = np.column_stack([*(self._slope(k, centre) for k in self._free), residual])
            if SIGMA in self._columns:
                matrix /= self._columns[SIGMA][:, None]
            costs = matrix[:, -1] ** 2
            if self._loss is not None and np.isfinite(costs).all():
                costs, slopes, _ = self._loss.evaluate(costs)
                matrix *= np.sqrt(np.maximum(slopes, 0))[:, None]
            self._last = list(x), float(costs.sum()), matrix
        return self._last[1:]

    def _moved(self, k: int, step: float) -> Doubles:
        values = self._values.tolist()
        values[k] += step
        return self._curve.right(self._columns, values)

    def _slope(self, k: int, centre: Doubles) -> Doubles:
        """A parameter's size is only a first guess at the scale on which the curve changes."""
        value = float(self._values[k])
        step, size, shrunk = _STEP * (abs(value) or 1.0), np.abs(centre).max(), False
        for _ in range(5):
            taken = (value + step) - value
            ahead, behind = self._moved(k, taken) - centre, centre - self._moved(k, -taken)
            change, bend = np.abs(ahead + behind).max(), np.abs(ahead - behind).max()
            if bend > 1e-3 * change + 1e-13 * size and step > 1e-12 * abs(value):
                step, shrunk = step / 100, True
            elif change < 1e-8 * size and not shrunk:
                step *= 1000
            else:
                break
        # At the edge of the function's domain, one side has to do.
        ahead = np.where(np.isfinite(ahead), ahead, behind)
        behind = np.where(np.isfinite(behind), behind, ahead)
        return np.nan_to_num((ahead + behind) / (2 * taken), nan=0, posinf=0, neginf=0)
