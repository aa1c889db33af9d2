"""An item's address, and reading its fields. A model instance is a view on one of these."""

from __future__ import annotations

from typing import Any

import numpy as np

from arael_model._errors import RefError
from arael_model._schema.layout import STATE
from arael_model._schema.members import Children, Data, Link, Member, Nested, Parameter, Whole
from arael_model._storage.store import Rows, Store


class Place:
    """The item with `key` in `store`, or the model nested in it under `prefix`."""

    __slots__ = ("key", "moved", "prefix", "store")

    def __init__(self, store: Store, key: int, prefix: str = "") -> None:
        self.store, self.key, self.prefix, self.moved = store, key, prefix, False

    def settle(self) -> Place:
        """Follow the item to the model that it was put into."""
        while (move := self.store.move) is not None and self.key in move.keys:
            move.store.on_failure(self._go_to, self.store, self.key, self.prefix, self.moved)
            self._go_to(move.store, move.keys[self.key], move.prefix + self.prefix, True)
        return self

    def _go_to(self, store: Store, key: int, prefix: str, moved: bool) -> None:
        self.store, self.key, self.prefix, self.moved = store, key, prefix, moved

    def row(self) -> int:
        row = self.settle().store.row_of(self.key)
        if row < 0:
            raise RefError(
                f"this {self.store.layout.cls.__name__} has been removed from "
                f"{self.store.node.title}; test `ref in table` before using an old reference"
            )
        return row

    @property
    def name(self) -> str:
        """For messages: `poses[3].info`."""
        row = self.row()
        return f"{self.store.item_name(row)}.{self.prefix}".strip(".")

    def view(self) -> Any:
        """An instance of the model class that reads and writes this place."""
        layout = self.settle().store.layout
        nested = layout.members.get(self.prefix[:-1])
        return instance(nested.cls if isinstance(nested, Nested) else layout.cls, self)

    def read(self, name: str) -> Any:
        row = self.row()
        store = self.store
        member = store.layout.members[self.prefix + name]
        if member.optional and not store.records[member.presence][row]:
            return None
        if isinstance(member, Parameter | Data):
            return member.manifold.wrap(stored(store, member, row).tolist())
        if isinstance(member, Whole):
            return member.kind(store.records[member.name][row])
        if isinstance(member, Link):
            return self.link(member)
        if isinstance(member, Nested):
            return Place(store, self.key, member.name + ".").view()
        if isinstance(member, Children):
            return member.container(Place(store, self.key), member.name)
        return store.records[member.name][row]

    def link(self, member: Link) -> Any:
        """The `Ref` that a reference field holds; outside a root, whatever it was given."""
        from arael_model._storage.refs import Ref

        store = self.store
        if not store.rooted:
            return store.unresolved.get((self.key, member.name))
        target = store.find(store.node.targets[member.name].node)
        return Ref(Place(target, int(store.records[member.name][self.row()])))

    def write(self, name: str, value: Any) -> None:
        from arael_model._storage.writing import overwrite

        row = self.row()
        overwrite(self.store, row, self.store.layout.members[self.prefix + name], value)

    def __reduce__(self) -> tuple[Any, ...]:
        from arael_model import _pickling

        self.settle()
        return _pickling.load_place, (self.store, self.key, self.prefix)


def stored(store: Store, member: Parameter | Data, rows: Rows) -> np.ndarray[Any, Any]:
    """The scalars that a numeric field keeps for `rows`; a view unless `rows` is an array."""
    if isinstance(member, Parameter):
        return store.records[STATE][rows, member.state]
    return store.records[member.name][rows]


def present(store: Store, member: Member) -> np.ndarray[Any, Any]:
    """For each row, whether the field has a value: no optional part on the way to it is None."""
    there = np.ones(store.count, np.bool_)
    for part in store.layout.optional_parts(member):
        there &= store.records[part.presence]
    return there


def instance(cls: type, backing: Any) -> Any:
    """An instance of a model class whose fields `backing.read` and `backing.write` serve."""
    item: Any = object.__new__(cls)
    item.__dict__["_arael_place"] = backing
    return item


def place_of(item: Any) -> Place | None:
    """The place behind a model instance or a `Ref`."""
    place = getattr(item, "_arael_place", None)
    return place.settle() if isinstance(place, Place) else None
