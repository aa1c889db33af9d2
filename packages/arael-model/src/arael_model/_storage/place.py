"""An item's address. A model instance is a view on one of these."""

from __future__ import annotations

from typing import Any

import numpy as np

from arael_model._errors import ModelError, RefError
from arael_model._schema.layout import STATE
from arael_model._schema.members import (
    DataField,
    Member,
    NestedField,
    ParamField,
)
from arael_model._storage.store import Rows, Store

_MANY_ROWS = 300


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
        row = (self.store if self.store.move is None else self.settle().store).row_of(self.key)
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
        return instance(nested.cls if isinstance(nested, NestedField) else layout.cls, self)


def stored(store: Store, member: ParamField | DataField, rows: Rows) -> np.ndarray[Any, Any]:
    """The scalars that a numeric field keeps for `rows`; a view unless `rows` is an array."""
    if isinstance(member, ParamField):
        return store.records[STATE][rows, member.state]
    return store.records[member.name][rows]


def write_rows(target: np.ndarray[Any, Any], rows: Any, values: Any) -> None:
    """`target[rows] = values`. NumPy is slow on many short rows, unless each is one element."""
    is_many = type(values) is np.ndarray and values.ndim == 2 and len(values) >= _MANY_ROWS
    if is_many and values.dtype == target.dtype and values.flags.c_contiguous:
        row = np.dtype((np.void, target.shape[1] * target.itemsize))
        target, values = target.view(row), values.view(row)
    target[rows] = values


def present(store: Store, member: Member) -> np.ndarray[Any, Any]:
    """For each row, whether the field has a value: no optional part on the way to it is None."""
    there = np.ones(store.count, np.bool_)
    for part in store.layout.optional_parts(member):
        there &= store.records[part.presence]
    return there


def instance(cls: type, backing: Any) -> Any:
    """An instance of a model class whose fields come from `backing`, a place."""
    item: Any = object.__new__(cls)
    item.__dict__["_arael_place"] = backing
    return item


def place_of(item: Any) -> Place | None:
    """The place behind a model instance or a `Ref`."""
    place = getattr(item, "_arael_place", None)
    return place.settle() if isinstance(place, Place) else None


def stored_place(item: Any) -> Place:
    place = place_of(item)
    if place is None:
        raise ModelError(
            f"expected an item of a model or a Ref, got {item!r}; "
            "inside a constraint, items can only be read"
        )
    return place
