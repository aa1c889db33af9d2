"""Solving for newly appended items alone, in a time that does not depend on the model's size.

A pose that hangs on one odometry edge can meet that edge exactly. It then pulls on nothing, so
the rest of the model is still at its minimum and need not be looked at.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from arael_lm.arrays import Doubles, Floats, Indices
from arael_model._compiler.trace import Trace
from arael_model._evaluators.compiled_term import kernels_of
from arael_model._indexing.binding import Binding
from arael_model._indexing.instances import Instances
from arael_model._indexing.item_function import retraction_for
from arael_model._native.batch import SlotTable
from arael_model._native.buffers import address
from arael_model._schema.layout import FIXED, LOWER, STATE, UPPER
from arael_model._storage.store import Store

_FLOAT64 = np.dtype(np.float64)
_MOST_UNKNOWNS = 200  # the system is dense
_NEWTON_STEPS = 8  # it converges quadratically or not at all
_ROUNDING = 100 * np.finfo(np.float64).eps  # of a residual, relative to the terms that cancel in it
_WORST_CONDITION = 1e7  # of unit columns; beyond it, a solve might call the parameters loose


class Outcome(NamedTuple):
    start_cost: float
    end_cost: float
    steps: int


class Extension:
    """The items of each table from row `first[table]` on, and the constraints that they carry."""

    def __init__(self, first: dict[Store, int], bindings: list[Binding]) -> None:
        self._first = first
        self.tables = [s for s, row in first.items() if s.layout.dof and s.count > row]
        self._offsets: dict[Store, int] = {}  # where each table's entries begin in the step
        self.size = 0
        for store in self.tables:
            self._offsets[store] = self.size
            self.size += (store.count - first[store]) * store.layout.dof
        self._bindings = [b for b in bindings if b.store.count > first[b.store]]

    def values(self, store: Store) -> Doubles:
        """A view of the new items' parameters."""
        return store.records[STATE][self._first[store] :]

    def solve(self) -> Outcome | None:
        """Make the new residuals zero by Newton's method. Failing that, change nothing."""
        instances = sum(
            binding.store.count - self._first[binding.store] for binding in self._bindings
        )
        if max(self.size, instances) > _MOST_UNKNOWNS or not all(map(self._is_plain, self.tables)):
            return None
        saved, outcome = {store: self.values(store).copy() for store in self.tables}, None
        try:
            with np.errstate(all="ignore"):
                outcome = self._newton()
        finally:
            for store, values in saved.items() if outcome is None else ():
                self.values(store)[...] = values
        return outcome

    def _is_plain(self, store: Store) -> bool:
        """Whether every parameter of the new items is there, free and unbounded."""
        records, layout = store.records[self._first[store] :], store.layout
        if records[FIXED].any() or any(map(layout.optional_parts, layout.parameters)):
            return False
        return not (np.isfinite(records[LOWER]).any() or np.isfinite(records[UPPER]).any())

    def _newton(self) -> Outcome | None:
        terms = [
            (binding, trace, instances)
            for binding in self._bindings
            for trace, instances in binding.instances(self._first[binding.store])
        ]
        start_cost = None
        for steps in range(_NEWTON_STEPS):
            parts = [part for term in terms if (part := self._rows(*term)) is not None]
            if len(parts) < len(terms):
                return None
            rows = np.vstack([np.empty((0, self.size + 2)), *parts])
            jacobian, residuals, rounding = rows[:, :-2], rows[:, -2], rows[:, -1]
            cost = float(residuals @ residuals)
            start_cost = cost if start_cost is None else start_cost
            if not np.isfinite(rows).all() or not _is_determined(jacobian):
                return None
            if (np.abs(residuals) <= rounding).all():
                return Outcome(start_cost, cost, steps)
            if len(residuals) != self.size:  # redundant measurements disagree: a loop is closed
                return None
            self._advance(np.linalg.solve(jacobian, -residuals))
        return None

    def _advance(self, step: Floats) -> None:
        for store, offset in self._offsets.items():
            values = self.values(store)
            steps = step[offset : offset + len(values) * store.layout.dof].reshape(len(values), -1)
            retraction = retraction_for(store.node, _FLOAT64, jit=True)
            values[...] = retraction(values.copy(), np.arange(len(values)), steps)

    def _rows(self, binding: Binding, trace: Trace, instances: Instances) -> Doubles | None:
        """`[J r e]`: the new items' columns, the residuals, and the rounding error of those."""
        count, height, pattern = len(instances), len(trace.traced), trace.derivatives.pattern
        evaluated = _evaluate(binding, trace, instances)
        if evaluated is None:
            return None
        table, largest = evaluated
        rows = np.zeros((count, height, self.size + 2))
        rows[:, :, -2] = table[:, 0]
        rows[:, :, -1] = _ROUNDING * (1 + largest) * np.abs(table[:, 1:]).sum(1)
        for column, (slot, entry, _) in enumerate(pattern, 1):
            store, items = instances[slot]
            if store in self._offsets and not slot.uniform:
                for k, item in enumerate(items.tolist()):
                    if (new := item - self._first[store]) >= 0:
                        place = self._offsets[store] + new * store.layout.dof + entry
                        rows[k, :, place] += table[k, column]
        return rows.reshape(count * height, self.size + 2)


def _evaluate(binding: Binding, trace: Trace, instances: Instances) -> tuple[Doubles, float] | None:
    """The kernel's rows on copies of the items that it reads, and their largest parameter."""
    kernels = kernels_of(trace, _FLOAT64)
    if (kernel := kernels.rows(True)) is None:
        return None
    order: Indices = np.arange(len(instances), dtype=np.int64)
    copies = [s.records.take(rows) for s, rows in (instances[slot] for slot in trace.slots)]
    state = np.concatenate([np.zeros(0), *(records[STATE].ravel() for records in copies)])
    slots, first = [], 0
    for records in copies:
        slots.append(SlotTable(address(order, np.int64), address(records, records.dtype), first))
        first += records[STATE].size
    table = np.array(slots, np.uint64)
    settings = np.array([binding.setting(source) for source in kernels.programs.settings], float)
    found = np.empty((len(order), 1 + len(trace.derivatives.pattern), len(trace.traced)))
    buffers = (address(array, _FLOAT64) for array in (state, state, settings, found))
    kernel(address(table, np.uint64), *buffers, None, 0, len(order))
    return found, float(np.abs(state).max(initial=0))


def _is_determined(jacobian: Doubles) -> bool:
    lengths = np.sqrt(np.square(jacobian).sum(0))
    if not len(lengths):
        return True
    if len(jacobian) < len(lengths) or not lengths.all():
        return False
    values = np.linalg.svd(jacobian / lengths, compute_uv=False)
    return bool(values[0] < _WORST_CONDITION * values[-1])
