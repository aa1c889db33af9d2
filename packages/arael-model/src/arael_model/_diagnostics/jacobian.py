"""The residuals of a model row by row: the Jacobian, its rank, and the cost by label."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, SupportsIndex

import numpy as np
from numpy.typing import NDArray

from arael_lm.arrays import Floats, Indices
from arael_model._errors import ModelError
from arael_model._solving.problem import ModelProblem
from arael_model._storage.refs import Ref, Refs

if TYPE_CHECKING:
    import scipy.sparse

_LARGEST_SVD = 5_000  # parameters
_SLAB_ROWS = 4096  # at the least
_NEGLIGIBLE_RATE = 1e-7  # in a free direction, beside the rate 1 of its own parameter


@dataclass(frozen=True, eq=False)
class Jacobian:
    """One row per residual and one column per free degree of freedom, always in float64."""

    matrix: scipy.sparse.csr_array
    residuals: Floats
    labels: NDArray[np.str_]
    """For each row, the label of its constraint."""
    constraint_ids: Indices
    """For each row, the id of the item that it belongs to; see `field(constraint_id=True)`."""
    parameters: list[str]
    """For each column, its name."""
    _groups: list[tuple[int, int, Refs[Any]]] = field(repr=False)  # first row, rows per item, items

    def item(self, row: SupportsIndex) -> Ref[Any]:
        """The item whose constraint made a row."""
        index = range(len(self.residuals))[row]
        first, height, items = next(g for g in reversed(self._groups) if g[0] <= index)
        ref: Ref[Any] = items[(index - first) // height]
        return ref

    def singular_values(self) -> Floats:
        """One per parameter, descending. Each that is nearly zero is a free direction."""
        return self.svd()[0]

    def svd(self) -> tuple[Floats, Floats]:
        """The singular values, and as the columns of a square matrix their directions."""
        return _svd(self.matrix)

    def free_directions(self, tolerance: float = 1e-9) -> list[dict[str, float]]:
        """The ways to move without changing any residual, each as a rate per named parameter.

        Columns are scaled to unit length first, so the answer does not depend on units. Each
        direction moves one parameter of its own at rate 1 and as few others as it can.
        """
        import scipy.linalg

        lengths = np.sqrt(np.asarray(self.matrix.power(2).sum(axis=0)).ravel())
        scale = 1 / np.where(lengths > 0, lengths, 1)
        values, vectors = _svd(self.matrix.multiply(scale).tocsr())
        null = vectors[:, values <= tolerance * values.max(initial=0)]
        if not null.size:
            return []
        pivots = np.sort(scipy.linalg.qr(null.T, mode="r", pivoting=True)[1][: null.shape[1]])
        basis = np.linalg.solve(null[pivots].T, null.T)
        return [
            {
                self.parameters[k]: float(row[k] * scale[k] / scale[pivot])
                for k in np.flatnonzero(np.abs(row) > _NEGLIGIBLE_RATE)
            }
            for row, pivot in zip(basis, pivots, strict=True)
        ]


class Residuals(NamedTuple):
    """The residual blocks of one constraint: `values[k]` and `costs[k]` belong to `items[k]`."""

    items: Refs[Any]
    values: Floats
    costs: Floats
    """After the loss; zero for a hard constraint."""


class LabelCost(NamedTuple):
    """The share of one label: its cost, its scalar rows, and the residual blocks that hold them."""

    cost: float
    rows: int
    blocks: int


class CostTable(Mapping[str, LabelCost]):
    """The cost by label. It prints as a table, the dearest first."""

    def __init__(self, entries: dict[str, LabelCost]) -> None:
        self._entries = entries

    def __getitem__(self, label: str) -> LabelCost:
        return self._entries[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    @property
    def total(self) -> float:
        """The model's cost."""
        return sum(entry.cost for entry in self.values())

    def __repr__(self) -> str:
        width = max(map(len, [*self, "label"]))
        lines = [f"{'label':<{width}} {'cost':>14} {'share':>7} {'rows':>9}"]
        for label, (cost, rows, _) in sorted(self.items(), key=lambda item: -item[1].cost):
            share = cost / self.total if self.total else 0
            lines.append(f"{label:<{width}} {cost:>14.8g} {share:>7.1%} {rows:>9}")
        return "\n".join(lines)


