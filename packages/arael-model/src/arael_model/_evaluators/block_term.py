"""A term of one residual block that moves any number of items, assembled as one dense matrix."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from arael_lm import BlockPattern
from arael_lm.arrays import Floats, Indices
from arael_model._evaluators.term import Point, Term
from arael_model._indexing.unknowns import Segment
from arael_model._storage.store import Store


class BlockTerm(Term):
    """Its columns are all the degrees of freedom of the items, in order, fixed or not."""

    def __init__(self, top: Store, label: str, items: Iterable[tuple[Segment, int]]) -> None:
        self.label = self.title = label
        self.count, self.store, self.own_rows = 1, top, np.zeros(1, np.int64)
        self.variables, self.columns = [], []
        entries: list[int] = []
        blocks: set[int] = set()
        for k, (segment, row) in enumerate(items):
            dof, first = segment.layout.dof, int(segment.steps[row])
            self.variables.append((segment, np.array([row], np.int64)))
            self.columns += [(k, entry) for entry in range(dof)]
            entries += range(first, first + dof) if first >= 0 else [-1] * dof
            blocks.add(int(segment.blocks[row]))
        self.pairs = []  # all of them are coupled, and are handled at once
        self._entries = np.array(entries, np.int64)
        self._moving = np.flatnonzero(self._entries >= 0)
        self._moved_blocks = np.array(sorted(blocks - {-1}), np.int64)

    def step_entries(self) -> Indices:
        return self._entries[None].copy()

    def coupled_blocks(self) -> list[tuple[Indices, ...]]:
        blocks = self._moved_blocks
        later, earlier = np.nonzero(blocks[:, None] > blocks)
        return [(blocks[later], blocks[earlier])]

    def attach(self, pattern: BlockPattern, positions: list[Indices]) -> None:
        super().attach(pattern, positions)
        blocks, entries = self._moved_blocks, self._entries[self._moving]
        starts = np.diag(pattern.value_ptr[pattern.col_ptr[blocks]])
        starts[blocks[:, None] > blocks] = positions[0]
        offsets = pattern.offsets[blocks]
        block = np.searchsorted(offsets, entries, "right") - 1  # of each column, among `blocks`
        within = entries - offsets[block]
        places = starts[block[:, None], block] + within[:, None] * pattern.sizes[blocks][block]
        self._lower = block[:, None] >= block
        self._value_places = (places + within)[self._lower]

    def linearize(self, at: Point, gradient: Floats, hessian: Floats, threads: int) -> float:
        plain = self.rows(at, True)
        with np.errstate(all="ignore"):
            residuals, jacobian = self.corrected(plain)
            moving = jacobian[0][:, self._moving]
            slopes, products = 2 * residuals[0] @ moving, 2 * moving.T @ moving
            np.add.at(gradient, self._entries[self._moving], slopes.astype(gradient.dtype))
            np.add.at(hessian, self._value_places, products[self._lower].astype(hessian.dtype))
        return float(self.costs(plain.residuals)[0])
