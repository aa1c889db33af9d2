"""References to items, and their checked conversion to keys."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from arael_lm.arrays import Indices
from arael_model._errors import RefError
from arael_model._manifolds import ModelInstance
from arael_model._storage.place import Place, place_of
from arael_model._storage.store import Store

_T = TypeVar("_T")


class Ref(Generic[_T]):
    """A stable handle on one item. As an annotation, `Ref[Pose]` declares a reference field.

    It reads and writes like the item (`edge.prev.pos`), and `int(ref)` is the item's position in
    its table. Once the item is removed, every use raises `RefError`.
    """

    __slots__ = ("_arael_place",)
    _arael_role: ClassVar[str] = "ref"
    _arael_place: Place

    def __init__(self, place: Place) -> None:
        object.__setattr__(self, "_arael_place", place)

    if TYPE_CHECKING:
        # As a field of a model, a reference reads as its item, so that editors complete its fields.
        @overload
        def __get__(self, holder: ModelInstance, owner: Any = None) -> _T: ...
        @overload
        def __get__(self, holder: object, owner: Any = None) -> Self: ...
        def __get__(self, holder: object, owner: Any = None) -> Any: ...
        def __set__(self, holder: object, value: Ref[_T] | _T | int | np.integer[Any]) -> None: ...

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name == "_arael_place":
            raise AttributeError(name)
        return getattr(self._arael_place.view(), name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self._arael_place.view(), name, value)

    def __index__(self) -> int:
        place = self._arael_place
        row = place.row()
        return place.store.keys_of(int(place.store.owners[row])).index(place.key)

    def __eq__(self, other: object) -> bool:
        mine, theirs = self._arael_place.settle(), place_of(other)
        if theirs is None:
            return NotImplemented
        return (mine.store, mine.key, mine.prefix) == (theirs.store, theirs.key, theirs.prefix)

    def __hash__(self) -> int:
        return hash(self._arael_place.settle().key)

    def __repr__(self) -> str:
        place = self._arael_place.settle()
        if place.store.row_of(place.key) < 0:
            return f"Ref(removed from {place.store.node.title})"
        return f"Ref({place.name})"


class Refs(Generic[_T]):
    """An array of references into one table. It is indexed and sliced like a NumPy vector."""

    def __init__(self, store: Store, keys: Indices) -> None:
        self._store, self._keys = store, keys

    def __len__(self) -> int:
        return len(self._keys)

    @property
    def shape(self) -> tuple[int]:
        """As for a NumPy vector."""
        return (len(self),)

    @overload
    def __getitem__(self, index: int | np.integer[Any]) -> Ref[_T]: ...
    @overload
    def __getitem__(self, index: slice | NDArray[Any] | list[int]) -> Refs[_T]: ...
    def __getitem__(self, index: Any) -> Ref[_T] | Refs[_T]:
        try:
            keys = self._keys[index]
        except IndexError as error:
            raise RefError(f"{self!r}: {error}") from None
        if keys.ndim > 1:
            raise RefError(f"{self!r} takes a vector of indices, got shape {keys.shape}")
        return Refs(self._store, keys) if keys.ndim else Ref(Place(self._store, int(keys)))

    def __iter__(self) -> Iterator[Ref[_T]]:
        return (Ref(Place(self._store, key)) for key in self._keys.tolist())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        """The references as objects, or with an integer `dtype` the positions of their items."""
        if dtype is None or np.dtype(dtype).kind == "O":
            return np.fromiter(self, object, len(self))
        store = self._store
        rows = store.rows_of(self._keys)
        if store.has_one_owner and store.move is None and (rows >= 0).all():
            return store.positions(rows).astype(dtype)
        return np.array([int(ref) for ref in self], dtype)

    def __repr__(self) -> str:
        return f"Refs({len(self)} into {self._store.node.title})"


def row_in(target: Store, value: Any, owner: int | None, what: str) -> int:
    """The row in `target` of a `Ref`, an item, or a position among the items of `owner`."""
    place = place_of(value)
    if place is not None:
        if place.prefix or place.key >= target.shared_keys(place.store):
            raise _wrong_table(what, target, place.store)
        row = target.row_of(place.key)
        if row < 0:
            raise _removed(what, target)
        return row
    if not isinstance(value, int | np.integer) or isinstance(value, bool):
        raise RefError(
            f"{what}: expected a Ref into {target.node.title} or a position in it, got {value!r}"
        )
    share = target.keys_of(_sole_owner(target, what) if owner is None else owner)
    if not 0 <= value < len(share):
        raise _out_of_range(what, target, int(value), len(share))
    return target.row_of(share[int(value)])


def rows_in(target: Store, value: Any, owners: Indices | None, what: str) -> Indices:
    """`row_in` for `Refs` or a vector, with no Python code per item unless it holds objects."""
    if isinstance(value, Refs) and value._store.move is None:
        if len(value) and value._keys.max() >= target.shared_keys(value._store):
            raise _wrong_table(what, target, value._store)
        rows = target.rows_of(value._keys)
        if (rows < 0).any():
            raise _removed(what, target)
        return rows
    given = np.asarray(value)
    if given.ndim != 1 or (given.size and given.dtype.kind not in "iuO"):
        raise RefError(
            f"{what}: expected Refs into {target.node.title} or integer positions in it, "
            f"got {given.dtype} of shape {given.shape}"
        )
    if given.dtype.kind == "O":
        holders = [None] * len(given) if owners is None else owners.tolist()
        found = [row_in(target, v, o, what) for v, o in zip(given, holders, strict=True)]
        return np.array(found, np.int64)
    ordered = target.ordered_rows()
    if owners is None:
        _sole_owner(target, what)
        first, counts = np.zeros(1, np.int64), np.array([len(ordered)])
    else:
        first = np.searchsorted(target.owners[ordered], owners, "left")
        counts = np.searchsorted(target.owners[ordered], owners, "right") - first
    wrong = np.flatnonzero((given < 0) | (given >= counts))
    if wrong.size:
        k = int(wrong[0])
        raise _out_of_range(f"{what}, entry {k}", target, given[k], counts[k % len(counts)])
    return ordered[first + given.astype(np.int64)]


def is_single(value: Any) -> bool:
    """Whether a value given for a reference field is one reference rather than many."""
    return place_of(value) is not None or not hasattr(value, "__len__")


def _sole_owner(target: Store, what: str) -> int:
    if target.parent is not None and not target.has_one_owner:
        raise RefError(
            f"{what}: a position is ambiguous, as each {target.parent.layout.cls.__name__} has "
            f"its own part of {target.node.title}; pass a Ref"
        )
    return 0


def _wrong_table(what: str, target: Store, source: Store) -> RefError:
    if source.parent is None:
        got = f"a {source.layout.cls.__name__} that is in no table; append it first and use the Ref"
    elif source.node is target.node:
        got = f"one into another {target.top.layout.cls.__name__}; use a Ref of this model"
    else:
        got = f"one into {source.node.title}; use a Ref that {target.node.title} returned"
    return RefError(f"{what}: expected a reference into {target.node.title}, got {got}")


def _removed(what: str, target: Store) -> RefError:
    return RefError(
        f"{what}: the reference is stale, its item has been removed from {target.node.title}; "
        "use one for which `ref in table` holds"
    )


def _out_of_range(what: str, target: Store, position: int, count: int) -> RefError:
    return RefError(
        f"{what}: position {position} is out of range for {target.node.title}, which has {count} "
        f"items; add the {target.layout.cls.__name__} first and use the Ref that is returned"
    )
