"""The data sets of a fit as one least-squares problem in its unknowns."""

from __future__ import annotations

import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dgeqrf

from arael._fit.curves.curve import CompiledRows, Rows
from arael._fit.curves.data_set import DataSet
from arael._fit.curves.workspaces import GramTasks
from arael._fit.solving.joined import JoinedRows
from arael._fit.solving.parameters import Bounds, Parameters
from arael_lm.arrays import Doubles, Indices
from arael_model import Loss

# The least singular value of the normalised J that stands above its errors.
_EXACT_PRECISION = 1e-13
_DIFFERENCED_PRECISION = 1e-8
_WORST_PRECISION = 1e-3
_SAMPLE_PER_PARAMETER = 20


class Objective(Protocol):
    """What a descent works on. `[J r]` is as `Rows` defines it."""

    bounds: Bounds | None
    count: int  # of rows
    precision: float  # of J, relative to the norms of its columns

    @property
    def gram(self) -> Callable[[list[float]], tuple[float, Doubles]]:
        """Gives the cost and `[J r]'[J r]`."""

    def triangle(self, x: list[float]) -> Doubles:
        """The R of the QR factorisation of `[J r]`."""

    def gram_tasks(self) -> GramTasks | None:
        """`gram` for native code to run; None if it needs Python."""


class Problem:
    """`blocks` holds each set's rows, and the positions in `x` of the unknowns that they take."""

    def __init__(self, sets: list[DataSet], parameters: Parameters, loss: Loss | None) -> None:
        self.sets, self.parameters, self.loss = sets, parameters, loss
        self.bounds, self.size = parameters.bounds, len(parameters.free)
        self.count, self.precision = 0, _EXACT_PRECISION
        self.noise = sys.float_info.epsilon  # of the curves' values, relative to the largest
        self.blocks: list[tuple[Rows, list[int]]] = []
        for data in sets:
            if data.places == range(len(parameters.start)) == parameters.free:  # the usual fit
                values, moving, at = parameters.start, tuple(data.places), list(data.places)
            else:
                values, moving = data.own(parameters.start), self.moving(data)
                at = [self.unknown_at[data.places[k]] for k in moving]
            self.blocks.append((data.bind(values, moving, loss), at))
            self.count += data.size
            if data.noise is not None:
                self.noise = max(self.noise, data.noise)
                self.precision = max(_DIFFERENCED_PRECISION, self.noise ** (2 / 3))
        only = self.blocks[0][0] if len(sets) == 1 else None
        self.gram = only.gram if only else self._summed_gram
        self._compiled: CompiledRows | JoinedRows | None
        self._compiled = only if isinstance(only, CompiledRows) else None

    @cached_property
    def unknown_at(self) -> dict[int, int]:
        """The position in `x` of each parameter that is not fixed."""
        return {place: j for j, place in enumerate(self.parameters.free)}

    @property
    def start(self) -> list[float]:
        return [self.parameters.start[k] for k in self.parameters.free]

    def moving(self, data: DataSet) -> tuple[int, ...]:
        """Which of a set's own parameters are unknowns."""
        return tuple([k for k, place in enumerate(data.places) if place in self.unknown_at])

    def part(
        self, sets: Sequence[DataSet], values: Sequence[float], held: Collection[int] = ()
    ) -> tuple[Problem, list[int]]:
        """The problem of some sets, and the positions that its parameters have here.

        It starts from `values`, and keeps those at the positions `held`.
        """
        positions = sorted({place for data in sets for place in data.places})
        new = {place: k for k, place in enumerate(positions)}
        free = [place for place in positions if place in self.unknown_at and place not in held]
        bounds = None
        if self.bounds is not None:
            lower, upper = ([ends[self.unknown_at[k]] for k in free] for ends in self.bounds)
            bounds = lower, upper
        parameters = Parameters(
            names=[self.parameters.names[place] for place in positions],
            start=[values[place] for place in positions],
            free=[new[place] for place in free],
            bounds=bounds,
            given={new[place] for place in positions if place in self.parameters.given},
        )
        moved = [data._replace(places=[new[place] for place in data.places]) for data in sets]
        return Problem(moved, parameters, self.loss), positions

    def precision_at(self, x: list[float], norms: list[float]) -> float:
        """Where a curve's terms cancel, their rounding swamps the differences of small ones."""
        if self.precision < _DIFFERENCED_PRECISION:
            return self.precision
        values, effects = self.parameters.values(x), np.abs(np.multiply(norms, x))
        curves = [data.weighted(data.right(data.own(values))) for data in self.sets]
        least = max(effects.min(), np.linalg.norm(np.concatenate(curves)))
        cancellation = np.linalg.norm(effects) / least if least > 0 else 1.0
        error = float(sys.float_info.epsilon ** (2 / 3) * cancellation)
        return max(self.precision, min(error, _WORST_PRECISION))

    def spread(self, x: list[float]) -> float:
        """The cost of least squares if each set's curve were the mean of its data."""
        values = self.parameters.values(x)
        return sum(data.spread(data.own(values)) for data in self.sets)

    @cached_property
    def linear(self) -> list[int]:
        """Unknowns in which, taken together, every residual is linear."""
        curved = {j for rows, at in self.blocks for k, j in enumerate(at) if k not in rows.linear}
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

    def gram_tasks(self) -> GramTasks | None:
        if self._compiled is None:
            blocks = [(rows, at) for rows, at in self.blocks if isinstance(rows, CompiledRows)]
            if len(blocks) == len(self.blocks):
                self._compiled = JoinedRows(blocks, self.size, self._cells)
        return self._compiled.gram_tasks() if self._compiled else None

    def last_gram(self, x: list[float]) -> Doubles | None:
        """What `gram_tasks` left behind, if their last pass was at `x`."""
        return self._compiled.last_gram(x) if self._compiled else None

    def sample(self, most: int) -> Problem:
        """The same problem without a loss, on about `most` rows if it has more."""
        sets = []
        for data in self.sets:
            kept = max(most // len(self.sets), _SAMPLE_PER_PARAMETER * len(data.places))
            if data.rows > kept and data.curve.exact and data.correlation is None:
                rows = np.sort(np.random.default_rng(0).choice(data.rows, kept, replace=False))
                columns = {name: column[rows] for name, column in data.columns.items()}
                data = DataSet(data.curve, columns, data.places)
            sets.append(data)
        return Problem(sets, self.parameters, None)

    def residuals(self, x: list[float]) -> Doubles:
        return np.concatenate([slab[:, -1] for slab, _ in self._slabs(x)])

    def _slabs(self, x: list[float]) -> Iterator[tuple[Doubles, list[int]]]:
        for rows, at in self.blocks:
            for slab in rows.slabs([x[j] for j in at]):
                yield slab, at

    @cached_property
    def _cells(self) -> Indices:
        """Where each entry of each set's `[J r]'[J r]` belongs in that of all sets."""
        width, places = self.size + 1, [[*at, self.size] for _, at in self.blocks]
        return np.array([i * width + j for own in places for i in own for j in own], np.int64)

    def _summed_gram(self, x: list[float]) -> tuple[float, Doubles]:
        total, parts, width = 0.0, [], self.size + 1
        for rows, at in self.blocks:
            cost, part = rows.gram([x[j] for j in at])
            total += cost
            parts.append(part)
        gram = np.bincount(self._cells, np.concatenate(parts, axis=None), width**2)
        return total, np.asarray(gram, np.float64).reshape(width, width)
