"""The pickled form of a model.

Pickles name the functions of this module, so they keep their names and arguments. Fields are saved
by name, so the layout of the records may change between saving and loading.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from arael_model._errors import ModelError
from arael_model._schema.layout import FIXED, LOWER, STATE, UPPER
from arael_model._schema.members import Children, Nested, Parameter
from arael_model._schema.tree import tree_of
from arael_model._storage.place import Place
from arael_model._storage.refs import Ref, Refs
from arael_model._storage.store import Indices, Store

FORMAT = 1


def load_place(store: Store, key: int, prefix: str) -> Place:
    return Place(store, key, prefix)


def load_item(place: Place) -> Any:
    return place.view()


def load_ref(place: Place) -> Ref[Any]:
    return Ref(place)


def load_refs(store: Store, keys: Indices) -> Refs[Any]:
    return Refs(store, keys)


def load_table(owner: Place, name: str) -> Any:
    return owner.read(name)


def load_store(cls: type) -> Store:
    return Store(tree_of(cls))


def load_child_store(parent: Store, name: str) -> Store:
    return parent.children[name]


def reduce_store(store: Store) -> tuple[Any, ...]:
    if store.parent is not None and store.node.via is not None:
        return load_child_store, (store.parent, store.node.via.name)
    tables = {table.node.path: _save_table(table) for table in store.walk()}
    state = {"format": FORMAT, "tables": tables, "losses": store.losses, "added": store.added}
    return load_store, (store.layout.cls,), state


def restore_stores(top: Store, state: dict[str, Any]) -> None:
    if state["format"] > FORMAT:
        raise ModelError(
            f"this {top.node.title} was pickled in format {state['format']}, and this version of "
            f"arael-model reads up to {FORMAT}; upgrade arael-model"
        )
    stores = {store.node.path: store for store in top.walk()}
    for path, saved in state["tables"].items():
        if path not in stores:
            raise _changed(top, f"table {path!r}")
        _restore_table(stores[path], saved)
    top.losses, top.added = state["losses"], state["added"]


def _columns(store: Store) -> dict[str, Any]:
    """Views of all that the records hold, under names that do not depend on the layout."""
    records, columns = store.records, {}
    for name, member in store.layout.members.items():
        if member.optional:
            columns[member.presence] = records[member.presence]
        if isinstance(member, Parameter):
            columns[name] = records[STATE][:, member.state]
            for field in (FIXED, LOWER, UPPER):
                columns[name + field] = records[field][:, member.tangent]
        elif not isinstance(member, Nested | Children):
            columns[name] = records[name]
    return columns


def _save_table(store: Store) -> dict[str, Any]:
    return {
        "columns": {name: column.copy() for name, column in _columns(store).items()},
        "index": np.stack([store.keys, store.owners, store.ranks]),
        "next_key": store.next_key,
        "lineage": {**store.lineage, store.token: store.next_key},
        "unresolved": store.unresolved,
    }


def _restore_table(store: Store, saved: dict[str, Any]) -> None:
    index = np.array(saved["index"])
    store.restore(np.repeat(store.layout.blank, index.shape[1]), index, saved["next_key"])
    store.lineage, store.unresolved = saved["lineage"], saved["unresolved"]
    columns = _columns(store)
    for name, column in saved["columns"].items():
        if name not in columns or columns[name].shape != column.shape:
            raise _changed(store, f"field {name!r} of that shape")
        columns[name][...] = column
    missing = [name for name in columns if name not in saved["columns"]]
    if missing:
        raise ModelError(
            f"{store.layout.cls.__name__} has gained the field {missing[0]!r} since this pickle "
            "was written; load it with the class as it was"
        )


def _changed(store: Store, what: str) -> ModelError:
    return ModelError(
        f"the pickle holds a {what}, which {store.layout.cls.__name__} no longer has; "
        "load it with the class as it was"
    )
