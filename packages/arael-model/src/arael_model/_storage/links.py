"""Reference fields: reading, writing and following them, with every key checked."""

from __future__ import annotations

from typing import Any

import numpy as np

from arael_lm.arrays import Indices
from arael_model._errors import ModelError, RefError
from arael_model._schema.members import RefField
from arael_model._schema.tree import PARENT
from arael_model._storage.place import Place
from arael_model._storage.refs import Ref, is_single, row_in, rows_in
from arael_model._storage.store import Rows, Store


def read_reference(place: Place, member: RefField) -> Any:
    """The `Ref` that a field holds; outside a root, whatever it was given."""
    store = place.store
    if not store.rooted:
        return store.unresolved.get((place.key, member.name))
    target = store.find(store.node.targets[member.name].node)
    return Ref(Place(target, int(store.records[member.name][place.row()])))


def _chain_owners(store: Store, rows: Rows, owner: str | None) -> Any:
    """The keys of the items whose tables a chained reference of `rows` must point into."""
    if owner is None:
        return None
    if owner == PARENT:
        return store.owners[rows]
    return store.records[owner][rows] if owner else store.keys[rows]


def assign_reference(store: Store, rows: Rows, member: RefField, value: Any) -> None:
    node, owner = store.node.targets[member.name]
    target, owners = store.find(node), _chain_owners(store, rows, owner)
    found: int | Indices
    if isinstance(rows, int) or (owners is None and is_single(value)):
        found = row_in(target, value, None if owners is None else int(owners), member.title)
    else:
        count = len(store.keys[rows])
        column = [value] * count if is_single(value) else value
        if len(column) != count:
            raise ModelError(f"{member.title}: expected {count} references, got {len(column)}")
        found = rows_in(target, column, owners, member.title)
    if owners is not None and np.any(target.owners[found] != owners):
        raise RefError(
            f"{member.title} must point into {member.options.table}, but the item given belongs "
            "to another item's table; use a Ref from that table or a position in it"
        )
    store.records[member.name][rows] = target.keys[found]


def bound_row(top: Store, name: str, item: Any) -> tuple[Store, Indices]:
    """The table and row of an item that a run-time constraint calls `name`."""
    place, what = item._arael_place.settle(), f"the bound name {name!r}"
    if place.store.node.top is not top.node:
        raise RefError(f"{what} is not an item of this {top.node.title}; append it first")
    store = top.find(place.store.node)
    return store, np.array([row_in(store, item, None, what)])


def follow_reference(store: Store, rows: Indices, name: str) -> tuple[Store, Indices]:
    node, owner = store.node.targets[name]
    link, target = store.layout.members[name], store.find(node)
    found = target.rows_of(store.records[name][rows])
    wrong = found < 0
    if owner is None and not np.count_nonzero(wrong):
        return target, found
    fault = f"its {node.layout.cls.__name__} has been removed from {node.title}"
    if owner is not None and not wrong.any():
        wrong = target.owners[found] != _chain_owners(store, rows, owner)
        fault = f"it does not point into {link.options.table}"
    if wrong.any():
        others = int(np.count_nonzero(wrong)) - 1
        item = store.item_name(int(rows[np.argmax(wrong)])) or "the root"
        raise RefError(
            f"{link.title} of {item}{f' and of {others} more' if others else ''} is stale: "
            f"{fault}; remove that {store.layout.cls.__name__} too, or give it another reference"
        )
    return target, found
