"""A smoother's copy of a model, and passing on to it what has changed in the model."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arael_lm import smoother_factory
from arael_lm.arrays import Indices
from arael_model._compiler.standins import ROOT, SELF, Field, Setting, Slot
from arael_model._compiler.trace import Trace
from arael_model._indexing.binding import Binding, bindings_of
from arael_model._native.kernel import jit_enabled
from arael_model._online.buffers import TableBuffers, TermBuffers, UnsupportedError
from arael_model._runtime import NumericConstraint
from arael_model._schema.members import IntegerField
from arael_model._schema.tree import PARENT, Node
from arael_model._storage.store import Store

_LEAST_WASTE = 1000  # dropped factors keep their memory; so many are never worth a new start


class Mirror:
    """It raises `UnsupportedError` for a model that a smoother cannot hold."""

    def __init__(self, top: Store) -> None:
        factory = smoother_factory()
        if factory is None or not jit_enabled():
            raise UnsupportedError("no native code to run on")
        self._top, self._bindings = top, bindings_of(top)
        _require_supported(top, self._bindings)
        traces = [(binding, trace) for binding in self._bindings for trace in binding.traces()]
        self._settings = [
            (binding, source)
            for binding, trace in traces
            for source in trace.inputs.values()
            if isinstance(source, Setting)
        ]
        self._conditions = self._read_conditions()
        self._deciding = {top.find(node) for own in traces for node in _deciding_tables(*own)}
        self.tables = {store: TableBuffers(store, k) for k, store in enumerate(top.walk())}
        self._terms: dict[tuple[Binding, Trace], tuple[int, TermBuffers]] = {}
        self._copies: dict[Store, dict[str, NDArray[Any]]] = {}
        self._waste = 0
        self.smoother = factory(len(self.tables))
        self._attach()
        self._pass_on({})
        self.mark()

    @property
    def free_count(self) -> int:
        return sum(table.free_count for table in self.tables.values())

    def is_current(self) -> bool:
        """Whether nothing has happened to the model since `mark`."""
        tables = self.tables.items()
        return self._edits() == {} and all(store.count == table.count for store, table in tables)

    def follow(self) -> bool:
        """Pass on the changes since `mark`. False if it is better to start anew."""
        if (edits := self._edits()) is None:
            return False
        if edits:
            self._waste += sum(map(len, edits.values()))
            if self._waste > max(_LEAST_WASTE, sum(store.count for store in self.tables)):
                return False
        self._pass_on(edits)
        return True

    def mark(self) -> None:
        for store in self.tables:
            store.edited = set()
            if store.exposed or store in self._copies:  # they can be written unseen
                columns = store.layout.columns(store.records)
                self._copies[store] = {name: columns[name].copy() for name in store.exposed}

    def _read_conditions(self) -> list[Any]:
        """All that the cost depends on besides the tables."""
        found: list[Any] = [self._top.version, *(binding.traces() for binding in self._bindings)]
        return found + [binding.setting(source) for binding, source in self._settings]

    def _edits(self) -> dict[Store, Indices] | None:
        """The old rows that have changed; None if they cannot be told, or are not all that has."""
        try:
            if self._conditions != self._read_conditions():
                return None
        except AttributeError:  # the loss is of another kind
            return None
        edits = {}
        for store, table in self.tables.items():
            if store.edited is None:
                return None
            rows = [row for row in store.edited if row < table.count]
            for name, saved in self._copies.get(store, {}).items():
                rows += _changed_rows(store.layout.columns(store.records)[name], saved)
            if rows:
                if store in self._deciding:
                    return None
                edits[store] = np.unique(np.array(rows, np.int64))
        return edits

    def _pass_on(self, edits: dict[Store, Indices]) -> None:
        if any(store.capacity != table.capacity for store, table in self.tables.items()):
            self._attach()
        owners = {}  # the items whose factors are to be made
        for store, table in self.tables.items():
            if (rows := edits.get(store)) is not None:
                table.read(rows)
                self.smoother.edit_items(table.number, rows, store.are_removed(rows))
            if store.count > table.count:
                added = np.arange(table.count, store.count, dtype=np.int64)
                rows = added if rows is None else np.concatenate([rows, added])
                table.read(slice(table.count, store.count))
                table.count = store.count
                self.smoother.add_items(table.number, table.count)
            if rows is not None:
                owners[store] = rows[~store.are_removed(rows)] if store.holes else rows
        for binding in self._bindings:
            if (rows := owners.get(binding.store)) is not None:
                for trace, instances in binding.instances(rows):
                    number, term = self._term(binding, trace)
                    self.smoother.add_factors(number, term.rows_of(instances))

    def _term(self, binding: Binding, trace: Trace) -> tuple[int, TermBuffers]:
        if (binding, trace) not in self._terms:
            term = TermBuffers(binding, trace, self.tables)
            self._terms[binding, trace] = len(self._terms), term
            self._describe()
        return self._terms[binding, trace]

    def _attach(self) -> None:
        size = sum(store.capacity * store.layout.width for store in self.tables)
        self._states, first = np.empty((2, size)), 0
        for table in self.tables.values():
            first = table.move_to(self._states, first)
        self._describe()

    def _describe(self) -> None:
        tables = [table.described() for table in self.tables.values()]
        self.smoother.attach(tables, [t.described(self._states) for _, t in self._terms.values()])


def _require_supported(top: Store, bindings: list[Binding]) -> None:
    traces = [trace for binding in bindings for trace in binding.traces()]
    sources = [source for trace in traces for source in trace.inputs.values()]
    members = [member for store in top.walk() for member in store.layout.members.values()]
    obstacles = {
        "marginal priors": bool(top.priors),
        "hard constraints": any(binding.rule.hard for binding in bindings),
        "a numeric constraint": any(isinstance(added, NumericConstraint) for added in top.added),
        "a constraint that reads `initial`": any(isinstance(s, Field) and s.start for s in sources),
        "constraint ids": any(
            isinstance(member, IntegerField) and member.options.constraint_id for member in members
        ),
        "poses far from the origin": any(pivoted for _, _, pivoted in top.structures),
    }
    if found := [name for name, is_there in obstacles.items() if is_there]:
        raise UnsupportedError(found[0])


def _deciding_tables(binding: Binding, trace: Trace) -> Iterator[Node]:
    """The tables in which a change can alter which factors the items of another table own."""
    guarded = trace.sources([] if trace.guard is None else [trace.guard]).values()
    conditions = [source.slot for source in guarded if isinstance(source, Field)]
    conditions += [slot for slot, _ in trace.assumptions]
    yield from (slot.node for slot in conditions if slot.path != (SELF,))
    for source in trace.inputs.values():
        if isinstance(source, Field):
            yield from _tables_on_the_way(binding, source.slot)
    for slot in conditions:
        yield from _tables_on_the_way(binding, slot)


def _tables_on_the_way(binding: Binding, slot: Slot) -> Iterator[Node]:
    """Those whose references lead on to the slot, but for the constraint's own."""
    start, *steps = slot.path
    if start in (SELF, ROOT):
        node = binding.store.node if start == SELF else binding.top.node
    else:
        node = binding.bound[start]._arael_place.settle().store.node
    for k, step in enumerate(steps):
        if step != PARENT and (k or start != SELF):
            yield node
        node = (node.parent or node) if step == PARENT else node.targets[step].node


def _changed_rows(column: NDArray[Any], saved: NDArray[Any]) -> list[int]:
    now = column[: len(saved)]
    if saved.dtype.hasobject or now.tobytes() == saved.tobytes():  # no constraint reads objects
        return []
    differs = (now != saved) & ((now == now) | (saved == saved))  # NaN equals nothing
    changed: list[int] = np.flatnonzero(differs.reshape(len(saved), -1).any(1)).tolist()
    return changed
