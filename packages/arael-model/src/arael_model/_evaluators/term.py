"""A group of residual blocks of one kind, and their assembly from explicit rows with NumPy."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from arael_lm import BlockPattern
from arael_lm.arrays import Doubles, Floats, Indices, Mask
from arael_model._indexing.unknowns import Segment, Unknowns
from arael_model._native.buffers import address
from arael_model._robust import Corrector
from arael_model._storage.store import Store

_CHUNK = 1 << 20  # Hessian entries formed at a time


class Point:
    """The state to evaluate at, and the state at the start of the solve."""

    def __init__(self, x: Floats, start: Floats) -> None:
        self.x, self.start = x, start
        self.addresses = address(x, x.dtype), address(start, x.dtype)


class Rows(NamedTuple):
    residuals: Floats  # (instances, residuals)
    jacobian: Floats  # (instances, residuals, columns); no columns unless asked for


class Term(ABC):
    """`count` residual blocks, each of which moves one item from each of `variables`."""

    label: str
    title: str
    count: int
    store: Store  # the instances belong to its items `own_rows`
    own_rows: Indices
    added: object | None = None  # its handle, if it was added at run time
    variables: list[tuple[Segment, Indices]]  # the rows are one per instance, or one for all
    pairs: list[tuple[int, int]]  # the variables that share a block of the Hessian
    columns: list[tuple[int, int]]  # the variable and the entry of its step, per Jacobian column

    @abstractmethod
    def rows(self, at: Point, with_jacobian: bool) -> Rows:
        """The residuals and derivatives before any loss."""

    @abstractmethod
    def loss(self, s: Floats) -> list[Floats] | None:
        """`rho`, `rho'` and `rho''` for each instance's squared norm; None without a loss."""

    @abstractmethod
    def restricted(self, instances: Mask, unknowns: Unknowns) -> Term:
        """A new term of these instances, for another numbering of the unknowns."""

    def height(self, at: Point) -> int:
        """The number of residuals in each block."""
        return int(self.rows(at, False).residuals.shape[1])

    def compile(self, dtype: np.dtype[Any]) -> None:  # noqa: B027
        """Obtain whatever kernels the term needs."""

    def refresh(self) -> None:  # noqa: B027
        """Read again the numbers that may change between solves."""

    def notices(self) -> list[str]:
        """Sentences for the result about whatever makes this term needlessly slow."""
        return []

    def bad_inputs(self, at: Point, instance: int) -> list[str]:
        """Sentences about the inputs of an instance that are not finite."""
        return []

    @cached_property
    def home_blocks(self) -> Indices:
        """For each instance, the last of the blocks that it moves; -1 if it moves none."""
        homes = np.full(self.count, -1, np.int64)
        for variable in range(len(self.variables)):
            np.maximum(homes, self._blocks(variable), out=homes)
        return homes

    def ties(self) -> Iterator[tuple[Indices, Indices]]:
        """Blocks that share an instance, and so a cost, where `pairs` may not join them."""
        count = len(self.variables)
        for variable in range(count if len(self.pairs) < count * (count - 1) // 2 else 0):
            blocks = np.broadcast_to(self._blocks(variable), self.count)
            yield blocks[blocks >= 0], self.home_blocks[blocks >= 0]

    def coupled_blocks(self) -> list[tuple[Indices, ...]]:
        """For each pair, the two blocks of each instance; -1 stands for a fixed item."""
        blocks = {k: self._blocks(k) for pair in self.pairs for k in pair}
        return [
            (a, b) if len(a) == len(b) else tuple(np.broadcast_arrays(a, b))
            for a, b in ((blocks[first], blocks[second]) for first, second in self.pairs)
        ]

    def attach(self, pattern: BlockPattern, positions: list[Indices]) -> None:
        """Learn where the blocks of `pairs` start in the Hessian, for each instance."""
        self.pattern, self.positions = pattern, positions

    def cost(self, at: Point, threads: int) -> float:
        return float(self.costs(self.rows(at, False).residuals).sum(dtype=np.float64))

    def costs(self, residuals: Floats) -> Floats:
        with np.errstate(all="ignore"):
            s = np.einsum("ij,ij->i", residuals, residuals)
            loss = self.loss(s)
        return s if loss is None else np.where(np.isfinite(s), loss[0], s)

    def corrected(self, rows: Rows) -> Rows:
        """The rows whose plain normal equations are the robust ones."""
        residuals, jacobian = rows
        s = np.einsum("ij,ij->i", residuals, residuals)
        if (loss := self.loss(s)) is None:
            return rows
        corrector = Corrector.from_derivatives(s, loss[1], loss[2])
        return Rows(
            corrector.correct_residuals(residuals), corrector.correct_jacobian(residuals, jacobian)
        )

    def step_entries(self) -> Indices:
        """By instance and column, the entry of the step, or -1 for a fixed item."""
        firsts = np.empty((self.count, len(self.variables)), np.int64)
        for k, (segment, rows) in enumerate(self.variables):
            firsts[:, k] = segment.steps[rows]
        variables, within = np.array(self.columns, np.intp).reshape(-1, 2).T
        chosen = firsts[:, variables]
        return np.where(chosen < 0, -1, chosen + within)

    def dense_rows(self, at: Point, size: int) -> Iterator[Doubles]:
        """The corrected Jacobian with a column for each of `size` unknowns, a slab at a time."""
        with np.errstate(all="ignore"):
            jacobian = self.corrected(self.rows(at, True)).jacobian
        entries, height = self.step_entries(), jacobian.shape[1]
        count = max(1, _CHUNK // max(1, height * size))
        for begin in range(0, self.count, count):
            chunk = slice(begin, begin + count)
            instances = np.arange(len(entries[chunk]))
            slab = np.zeros((len(instances), height, size + 1))  # fixed items go to the last column
            for k in range(len(self.columns)):
                slab[instances, :, entries[chunk, k]] += jacobian[chunk, :, k]
            yield slab.reshape(-1, size + 1)[:, :size]

    def linearize(self, at: Point, gradient: Floats, hessian: Floats, threads: int) -> float:
        """Add to the gradient and the Hessian's values, and return the cost."""
        plain = self.rows(at, True)
        with np.errstate(all="ignore"):
            residuals, jacobian = self.corrected(plain)
            entries = self.step_entries()
            jacobian = np.where(entries[:, None, :] < 0, 0, jacobian)
            gradients = 2 * np.einsum("nr,nrc->nc", residuals, jacobian)
            np.add.at(
                gradient, entries[entries >= 0], gradients[entries >= 0].astype(gradient.dtype)
            )
            size = max(1, _CHUNK // max(1, len(self.columns) ** 2))
            for begin in range(0, self.count, size):
                chunk = slice(begin, begin + size)
                products = 2 * jacobian[chunk].transpose(0, 2, 1) @ jacobian[chunk]
                places = self._places(chunk, len(products))
                np.add.at(hessian, places[places >= 0], products[places >= 0].astype(hessian.dtype))
        return float(self.costs(plain.residuals).sum(dtype=np.float64))

    def _blocks(self, variable: int) -> Indices:
        segment, rows = self.variables[variable]
        return segment.blocks.take(rows)

    def _places(self, chunk: slice, count: int) -> Indices:
        """Where each product of two columns goes; -1 if it is fixed or in the upper triangle."""
        pattern, variables = self.pattern, len(self.variables)

        def of_chunk(values: Indices) -> Any:
            return np.broadcast_to(values, self.count)[chunk]

        blocks = np.empty((count, variables), np.int64)
        starts = np.full((count, variables, variables), -1)
        for k in range(variables):
            blocks[:, k] = of_chunk(self._blocks(k))
            starts[:, k, k] = pattern.value_ptr[pattern.col_ptr[blocks[:, k]]]
        for (a, b), positions in zip(self.pairs, self.positions, strict=True):
            starts[:, a, b] = starts[:, b, a] = of_chunk(positions)
        starts[(blocks[:, :, None] < blocks[:, None, :]) | (blocks[:, None, :] < 0)] = -1
        variable, entry = np.array(self.columns, np.int64).reshape(-1, 2).T
        widths = np.array([segment.layout.dof for segment, _ in self.variables], np.int64)[variable]
        starts = starts[:, variable[:, None], variable]
        return np.where(starts < 0, -1, starts + entry[:, None] * widths + entry)
