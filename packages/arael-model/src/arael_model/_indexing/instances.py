"""Following references: which row each slot of a constraint stands for, instance by instance."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from arael_lm.arrays import Indices, Mask
from arael_model._compiler.integers import digit
from arael_model._compiler.standins import ROOT, SELF, Field, Slot
from arael_model._schema.members import DataField, ParamField
from arael_model._schema.tree import PARENT
from arael_model._storage.links import bound_row, follow_reference
from arael_model._storage.place import stored
from arael_model._storage.store import Store


class Instances:
    """Some instances of a constraint. Every row that it hands out has been checked.

    A uniform slot has a single row; every other slot has one per instance.
    """

    def __init__(self, store: Store, rows: Indices, bound: dict[str, Any]) -> None:
        self.store, self.own_rows, self._bound = store, rows, bound
        self._found: dict[tuple[str, ...], tuple[Store, Indices]] = {
            (SELF,): (store, rows),
            (ROOT,): (store.top, np.zeros(1, np.int64)),
        }

    def __len__(self) -> int:
        return len(self.own_rows)

    def __getitem__(self, slot: Slot) -> tuple[Store, Indices]:
        return self._follow(slot.path)

    def where(self, mask: Mask) -> Instances:
        if np.count_nonzero(mask) == len(mask):
            return self
        return Instances(self.store, self.own_rows[np.broadcast_to(mask, len(self))], self._bound)

    def values(self, source: Field) -> NDArray[Any]:
        """A stored scalar, for each row of its slot."""
        store, rows = self[source.slot]
        if isinstance(source.member, ParamField | DataField):
            return np.asarray(stored(store, source.member, slice(None))[rows, source.component])
        integers = store.records[source.member.name][rows]
        return np.asarray(digit(integers, source.component - 1) if source.component else integers)

    def name(self, slot: Slot, instance: int) -> str:
        store, rows = self[slot]
        return store.item_name(int(rows[0 if slot.uniform else instance]))

    def _follow(self, path: tuple[str, ...]) -> tuple[Store, Indices]:
        if path not in self._found:
            self._found[path] = self._last_step(path)
        return self._found[path]

    def _last_step(self, path: tuple[str, ...]) -> tuple[Store, Indices]:
        if len(path) == 1:
            return bound_row(self.store.top, path[0], self._bound[path[0]])
        store, rows = self._follow(path[:-1])
        if path[-1] == PARENT and store.parent is not None:
            return store.parent, store.parent.rows_of(store.owners[rows])
        return follow_reference(store, rows, path[-1])