def jacobian_of(problem: ModelProblem, x: Floats, robust: bool) -> Jacobian:
    import scipy.sparse

    free = ~problem.unknowns.held
    column_of = np.append(np.where(free, np.cumsum(free) - 1, -1), -1)  # the last serves entry -1
    no_index = np.empty(0, np.int64)
    pieces: list[tuple[Any, ...]] = [(x[:0], no_index, no_index, x[:0], np.empty(0, str), no_index)]
    groups, first = [], 0
    for term in problem.terms:
        plain = term.rows(problem.at(x), True)
        with np.errstate(all="ignore"):
            residuals, partials = term.corrected(plain) if robust else plain
        height = residuals.shape[1]
        rows = first + np.arange(residuals.size).reshape(*residuals.shape, 1)
        rows, columns = np.broadcast_arrays(rows, column_of[term.step_entries()][:, None, :])
        kept = (columns >= 0) & (partials != 0)
        labels = np.full(residuals.size, term.label)
        ids = np.repeat(problem.structure.constraint_ids(term), height)
        pieces.append((partials[kept], rows[kept], columns[kept], residuals.ravel(), labels, ids))
        if height:
            groups.append((first, height, Refs[Any](term.store, term.store.keys[term.own_rows])))
        first += residuals.size
    values, rows, columns, residuals, labels, ids = map(np.concatenate, zip(*pieces, strict=True))
    shape = first, problem.unknowns.free_count
    matrix = scipy.sparse.csr_array((values, (rows, columns)), shape=shape)
    return Jacobian(matrix, residuals, labels, ids, problem.unknowns.free_names(), groups)


def residuals_of(problem: ModelProblem, x: Floats, label: str) -> Residuals:
    terms = [term for term in problem.structure.all_terms if term.label == label]
    if not terms:
        nothing = Refs[Any](problem.structure.top, np.empty(0, np.int64))
        return Residuals(nothing, np.empty((0, 0)), np.empty(0))
    store, values = terms[0].store, [term.rows(problem.at(x), False).residuals for term in terms]
    if len({(term.store, v.shape[1]) for term, v in zip(terms, values, strict=True)}) > 1:
        raise ModelError(
            f"the label {label!r} covers blocks of several tables or sizes; "
            "give each constraint its own name, or use calc_jacobian()"
        )
    rows = np.concatenate([term.own_rows for term in terms])
    costs = np.concatenate(
        [
            term.costs(v) if term in problem.terms else np.zeros(len(v))
            for term, v in zip(terms, values, strict=True)
        ]
    )
    if len(terms) == 1:
        return Residuals(Refs(store, store.keys[rows]), values[0], costs)
    order = np.lexsort((store.ranks[rows], store.owners[rows]))
    return Residuals(Refs(store, store.keys[rows[order]]), np.vstack(values)[order], costs[order])


def cost_table(problem: ModelProblem, x: Floats, labels: list[str]) -> CostTable:
    entries = dict.fromkeys(labels, LabelCost(0.0, 0, 0))
    for term in problem.terms:
        cost, rows, blocks = entries[term.label]
        at = problem.at(x)
        entries[term.label] = LabelCost(
            cost + term.cost(at, 1), rows + term.count * term.height(at), blocks + term.count
        )
    return CostTable(entries)


def _svd(matrix: scipy.sparse.csr_array) -> tuple[Floats, Floats]:
    height, width = matrix.shape
    if width > _LARGEST_SVD:
        raise ModelError(
            f"a dense SVD of {width} parameters is too large (the limit is {_LARGEST_SVD}); "
            "fix part of the model, or read `loose` in the result of a solve"
        )
    if not np.isfinite(matrix.data).all():
        raise ModelError("the Jacobian holds NaN or infinity; validate() says where")
    # Rows are folded into a triangle a slab at a time, so a tall Jacobian is never dense.
    triangle, slab = np.zeros((width, width)), max(4 * width, _SLAB_ROWS)
    for begin in range(0, height if width else 0, slab):
        stacked = np.vstack([triangle, matrix[begin : begin + slab].toarray()])
        triangle = np.asarray(np.linalg.qr(stacked, "r"))
    _, values, directions = np.linalg.svd(triangle)
    return values, directions.T
