"""Putting a model instance into a table or into another model.

An instance that stood alone moves there, with its own tables, so the Python object and any
references into those tables stay good. One that is already part of something is copied.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from arael_model._errors import ModelError
from arael_model._schema.layout import FIXED, LOWER, STATE, UPPER
from arael_model._schema.members import NestedField, ParamField, RefField, TableField
from arael_model._schema.tree import tree_of
from arael_model._storage.links import assign_reference, read_reference
from arael_model._storage.place import Place, place_of
from arael_model._storage.store import Move, Store


def add_items(store: Store, owner: int, items: Iterable[Any], front: bool = False) -> list[int]:
    """Add instances to one owner's share of `store`, and return their keys."""
    if not isinstance(items, Iterable):
        raise ModelError(
            f"{store.node.title}: expected a list of {store.layout.cls.__name__} "
            f"or a dict of columns, got {type(items).__name__}"
        )
    sources = [_source(item, store.layout.cls, store.node.title) for item in items]
    for source in sources:
        # Filling in one instance again and again would overwrite the item that it has become.
        if source.moved and source.store is store and store.owners[source.row()] == owner:
            raise ModelError(
                f"this {store.layout.cls.__name__} is {source.name} already, and changes to it "
                "change that item; make a new one for each item, or append copy.copy() of it"
            )
    adoption = _Adoption()
    with store.transaction():
        rows = store.add(len(sources), owner, front)
        for row, source in enumerate(sources, rows.start):
            adoption.take(source, store, row, "")
        adoption.finish()
    keys: list[int] = store.keys[rows].tolist()
    return keys


def append_item(store: Store, owner: int, item: Any) -> int:
    """`add_items` for one item, with a short cut for a new one that holds no tables."""
    source = place_of(item)
    keys = None if source is None else _reference_keys(source, store)
    if source is None or keys is None:
        return add_items(store, owner, [item])[0]
    origin = source.store
    row, key = store.append(origin.records, owner), store.next_key - 1
    store.may_have_bounds |= origin.may_have_bounds
    for name, target_key in keys.items():
        store.records[name][row] = target_key
    origin.move = Move(store, {source.key: key}, "")
    return key


def _reference_keys(source: Place, store: Store) -> dict[str, int] | None:
    """What a new item's references will hold in `store`; None if there is no short cut."""
    origin = source.store
    alone = origin.parent is None and not source.prefix
    if not (alone and origin.layout is store.layout and store.rooted) or origin.children:
        return None
    keys = {}
    for name, (node, owner) in store.node.targets.items():
        target, given = store.find(node), place_of(origin.unresolved.get((source.key, name)))
        if owner is not None or given is None or given.store is not target or given.prefix:
            return None
        if target.row_of(given.key) < 0 or "." in name or store.layout.members[name].optional:
            return None
        keys[name] = given.key
    return keys


def nest(store: Store, row: int, member: NestedField, item: Any) -> None:
    """Make an instance the value of a nested field, within the caller's transaction."""
    adoption = _Adoption()
    adoption.take(_source(item, member.cls, member.title), store, row, member.name + ".")
    adoption.finish()


def detached_copy(source: Place) -> Any:
    """A copy of an item that stands alone."""
    store = Store.of_one(tree_of(type(source.view())))
    adoption = _Adoption()
    adoption.copy(source, store, 0, "", moves=False)
    adoption.finish()
    return Place(store, 0).view()


def _source(item: Any, cls: type, what: str) -> Place:
    place = place_of(item)
    got = type(item) if place is None else type(place.view())
    if place is None or got is not cls:
        raise ModelError(
            f"{what} holds {cls.__name__}, got {got.__name__}; pass {cls.__name__}(...)"
        )
    return place


class _Adoption:
    """Copies rows first and references last, as a reference may point at a row being copied."""

    def __init__(self) -> None:
        self._moves: dict[Store, Move] = {}
        self._links: list[tuple[Store, int, RefField, Any]] = []

    def take(self, source: Place, store: Store, row: int, prefix: str) -> None:
        alone = source.store.parent is None and not source.prefix
        self.copy(source, store, row, prefix, moves=alone and source.store not in self._moves)

    def finish(self) -> None:
        for source, move in self._moves.items():
            source.move = move
            move.store.on_failure(setattr, source, "move", None)
        for store, row, link, value in sorted(self._links, key=_resolution_order):
            if store.rooted:
                assign_reference(store, row, link, value)
            else:
                store.unresolved[int(store.keys[row]), link.name] = value

    def copy(self, source: Place, store: Store, row: int, prefix: str, moves: bool) -> None:
        origin, origin_row, key = source.store, source.row(), int(store.keys[row])
        if moves:
            self._moves.setdefault(origin, Move(store, {}, prefix)).keys[source.key] = key
        store.may_have_bounds |= origin.may_have_bounds
        whole = not prefix and not source.prefix
        if whole:
            store.records[row : row + 1] = origin.records[origin_row : origin_row + 1]
        for name, member in origin.layout.members.items():
            if not name.startswith(source.prefix):
                continue
            twin = store.layout.members[prefix + name.removeprefix(source.prefix)]
            if not whole:
                _copy_field(origin.records[origin_row], member, store.records[row], twin)
            if isinstance(member, RefField) and isinstance(twin, RefField):
                parts = origin.layout.optional_parts(member)
                if all(origin.records[part.presence][origin_row] for part in parts):
                    self._links.append((store, row, twin, read_reference(source, member)))
            elif isinstance(member, TableField):
                child, twin_child = origin.children[name], store.children[twin.name]
                keys = list(child.keys_of(source.key))
                for twin_row, child_key in enumerate(keys, twin_child.add(len(keys), key).start):
                    self.copy(Place(child, child_key), twin_child, twin_row, "", moves)


def _copy_field(source: Any, member: Any, record: Any, twin: Any) -> None:
    if member.optional:
        record[twin.presence] = source[member.presence]
    if isinstance(member, ParamField):
        record[STATE][twin.state] = source[STATE][member.state]
        for field in (FIXED, LOWER, UPPER):
            record[field][twin.tangent] = source[field][member.tangent]
    elif not isinstance(member, NestedField | TableField):
        record[twin.name] = source[member.name]


def _resolution_order(job: tuple[Store, int, RefField, Any]) -> int:
    store, _, link, _ = job
    return list(store.node.targets).index(link.name) if store.rooted else 0
