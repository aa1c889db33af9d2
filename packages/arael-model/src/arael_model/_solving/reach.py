"""Following references: which row each slot of a constraint stands for, instance by instance."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from arael_model._compiler.standins import ROOT, SELF, Field, Slot
from arael_model._errors import RefError
from arael_model._schema.members import Data, Parameter
from arael_model._schema.tree import PARENT
from arael_model._storage.place import stored
from arael_model._storage.refs import row_in
from arael_model._storage.store import Indices, Store
from arael_model._storage.writing import link_owners


class Reach:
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

    def where(self, mask: NDArray[np.bool_]) -> Reach:
        if mask.all():
            return self
        return Reach(self.store, self.own_rows[np.broadcast_to(mask, len(self))], self._bound)

    def values(self, source: Field) -> NDArray[Any]:
        """A stored scalar, for each row of its slot."""
        store, rows = self[source.slot]
        if isinstance(source.member, Parameter | Data):
            return np.asarray(stored(store, source.member, slice(None))[rows, source.component])
        return np.asarray(store.records[source.member.name][rows])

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
        return follow_link(store, rows, path[-1])


def bound_row(top: Store, name: str, item: Any) -> tuple[Store, Indices]:
    """The table and row of an item that a run-time constraint calls `name`."""
    place, what = item._arael_place.settle(), f"the bound name {name!r}"
    if place.store.node.top is not top.node:
        raise RefError(f"{what} is not an item of this {top.node.title}; append it first")
    store = top.find(place.store.node)
    return store, np.array([row_in(store, item, None, what)])


def follow_link(store: Store, rows: Indices, name: str) -> tuple[Store, Indices]:
    node, owner = store.node.targets[name]
    link, target = store.layout.members[name], store.find(node)
    found = target.rows_of(store.records[name][rows])
    wrong = found < 0
    fault = f"its {node.layout.cls.__name__} has been removed from {node.title}"
    if owner is not None and not wrong.any():
        wrong = target.owners[found] != link_owners(store, rows, owner)
        fault = f"it does not point into {link.options.table}"
    if wrong.any():
        others = int(np.count_nonzero(wrong)) - 1
        item = store.item_name(int(rows[np.argmax(wrong)])) or "the root"
        raise RefError(
            f"{link.title} of {item}{f' and of {others} more' if others else ''} is stale: "
            f"{fault}; remove that {store.layout.cls.__name__} too, or give it another reference"
        )
    return target, found
