"""The pickled form of a model.

Pickles name the functions of this module, so they keep their names and arguments. Fields are saved
by name, so the layout of the records may change between saving and loading.
"""

from __future__ import annotations

import copyreg
from typing import Any

from arael_lm.arrays import Indices
from arael_model._schema.tree import tree_of
from arael_model._storage import reading
from arael_model._storage.place import Place
from arael_model._storage.refs import Ref, Refs
from arael_model._storage.store import Store
from arael_model._storage.tables import Arena, Deque, Table


def load_place(store: Store, key: int, prefix: str) -> Place:
    return Place(store, key, prefix)


def load_item(place: Place) -> Any:
    return place.view()


def load_ref(place: Place) -> Ref[Any]:
    return Ref(place)


def load_refs(store: Store, keys: Indices) -> Refs[Any]:
    return Refs(store, keys)


def load_table(owner: Place, name: str) -> Any:
    return reading.read(owner, name)


def load_store(cls: type) -> Store:
    return Store(tree_of(cls))


def load_child_store(parent: Store, name: str) -> Store:
    return parent.children[name]


def _reduce_store(store: Store) -> tuple[Any, ...]:
    if store.parent is not None and store.node.via is not None:
        return load_child_store, (store.parent, store.node.via.name)
    return load_store, (store.layout.cls,), store.__getstate__()


def _reduce_place(place: Place) -> tuple[Any, ...]:
    place.settle()
    return load_place, (place.store, place.key, place.prefix)


copyreg.pickle(Store, _reduce_store)
copyreg.pickle(Place, _reduce_place)
copyreg.pickle(Ref, lambda ref: (load_ref, (ref._arael_place,)))
copyreg.pickle(Refs, lambda refs: (load_refs, (refs._store, refs._keys)))
for _container in (Table, Deque, Arena):
    copyreg.pickle(_container, lambda table: (load_table, (table._owner, table._name)))
