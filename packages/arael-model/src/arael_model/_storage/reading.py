"""Reading a field of one item."""

from __future__ import annotations

from typing import Any

from arael_model._schema.members import (
    DataField,
    IntegerField,
    NestedField,
    ParamField,
    RefField,
    TableField,
)
from arael_model._storage.links import read_reference
from arael_model._storage.place import Place, stored


def read(place: Place, name: str) -> Any:
    row = place.row()
    store = place.store
    member = store.layout.members[place.prefix + name]
    if member.optional and not store.records[member.presence][row]:
        return None
    if isinstance(member, TableField):
        return member.container(Place(store, place.key), member.name)
    if isinstance(member, ParamField | DataField):
        return member.manifold.wrap(stored(store, member, row).tolist())
    if isinstance(member, IntegerField):
        return member.kind(store.records[member.name][row])
    if isinstance(member, RefField):
        return read_reference(place, member)
    if isinstance(member, NestedField):
        return Place(store, place.key, member.name + ".").view()
    return store.records[member.name][row]
