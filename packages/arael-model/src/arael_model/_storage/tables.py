"""The collections of a model: `Table`, `Deque` and `Arena`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arael_lm.arrays import Indices
from arael_model._errors import ModelError, RefError
from arael_model._manifolds import Euclidean
from arael_model._schema.members import DataField, NestedField, ParamField, RefField, TableField
from arael_model._storage import adoption, reading, values, writing
from arael_model._storage.place import Place, place_of, present, stored
from arael_model._storage.refs import Ref, Refs, is_single, row_in, rows_in
from arael_model._storage.store import Store

_T = TypeVar("_T")


def _all_rows(store: Store) -> slice | Indices:
    """The rows in the order of their items; a slice where possible, as that gives views."""
    return slice(0, store.count) if store.is_packed else store.ordered_rows()


class _Columns(Generic[_T]):
    """Whole-column access to some rows of a store."""

    @property
    def _store(self) -> Store:
        raise NotImplementedError

    def _rows(self) -> slice | Indices:
        return _all_rows(self._store)

    def _row_array(self) -> Indices:
        rows = self._rows()
        return np.arange(rows.stop) if isinstance(rows, slice) else rows

    @property
    def refs(self) -> Refs[_T]:
        """A reference to every item, in order."""
        return Refs(self._store, self._store.keys[self._rows()].copy())

    def __len__(self) -> int:
        return len(self._store.keys[self._rows()])

    def __iter__(self) -> Iterator[_T]:
        return (ref._arael_place.view() for ref in self.refs)

    def __setitem__(self, name: str, column: Any) -> None:
        """Replace a field of every item, with a column or with one common value."""
        if not isinstance(name, str):
            raise ModelError(
                f"{self._store.node.title}: an item cannot be replaced; "
                "assign to its fields, as in table[ref].pos = ..."
            )
        writing.overwrite(self._store, self._rows(), self._store.layout.member(name), column)

    def fix(self, *names: str, where: Any = None) -> None:
        """Hold the named parameters, or all. `where` picks items: Refs, positions or a mask."""
        writing.set_fixed(self._store, self._pick(where), names, "", True)

    def free(self, *names: str, where: Any = None) -> None:
        """Undo `fix`."""
        writing.set_fixed(self._store, self._pick(where), names, "", False)

    def set_bounds(
        self, name: str, lower: ArrayLike | None = None, upper: ArrayLike | None = None
    ) -> None:
        """Keep a parameter within limits: common ones, or a column of them."""
        writing.set_bounds(self._store, self._rows(), name, lower, upper)

    def _pick(self, where: Any) -> slice | Indices:
        return self._rows() if where is None else self._picked(where)

    def _picked(self, where: Any) -> Indices:
        store, rows = self._store, self._row_array()
        where = [where] if is_single(where) else where
        if isinstance(where, Refs) or np.asarray(where).dtype.kind == "O":
            picked = rows_in(store, where, None, store.node.title)
            if not np.isin(picked, rows).all():
                raise RefError(f"{store.node.title}: a reference is into another item's table")
            return picked
        try:
            return np.asarray(rows[np.asarray(where)] if len(where) else rows[:0])
        except IndexError as error:
            raise RefError(f"{store.node.title} has {len(rows)} items: {error}") from None

    def _column(self, name: str) -> Any:
        store, rows = self._store, self._rows()
        member = store.layout.member(name)
        if isinstance(member, TableField):
            if len(store.keys[rows]) < store.count - store.holes:
                raise ModelError(
                    f"{member.title} cannot be taken for the items of one table only; "
                    "go down from the root's table, or use each item's own"
                )
            return NestedTables(store.children[name])
        there = present(store, member)[rows] if store.layout.optional_parts(member) else None
        complete = there is None or there.all()
        if isinstance(member, ParamField | DataField):
            column = member.manifold.decode(stored(store, member, rows))
            if isinstance(rows, slice) and isinstance(member.manifold, Euclidean) and there is None:
                store.expose(name)
                return column
            column = np.array(column)
            if there is not None:
                column[~there] = np.nan
        elif isinstance(member, RefField) and store.rooted and complete:
            target = store.find(store.node.targets[name].node)
            return Refs(target, store.records[name][rows].copy())
        elif isinstance(member, RefField | NestedField) or not complete:
            keys = store.keys[rows].tolist()
            cells = (
                reading.read(Place(store, key), name) if there is None or there[k] else None
                for k, key in enumerate(keys)
            )
            column = np.fromiter(cells, object, len(keys))
        else:
            column = store.records[name][rows]
            if isinstance(rows, slice):
                store.expose(name)
                return column
        column.flags.writeable = False  # a write to a copy would be lost in silence
        return column

    def __repr__(self) -> str:
        return f"{type(self).__name__}[{self._store.layout.cls.__name__}]({len(self)} items)"


class Table(_Columns[_T]):
    """A growing list of items, stored by column. `Table[Pose]` declares one.

    `table[ref]` and `table[3]` give a live view of an item. `table["pos"]` gives a column: a
    writable view where the storage allows, valid until items are added or removed, or else a
    read-only copy.
    """

    _arael_role: ClassVar[str] = "table"

    def __init__(self, owner: Place | None = None, name: str = "") -> None:
        if not isinstance(owner, Place):
            raise ModelError(
                f"a {type(self).__name__} is made by the model that declares it; leave the field "
                "out to start empty, or pass a list of items or a dict of columns"
            )
        self._owner, self._name = owner, name

    if TYPE_CHECKING:
        # A field of this type also takes a list of items, or columns.
        def __get__(self, holder: object, owner: Any = None) -> Self: ...
        def __set__(self, holder: object, value: Iterable[Any]) -> None: ...

    @property
    def _store(self) -> Store:
        owner = self._owner
        owner.row()
        return owner.store.children[owner.prefix + self._name]

    def _keys(self) -> Sequence[int]:
        return self._store.keys_of(self._owner.key)

    def _rows(self) -> slice | Indices:
        store = self._store
        if store.has_one_owner:
            return _all_rows(store)
        return store.rows_of(np.array(self._keys(), np.int64))

    def __len__(self) -> int:
        return len(self._keys())

    @overload
    def __getitem__(self, key: int | np.integer[Any] | Ref[_T]) -> _T: ...
    @overload
    def __getitem__(self, key: slice | Refs[_T] | list[Any] | NDArray[Any]) -> list[_T]: ...
    @overload
    def __getitem__(self, key: str) -> Any: ...
    @overload
    def __getitem__(self, key: _T) -> _T: ...
    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return self._column(key)
        if isinstance(key, slice):
            return [ref._arael_place.view() for ref in self.refs[key]]
        if is_single(key):
            return self.ref(key)._arael_place.view()
        store = self._store
        return [Place(store, k).view() for k in store.keys[self._picked(key)].tolist()]

    def __contains__(self, item: object) -> bool:
        """Whether a `Ref` or an item is in this table, and has not been removed."""
        try:
            return place_of(item) is not None and self._row(item) >= 0
        except RefError:
            return False

    def ref(self, item: int | np.integer[Any] | Ref[_T] | _T) -> Ref[_T]:
        """The reference to an item, or to the item at a position."""
        store = self._store
        return Ref(Place(store, int(store.keys[self._row(item)])))

    def append(self, item: _T) -> Ref[_T]:
        """Add an item at the end. From now on `item` is a view of it, unless it was a copy."""
        store = self._store
        return Ref(Place(store, adoption.append_item(store, self._owner.key, item)))

    def extend(
        self, items: Iterable[_T] | Mapping[str, Any] | None = None, /, **columns: Any
    ) -> Refs[_T]:
        """Add many items: from whole columns, with no Python code per item, or from a list.

        A single value stands for a constant column. A reference column is `Refs` or positions.
        A nested model's columns come as a dict, or under dotted names. A data frame or a structured
        array gives its columns.
        """
        store, owner = self._store, self._owner.key
        if (named := {} if items is None else values.named_columns(items)) is not None:
            return Refs(store, writing.add_columns(store, owner, {**named, **columns}))
        listed: Any = items
        if columns:
            raise ModelError(f"{store.node.title}: extend takes a list or columns, not both")
        return Refs(store, np.array(adoption.add_items(store, owner, listed), np.int64))

    def pop(self) -> _T:
        """Remove the last item and return a copy of it."""
        item: _T = self._take(-1)
        return item

    def clear(self) -> None:
        """Remove every item; references to them become stale."""
        self._store.remove(self._row_array())

    def _take(self, item: Any) -> Any:
        store, row = self._store, self._row(item)
        copy = adoption.detached_copy(Place(store, int(store.keys[row])))
        store.remove(np.array([row]))
        return copy

    def _row(self, item: Any) -> int:
        store, owner = self._store, self._owner.key
        if isinstance(item, int | np.integer) and not isinstance(item, bool):
            keys = store.keys_of(owner)
            if -len(keys) <= item < len(keys):
                return store.row_of(keys[int(item)])
        row = row_in(store, item, owner, store.node.title)
        if store.owners[row] != owner:
            raise RefError(f"{store.node.title}: the reference is into another item's table")
        return row


class Deque(Table[_T]):
    """A table that grows and shrinks at both ends, for sliding windows."""

    def appendleft(self, item: _T) -> Ref[_T]:
        """Add an item at the front."""
        store = self._store
        return Ref(Place(store, adoption.add_items(store, self._owner.key, [item], front=True)[0]))

    def popleft(self) -> _T:
        """Remove the first item and return a copy of it."""
        item: _T = self._take(0)
        return item


class Arena(Table[_T]):
    """A table from which any item can be removed."""

    def remove(self, items: Ref[_T] | _T | Refs[_T] | Sequence[Ref[_T]] | NDArray[Any]) -> None:
        """Remove one item, or many: `Refs`, a list of them, positions or a mask."""
        rows = [self._row(items)] if is_single(items) else self._picked(items)
        self._store.remove(np.unique(rows))


class NestedTables(_Columns[_T]):
    """The tables that the items of a table each hold, end to end: `landmarks["sightings"]`."""

    def __init__(self, store: Store) -> None:
        self._all = store

    @property
    def _store(self) -> Store:
        return self._all

    @property
    def parents(self) -> Refs[Any]:
        """For each item, the item whose table it is in."""
        return Refs(self._parent, self._all.owners[self._rows()].copy())

    @property
    def _parent(self) -> Store:
        return self._all.parent or self._all

    def __getitem__(self, name: str) -> Any:
        return self._column(name)

    def extend(self, parents: Refs[Any] | ArrayLike, /, **columns: Any) -> Refs[_T]:
        """Add item `k` of the columns to the table of `parents[k]`."""
        store = self._all
        rows = rows_in(self._parent, parents, None, f"the parents for {store.node.title}")
        return Refs(store, writing.add_columns(store, self._parent.keys[rows], columns))
