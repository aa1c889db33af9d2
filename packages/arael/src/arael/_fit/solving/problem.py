"""The data sets of a fit as one least-squares problem in its unknowns."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg.lapack import dgeqrf

from arael._fit.curves.curve import Curve, Rows
from arael._fit.inputs.data import Columns
from arael._fit.solving.parameters import Bounds, Parameters
from arael_lm.arrays import Doubles
from arael_model import Loss


class DataSet(NamedTuple):
    curve: Curve
    columns: Columns
    places: Sequence[int]  # of the curve's parameters among all

    @property
    def rows(self) -> int:
        return len(self.columns[self.curve.columns[0]])

    def own(self, values: Sequence[float]) -> list[float]:
        return [values[k] for k in self.places]

    @np.errstate(all="ignore")
    def sides(self, values: Sequence[float]) -> tuple[Doubles, Doubles]:
        """The left and the right side in each row, given all parameters."""
        own = self.own(values)
        left, right = self.curve.left(self.columns, own), self.curve.right(self.columns, own)
        return np.broadcast_to(left, self.rows), np.broadcast_to(right, self.rows)


class Objective(Protocol):
    """What the minimiser sees. `[J r]` is as `Rows` defines it."""

    bounds: Bounds | None
    count: int  # of rows
    precision: float  # of J, relative to the norms of its columns

    @property
    def gram(self) -> Callable[[list[float]], tuple[float, Doubles]]:
        """Gives the cost and `[J r]'[J r]`."""

    def triangle(self, x: list[float]) -> Doubles:
        """The R of the QR factorisation of `[J r]`."""


class Problem:
    def __init__(self, sets: list[DataSet], parameters: Parameters, loss: Loss | None) -> None:
        self.sets, self.parameters, self.loss = sets, parameters, loss
        self.bounds, self.size = parameters.bounds, len(parameters.free)
        self.count, self.precision = 0, 1e-13
        self._blocks: list[tuple[Rows, list[int]]] = []
        free = parameters.free
        for data in sets:
            moving = tuple([k for k, place in enumerate(data.places) if place in free])
            rows = data.curve.bind(data.columns, data.own(parameters.start), moving, loss)
            self._blocks.append((rows, [free.index(data.places[k]) for k in moving]))
            self.count += data.rows
            if not data.curve.exact:
                self.precision = 1e-8
        self.gram = self._blocks[0][0].gram if len(sets) == 1 else self._summed_gram

    @cached_property
    def linear(self) -> list[int]:
        """Unknowns in which, taken together, every residual is linear."""
        curved = {j for rows, at in self._blocks for k, j in enumerate(at) if k not in rows.linear}
        return [j for j in range(self.size) if j not in curved]

    def triangle(self, x: list[float]) -> Doubles:
        """The R of a QR factorisation, updated one slab at a time."""
        width = self.size + 1
        factor = np.zeros((width, width))
        for slab, at in self._slabs(x):
            stack = np.zeros((width + len(slab), width), order="F")
            stack[:width], stack[width:, [*at, -1]] = factor, slab
            factor = np.triu(dgeqrf(stack, overwrite_a=True)[0][:width])
        return factor

    def sample(self, most: int) -> Problem:
        """The same problem without a loss, on about `most` rows if it has more."""
        sets = []
        for data in self.sets:
            kept = max(most // len(self.sets), 20 * len(data.places))
            if data.rows > kept and data.curve.exact:
                rows = np.sort(np.random.default_rng(0).choice(data.rows, kept, replace=False))
                data = data._replace(columns={n: c[rows] for n, c in data.columns.items()})
            sets.append(data)
        return Problem(sets, self.parameters, None)

    def residuals(self, x: list[float]) -> Doubles:
        return np.concatenate([slab[:, -1] for slab, _ in self._slabs(x)])

    def _slabs(self, x: list[float]) -> Iterator[tuple[Doubles, list[int]]]:
        for rows, at in self._blocks:
            for slab in rows.slabs([x[j] for j in at]):
                yield slab, at

    def _summed_gram(self, x: list[float]) -> tuple[float, Doubles]:
        total, gram = 0.0, np.zeros((self.size + 1, self.size + 1))
        for rows, at in self._blocks:
            cost, part = rows.gram([x[j] for j in at])
            total += cost
            gram[np.ix_([*at, -1], [*at, -1])] += part
        return total, gram
