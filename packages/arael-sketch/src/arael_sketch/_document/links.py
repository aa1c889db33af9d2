"""The graph of what is tied to what, kept as an array so that it never has to be rebuilt."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from arael_lm import components
from arael_lm.arrays import Indices
from arael_sketch._document.records import DATUMS, Relation

GROUND = 0  # the node that locks and datums tie to; as the lowest, it names its piece
_MOST_LINKED = 4  # nodes in one relation


class Links:
    def __init__(self) -> None:
        self._nodes = dict.fromkeys(DATUMS, GROUND)
        self._places: dict[str, int] = {}
        # A column for each relation. One that ties nothing has `GROUND` throughout.
        self._table = np.full((_MOST_LINKED, 64), GROUND, np.intp)

    def node(self, entity: str) -> int:
        return self._nodes.setdefault(entity, len(self._nodes))

    def add(self, relation: Relation) -> None:
        nodes = [self.node(name) for name in relation.entities]
        nodes += [GROUND] * (relation.kind == "lock")
        if len(nodes) > 1:
            place = self._places.setdefault(relation.name, len(self._places))
            if place == self._table.shape[1]:
                self._table = np.hstack([self._table, np.full_like(self._table, GROUND)])
            self._table[:, place] = nodes + nodes[:1] * (_MOST_LINKED - len(nodes))

    def remove(self, name: str) -> None:
        if name in self._places:
            self._table[:, self._places[name]] = GROUND

    def pieces(self, without: Iterable[str]) -> Indices:
        """For each node its connected piece, once the relations on some entities are gone.

        The piece that is tied to the ground has the number `GROUND`.
        """
        count = len(self._nodes)
        is_gone = np.zeros(count, np.bool_)
        is_gone[[self.node(name) for name in without]] = True
        table = self._table[:, : len(self._places)]
        first, others = table[0], table[1:]
        is_edge = (others != first) & ~is_gone[table].any(axis=0)
        return components(count, np.broadcast_to(first, others.shape)[is_edge], others[is_edge])
