"""A model's tables and constraints as the arrays and kernels that a smoother works on."""

from __future__ import annotations

import numpy as np

from arael_lm.arrays import Doubles, Indices, Mask
from arael_lm.incremental import BATCH, Table, Term
from arael_model._compiler.trace import Trace
from arael_model._evaluators.compiled_term import kernels_of
from arael_model._indexing.binding import Binding
from arael_model._indexing.instances import Instances
from arael_model._indexing.item_function import retraction_for
from arael_model._indexing.unknowns import fixed_entries, frozen_scalars, magnitude_spans
from arael_model._manifolds import Euclidean
from arael_model._native.batch import SlotTable
from arael_model._native.buffers import address
from arael_model._schema.layout import LOWER, STATE, UPPER
from arael_model._storage.store import Store

_FLOAT64 = np.dtype(np.float64)
_IN_ORDER = np.arange(BATCH, dtype=np.int64)


class UnsupportedError(Exception):
    """The model has something that only a whole solve can handle. It names that thing."""


class TableBuffers:
    """The smoother has the rows up to `count`, in arrays as long as the store's `capacity`."""

    def __init__(self, store: Store, number: int) -> None:
        self.store, self.number, self.layout = store, number, store.layout
        self.count = self.capacity = self.first = self.free_count = 0
        width, dof = self.layout.width, self.layout.dof
        self.estimate = self._anchor = np.empty((0, width))
        self._held, self._frozen = np.empty((0, dof), np.bool_), np.empty((0, width), np.bool_)
        spans = [span for member in self.layout.parameters for span in magnitude_spans(member)]
        self._spans = np.array(spans, np.int64)
        self._batch = np.zeros(BATCH, np.int64), np.zeros((BATCH, dof)), np.zeros((BATCH, width))
        rows, steps = address(self._batch[0], np.int64), address(self._batch[1], _FLOAT64)
        slots = SlotTable(rows), SlotTable(address(_IN_ORDER, np.int64), steps)
        self._slots, self._retraction = np.array(slots, np.uint64), None
        if not all(isinstance(member.manifold, Euclidean) for member in self.layout.parameters):
            self._retraction = retraction_for(store.node, _FLOAT64, jit=True)
            if not self._retraction.runs_alone:
                raise UnsupportedError("a manifold that calls Python")

    def move_to(self, states: Doubles, first: int) -> int:
        """Take room in the rows of `states`, the estimate and the anchor. Returns where it ends."""
        self.first, self.capacity, count = first, self.store.capacity, self.count
        end = first + self.capacity * self.layout.width
        estimate, anchor = states[:, first:end].reshape(2, self.capacity, self.layout.width)
        estimate[:count], anchor[:count] = self.estimate[:count], self._anchor[:count]
        self.estimate, self._anchor = estimate, anchor
        self._held, self._frozen = (_longer(m, self.capacity) for m in (self._held, self._frozen))
        return end

    def described(self) -> Table:
        retract = None
        if self._retraction is not None:
            state, moved = (address(array, _FLOAT64) for array in (self.estimate, self._batch[2]))
            retract = self._retraction.batch_task(self._slots, state, moved)
        arrays = self.estimate, self._anchor, self._held, self._frozen
        return Table(self._spans, *arrays, self.store.records[STATE], *self._batch, retract)

    def read(self, rows: slice | Indices) -> None:
        """Copy items from the store. Those that have been removed count as fixed."""
        if not self.layout.dof:
            return
        store, records = self.store, self.store.records
        sides = (LOWER, UPPER) if store.may_have_bounds else ()
        if any(np.isfinite(records[side][rows]).any() for side in sides):
            raise UnsupportedError("bounds")
        self.estimate[rows] = records[STATE][rows]
        held = fixed_entries(store, rows)
        if store.holes:
            held[store.are_removed(rows)] = True
        if not isinstance(rows, slice):
            self.free_count -= int(np.count_nonzero(~self._held[rows]))
            self._held[rows] = self._frozen[rows] = False
        self.free_count += held.size - (held_count := int(np.count_nonzero(held)))
        if held_count:
            for pose in self.layout.axis_flags:
                axes = held[:, pose.tangent][:, : pose.coordinates]
                if (axes.any(1) & ~axes.all(1)).any():
                    raise UnsupportedError("a pose with only part of its translation fixed")
            self._held[rows], self._frozen[rows] = held, frozen_scalars(self.layout, held)

    def serialized(self, first: int) -> Doubles:
        """The stored scalars of all that is free, from that row on if the rows are in order."""
        rows = slice(first, self.count) if self.store.in_order else self.store.ordered_rows()
        return self.estimate[rows].ravel()[~self._frozen[rows].ravel()]


class TermBuffers:
    """One trace of a constraint. After the trace's slots comes that of the item that owns it."""

    def __init__(self, binding: Binding, trace: Trace, tables: dict[Store, TableBuffers]) -> None:
        kernels = kernels_of(trace, _FLOAT64)
        if kernels.programs.functions or (kernel := kernels.weighted_rows) is None:
            raise UnsupportedError(f"the constraint {binding.rule.title}, which needs Python")
        self._kernel, self._slots = kernel, trace.slots
        stores = [*(binding.top.find(slot.node) for slot in trace.slots), binding.store]
        self._tables = [tables[store] for store in stores]
        pattern, self._height = trace.derivatives.pattern, len(trace.traced)
        self._columns = np.array([(trace.slots.index(c.slot), c.step) for c in pattern], np.int64)
        self._settings = np.array([binding.setting(s) for s in kernels.programs.settings], _FLOAT64)
        self._rows = np.zeros((len(stores), BATCH), np.int64)
        self._outputs = np.zeros((BATCH, 2 + self._height * (1 + len(pattern))))

    def described(self, states: Doubles) -> Term:
        slots = [
            SlotTable(address(rows, np.int64), table.store.records.ctypes.data, table.first)
            for rows, table in zip(self._rows, self._tables, strict=True)
        ]
        self._slot_table = np.array(slots, np.uint64)
        table = address(self._slot_table, np.uint64)
        rest = address(self._settings, _FLOAT64), address(self._outputs, _FLOAT64), None, 0, 0
        tasks = (self._kernel.task(table, address(x, _FLOAT64), None, *rest) for x in states)
        numbers = np.array([own.number for own in self._tables], np.int64)
        return Term(self._height, numbers, self._columns, self._rows, self._outputs, *tasks)

    def rows_of(self, instances: Instances) -> Indices:
        rows = np.empty((len(self._tables), len(instances)), np.int64)
        for k, slot in enumerate(self._slots):
            rows[k] = instances[slot][1]
        rows[-1] = instances.own_rows
        return rows


def _longer(mask: Mask, count: int) -> Mask:
    longer = np.zeros((count, mask.shape[1]), np.bool_)
    longer[: len(mask)] = mask
    return longer
