"""The rows of one table of the tree, across all the items that own a share of it."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from arael_lm.arrays import Indices, Mask, allocate
from arael_model._errors import ModelError
from arael_model._schema.layout import LOWER, UPPER
from arael_model._schema.tree import Node
from arael_model._storage.prior import Prior

Rows = int | slice | Indices

FORMAT = 2  # of pickled models; 2 adds priors, and a model that has none is still written as 1

_KEY, _OWNER, _RANK = range(3)
_REMOVED = -1
_FEW_ROWS = 100  # below this, following edits one by one is never the slower way
_NO_INDEX = np.empty((3, 0), np.int64)


class Move(NamedTuple):
    """Where the items of a store went when they were put into a model."""

    store: Store
    keys: dict[int, int]
    prefix: str


class Store:
    """Records in a growable array, each under a key that is never used again.

    Keys ascend with the rows, so a key is found by bisection, or directly while nothing has been
    removed. Removal leaves a hole that `compact` closes. An item's owner is the key of an item of
    the parent store; its rank orders it among that owner's items.
    """

    def __init__(self, node: Node, parent: Store | None = None) -> None:
        self.node, self.layout, self.parent = node, node.layout, parent
        self.rooted: bool = node.top.layout.declaration.root
        # Whether this is the top item or one of its tables, rather than a table in a table.
        self.has_one_owner = not (parent and parent.parent)
        self._top = parent and parent.top  # not itself: a cycle would keep every new item alive
        self.children = {name: Store(child, self) for name, child in node.children.items()}
        self._below = [store for child in self.children.values() for store in child.walk()]
        self._records = self.layout.blank[:0]
        self._index: Indices = _NO_INDEX
        self.count = 0  # rows in use, holes included
        self.holes = 0
        self.next_key = 0
        self.in_order = True  # the order of the rows is the order of the items
        self._shares: dict[int, deque[int]] | None = None
        self.version = 0  # changes with anything that changes the structure of the problem
        self.may_have_bounds = False  # it spares a search through the records
        self.move: Move | None = None
        self.unresolved: dict[tuple[int, str], Any] = {}  # references, until there is a root
        self.lineage: dict[bytes, int] = {}  # for each store it was copied from, the keys shared
        self._token: bytes | None = None
        self._undo: list[Callable[[], None]] | None = None  # of a top store, in a transaction
        # For `update`: the rows written to or removed since the last one; None if that is unknown.
        self.edited: set[int] | None = None
        self.exposed: set[str] = set()  # fields that users can write through a view of the rows
        # Of the root's store only:
        self.minimum: Any = None  # what `update` remembers
        self.losses: dict[str, Any] = {}  # by label, in place of the declared ones
        self.added: list[Any] = []  # constraints added at run time
        self.priors: list[Prior] = []  # left by marginalisation
        self.symmetries: dict[frozenset[str], Any] = {}  # by the constraints that they hold for
        self.structures: dict[Any, Any] = {}  # kept between solves
        self.solve_start: NDArray[Any] | None = None  # the state at which a running solve began

    @classmethod
    def of_one(cls, node: Node) -> Store:
        """The store of an item that stands alone, with a blank record."""
        store = cls(node)
        store._records = node.layout.blank_copy()
        store._index = np.zeros((3, 1), np.int64)
        store.count = store.next_key = store.version = 1
        return store

    @property
    def records(self) -> NDArray[np.void]:
        return self._records[: self.count]

    @property
    def capacity(self) -> int:
        """The records stay where they are for as long as this stays the same."""
        return len(self._records)

    @property
    def keys(self) -> Indices:
        return self._index[_KEY, : self.count]

    @property
    def owners(self) -> Indices:
        return self._index[_OWNER, : self.count]

    @property
    def ranks(self) -> Indices:
        return self._index[_RANK, : self.count]

    @property
    def top(self) -> Store:
        return self._top or self

    def walk(self) -> list[Store]:
        """This store and all below it, in the order of declaration."""
        return [self, *self._below]

    def find(self, node: Node) -> Store:
        """The store of another table of the same model."""
        if node.parent is None or node.via is None:
            return self.top
        return self.find(node.parent).children[node.via.name]

    @property
    def token(self) -> bytes:
        if self._token is None:
            self._token = os.urandom(12)
        return self._token

    def shared_keys(self, other: Store) -> int:
        """Keys below this number mean the same item in both stores, one being a copy."""
        if other is self:
            return self.next_key
        mine = {**self.lineage, self.token: self.next_key}
        theirs = {**other.lineage, other.token: other.next_key}
        return max((min(mine[t], theirs[t]) for t in mine.keys() & theirs.keys()), default=0)

    def row_of(self, key: int) -> int:
        """The row of a key, or -1 if its item is gone."""
        row = key if self.count == self.next_key else int(self.keys.searchsorted(key))
        if row < self.count and self._index.item(_KEY, row) == key:
            return -1 if self.holes and self._index.item(_OWNER, row) == _REMOVED else row
        return -1

    def rows_of(self, keys: Indices) -> Indices:
        """`row_of` for many keys. Every result is -1 or a valid row, whatever the keys are."""
        if len(keys) == 1:
            return np.array([self.row_of(key) if (key := keys.item()) >= 0 else -1], np.int64)
        if self.count == self.next_key and not self.holes:
            rows = np.array(keys, np.int64)
            if len(rows) and rows.view(np.uint64).max() >= self.count:  # negative ones included
                rows[(rows < 0) | (rows >= self.count)] = -1
            return rows
        if not self.count:
            return np.full(len(keys), -1)
        own = self.keys
        rows = own.searchsorted(keys)
        rows[own.take(rows, mode="clip") != keys] = -1
        if self.holes:
            rows[self.owners[rows] == _REMOVED] = -1
        return rows

    def are_removed(self, rows: Rows) -> Mask:
        return np.asarray(self.owners[rows] == _REMOVED)

    @property
    def is_packed(self) -> bool:
        """Whether the rows are exactly the items, in order."""
        return self.in_order and not self.holes

    def ordered_rows(self) -> Indices:
        """The rows of all items, by owner and then by rank."""
        rows = np.flatnonzero(self.owners != _REMOVED) if self.holes else np.arange(self.count)
        if self.in_order:
            return rows
        return rows[np.lexsort((self.ranks[rows], self.owners[rows]))]

    def positions(self, rows: Indices) -> Indices:
        """Where the items of `rows` stand among those of their owners."""
        if self.is_packed and self.has_one_owner:
            return rows
        ordered = self.ordered_rows()
        positions = np.empty(self.count, np.int64)
        owners = self.owners[ordered]
        positions[ordered] = np.arange(len(ordered)) - np.searchsorted(owners, owners)
        return positions[rows]

    def keys_of(self, owner: int) -> Sequence[int]:
        """The keys of one owner's items, in order."""
        if self.count == self.next_key and self.is_packed and self.has_one_owner:
            return range(self.count)
        if self._shares is None:
            self._shares = {}
            rows = self.ordered_rows()
            for key, holder in self._index[:2, rows].T.tolist():
                self._shares.setdefault(holder, deque()).append(key)
        return self._shares.get(owner, ())

    def add(self, count: int, owners: int | Indices, front: bool = False) -> slice:
        """Make room for `count` blank items and return their rows."""
        self.require_unlocked()
        rows = slice(self.count, self.count + count)
        if rows.stop > len(self._records):
            self._grow(max(rows.stop, 2 * self.count))
        whole = self.layout.whole_record
        self._records.view(whole)[rows] = self.layout.blank.view(whole)
        keys = np.arange(self.next_key, self.next_key + count)
        self._index[_KEY, rows] = keys
        self._index[_OWNER, rows] = owners
        self._index[_RANK, rows] = -1 - keys if front else keys
        if self.in_order and not self.has_one_owner:
            recent = self._index[_OWNER, max(rows.start - 1, 0) : rows.stop]
            self.in_order = recent[:1].tolist() != [_REMOVED] and bool(
                (recent[1:] >= recent[:-1]).all()
            )
        self.in_order &= not front
        if self._shares is not None and isinstance(owners, int):
            share = self._shares.setdefault(owners, deque())
            (share.extendleft if front else share.extend)(keys.tolist())
        else:
            self._shares = None
        self.count += count
        self.next_key += count
        self.version += 1
        return rows

    def append(self, record: NDArray[np.void], owner: int) -> int:
        """`add` for one item at the end, given as an array of one record. Returns its row."""
        row, key = self.count, self.next_key
        if self._shares is not None or not self.has_one_owner:
            self.add(1, owner)
        else:
            self.require_unlocked()
            if row == len(self._records):
                self._grow(max(1, 2 * row))
            self._index[:, row] = key, owner, key
            self.count += 1
            self.next_key += 1
            self.version += 1
        whole = self.layout.whole_record
        self._records.view(whole)[row] = record.view(whole)[0]
        return row

    def remove(self, rows: Indices) -> None:
        """Remove distinct items, and with them the items of their own tables."""
        self.require_unlocked()
        keys = self.keys[rows]
        for child in self.children.values():
            child.remove(np.flatnonzero(np.isin(child.owners, keys)))
        if self._shares is not None and len(rows) == 1:
            owner = int(self.owners[rows[0]])
            share = self._shares[owner]
            if share[-1] == keys[0]:
                share.pop()
            else:
                share.remove(int(keys[0]))
            if not share:
                del self._shares[owner]
        elif len(rows):
            self._shares = None
        self.owners[rows] = _REMOVED
        self.note_write(rows)
        self.holes += len(rows)
        self.version += 1
        if 2 * self.holes > self.count:
            self.compact()

    def compact(self) -> None:
        if self.holes:
            kept = np.flatnonzero(self.owners != _REMOVED)
            records = self._records.view(self.layout.whole_record)
            records[: len(kept)] = records[kept]
            self._index[:, : len(kept)] = self._index[:, kept]
            self.count, self.holes, self.edited = len(kept), 0, None
            self.version += 1

    def expose(self, name: str) -> None:
        """A view of this field is handed out. Until it has been copied, writes cannot be told."""
        if name not in self.exposed:
            self.exposed.add(name)
            self.edited = None

    def note_write(self, rows: Rows) -> None:
        if self.edited is not None:
            chosen = range(self.count)[rows] if isinstance(rows, slice) else np.ravel(rows).tolist()
            if 2 * len(chosen) > max(self.count, _FEW_ROWS):
                self.edited = None
            else:
                self.edited.update(chosen)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """If the block fails, take back the items added here and below, and run its undo steps."""
        marks = [(store, store.count, store.next_key) for store in self.walk()]
        top = self.top
        outer = top._undo
        steps = top._undo = [] if outer is None else outer
        first = len(steps)
        try:
            yield
        except BaseException:
            for store, count, next_key in marks:
                store.count, store.next_key, store._shares = count, next_key, None
            while len(steps) > first:
                steps.pop()()
            raise
        finally:
            top._undo = outer

    def on_failure(self, undo: Callable[..., None], *arguments: Any) -> None:
        """Have `undo(*arguments)` called if a transaction that is open in this model fails."""
        if (steps := self.top._undo) is not None:
            steps.append(partial(undo, *arguments))

    def require_unlocked(self) -> None:
        if self.top.solve_start is not None:
            raise ModelError(
                f"{self.node.title} cannot change its structure during a solve; "
                "stop the solve from the callback, make the change and solve again"
            )

    def item_name(self, row: int) -> str:
        """For messages: `poses[3].features[0]`; empty for the top item."""
        if self.parent is None or self.node.via is None:
            return ""
        owner = int(self.owners[row])
        position = self.keys_of(owner).index(int(self.keys[row]))
        outer = self.parent.item_name(self.parent.row_of(owner))
        return f"{outer}.{self.node.via.name}[{position}]".lstrip(".")

    def item_names(self, rows: Indices) -> list[str]:
        """`item_name` for many rows, in linear time."""
        if self.parent is None or self.node.via is None:
            return [""] * len(rows)
        outer = self.parent.item_names(self.parent.rows_of(self.owners[rows]))
        return [
            f"{name}.{self.node.via.name}[{position}]".lstrip(".")
            for name, position in zip(outer, self.positions(rows).tolist(), strict=True)
        ]

    def __getstate__(self) -> dict[str, Any]:
        """The pickled form of a top store, with all the tables below it."""
        tables = {table.node.path: table._saved() for table in self.walk()}
        state = {"format": 1, "tables": tables, "losses": self.losses, "added": self.added}
        if self.priors:
            state |= {"format": FORMAT, "priors": [prior._asdict() for prior in self.priors]}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > FORMAT:
            raise ModelError(
                f"this {self.node.title} was pickled in format {state['format']}, and this version "
                f"of arael-model reads up to {FORMAT}; upgrade arael-model"
            )
        stores = {store.node.path: store for store in self.walk()}
        for path, saved in state["tables"].items():
            if path not in stores:
                raise self.layout.changed_since_pickling(f"has lost the table {path!r}")
            stores[path]._restore(saved)
        self.losses, self.added = state["losses"], state["added"]
        self.priors = [Prior(**saved) for saved in state.get("priors", ())]
        for path, fields in (entry for prior in self.priors for entry in prior.fields.items()):
            if fields != [member.name for member in stores[path].layout.parameters]:
                raise stores[path].layout.changed_since_pickling("has reordered its parameters")

    def _saved(self) -> dict[str, Any]:
        columns = self.layout.columns(self.records)
        return {
            "columns": {name: column.copy() for name, column in columns.items()},
            "index": np.stack([self.keys, self.owners, self.ranks]),
            "next_key": self.next_key,
            "lineage": {**self.lineage, self.token: self.next_key},
            "unresolved": self.unresolved,
        }

    def _restore(self, saved: dict[str, Any]) -> None:
        self._index = np.array(saved["index"], np.int64)
        self.count = self._index.shape[1]
        self._records = self.layout.records_from(saved["columns"], self.count)
        self.next_key = saved["next_key"]
        self.may_have_bounds = any(np.isfinite(self.records[side]).any() for side in (LOWER, UPPER))
        self.lineage, self.unresolved = saved["lineage"], saved["unresolved"]
        alive = self.owners != _REMOVED
        self.holes = int(np.count_nonzero(~alive))
        self.in_order = bool(
            (self.ranks[alive] >= 0).all() and (np.diff(self.owners[alive]) >= 0).all()
        )

    def _grow(self, capacity: int) -> None:
        records, index = allocate(capacity, self.layout.dtype), np.empty((3, capacity), np.int64)
        if self.count:
            records[: self.count] = self.records
            index[:, : self.count] = self._index[:, : self.count]
        self._records, self._index = records, index
        self.exposed.clear()
