"""The instances of a traced constraint, evaluated with NumPy or by compiled kernels."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

import arael_sym as sym
from arael_lm import BlockPattern
from arael_model._compiler.normal_equations import Programs
from arael_model._compiler.program import Program
from arael_model._compiler.standins import Field, Setting
from arael_model._compiler.trace import SQUARED_NORM, Trace
from arael_model._native.emit import SlotTable
from arael_model._native.kernel import Kernel
from arael_model._schema.members import Parameter
from arael_model._solving.reach import Reach
from arael_model._solving.term import Point, Rows, Term
from arael_model._solving.unknowns import Floats, Unknowns
from arael_model._storage.store import Indices

# Compilation time grows faster than the size of a kernel. Past the first limit NumPy forms J'J from
# compiled rows, and past the second it evaluates the rows too.
_MOST_PRODUCTS = 6_000
_MOST_NODES = 40_000


class TracedTerm(Term):
    """The NumPy route: the oracle for the kernels, and their stand-in where there is no JIT."""

    def __init__(
        self, trace: Trace, reach: Reach, unknowns: Unknowns, setting: Callable[[Setting], float]
    ) -> None:
        self.trace, self.reach, self._parts, self._setting = trace, reach, unknowns.parts, setting
        self.label, self.title = trace.rule.label, trace.rule.title
        self.count, self.store, self.own_rows = len(reach), reach.store, reach.own_rows
        self.located = [reach[slot] for slot in trace.slots]
        moving = list(dict.fromkeys(column.slot for column in trace.columns))
        self.movers = [(self._parts[store], rows) for store, rows in self.located[: len(moving)]]
        self.pairs = [(moving.index(a), moving.index(b)) for a, b in trace.pairs]
        self.columns = [(moving.index(column.slot), column.step) for column in trace.columns]

    def rows(self, at: Point, with_jacobian: bool) -> Rows:
        height, width = self.height(at), 1 + len(self.columns) * with_jacobian
        table = self._tabulate(at, with_jacobian).reshape(self.count, width, height)
        return Rows(table[:, 0], table[:, 1:].transpose(0, 2, 1))

    def height(self, at: Point) -> int:
        return len(self.trace.residuals)

    def loss(self, s: Floats) -> list[Floats] | None:
        if not self.trace.loss:
            return None
        inputs = {v: self._value(f, None) for v, f in self.trace.sources(self.trace.loss).items()}
        return sym.evaluate(self.trace.loss, inputs | {SQUARED_NORM: s}, s.dtype)

    def bad_inputs(self, at: Point, instance: int) -> list[str]:
        found = {}
        for source in self.trace.reads.values():
            value = np.broadcast_to(self._value(source, at), self.count)[instance]
            if not np.isfinite(value):
                if isinstance(source, Setting):
                    found[source.name] = value
                else:
                    item = self.reach.name(source.slot, instance)
                    found[f"{item}.{source.member.name}".lstrip(".")] = value
        return [f"{name} holds {value}" for name, value in found.items()]

    def _tabulate(self, at: Point, with_jacobian: bool) -> Floats:
        exprs = self.trace.row_exprs(with_jacobian)
        inputs = {v: self._value(source, at) for v, source in self.trace.reads.items()}
        table = np.empty((self.count, len(exprs)), at.x.dtype)
        for k, column in enumerate(sym.evaluate(exprs, inputs, at.x.dtype)):
            table[:, k] = column
        return table

    def _value(self, source: Field | Setting, at: Point | None) -> Any:
        if isinstance(source, Setting):
            return self._setting(source)
        if not isinstance(source.member, Parameter) or at is None:
            return self.reach.values(source)
        store, rows = self.reach[source.slot]
        state = self._parts[store].view(at.start if source.start else at.x)
        return state[rows, source.member.state.start + source.component]


class CompiledTerm(TracedTerm):
    """The compiled route: one call evaluates, differentiates and assembles every instance."""

    def compile(self, dtype: np.dtype[Any]) -> None:
        trace = self.trace
        if dtype not in trace.kernels:
            trace.kernels[dtype] = _Kernels(trace, dtype)
        self._kernels: _Kernels = trace.kernels[dtype]
        self._settings = np.zeros(len(self._kernels.programs.settings))

    def refresh(self) -> None:
        self._settings[:] = [self._setting(s) for s in self._kernels.programs.settings]

    def attach(self, pattern: BlockPattern, positions: list[Indices]) -> None:
        super().attach(pattern, positions)
        self._arrays: list[Any] = []  # the table holds bare addresses, so these are kept alive
        entries: list[int] = []
        for store, rows in self.located:
            slot = SlotTable(self._address(rows), self._address(store.records))
            if part := self._parts.get(store):
                diagonals = pattern.value_ptr[pattern.col_ptr[part.blocks]]
                slot = slot._replace(
                    first=part.state.start,
                    steps=self._address(part.steps),
                    diagonals=self._address(diagonals),
                )
            entries += slot
        self._table = self._address(np.array([*entries, *map(self._address, positions)], np.uint64))
        self._settings_address = self._address(self._settings)

    def cost(self, at: Point) -> float:
        kernel = self._kernels.cost
        return super().cost(at) if kernel is None else self._run(kernel, at, None, None)

    def linearize(self, at: Point, gradient: Floats, hessian: Floats) -> float:
        kernel = self._kernels.linearize
        if kernel is None:
            return super().linearize(at, gradient, hessian)
        return self._run(kernel, at, gradient.ctypes.data, hessian.ctypes.data)

    def _tabulate(self, at: Point, with_jacobian: bool) -> Floats:
        kernel = self._kernels.rows(with_jacobian)
        if kernel is None:
            return super()._tabulate(at, with_jacobian)
        table = np.empty((self.count, len(self.trace.row_exprs(with_jacobian))), at.x.dtype)
        self._run(kernel, at, table.ctypes.data, None)
        return table

    def _run(self, kernel: Kernel, at: Point, vector: int | None, hessian: int | None) -> float:
        state, start = at.x.ctypes.data, at.start.ctypes.data
        return kernel(
            self._table, state, start, self._settings_address, vector, hessian, 0, self.count
        )

    def _address(self, array: Any) -> int:
        self._arrays.append(np.ascontiguousarray(array))
        return int(self._arrays[-1].ctypes.data)


class _Kernels:
    """The kernels of one trace in one precision, shared by every model of the class."""

    def __init__(self, trace: Trace, dtype: np.dtype[Any]) -> None:
        self.programs = programs = Programs(trace, dtype)
        self._compilable = len(sym.topological(trace.graph)) <= _MOST_NODES
        self._rows: dict[bool, Kernel | None] = {}
        fused = programs.products <= _MOST_PRODUCTS
        self.cost = self._kernel("cost", programs.cost)
        self.linearize = self._kernel("linearize", programs.linearize) if fused else None
        if not fused:
            self.rows(True)

    def rows(self, with_jacobian: bool) -> Kernel | None:
        if with_jacobian not in self._rows:
            self._rows[with_jacobian] = self._kernel(
                f"rows {with_jacobian}", lambda: self.programs.rows(with_jacobian)
            )
        return self._rows[with_jacobian]

    def _kernel(self, kind: str, build: Callable[[], Program]) -> Kernel | None:
        programs = self.programs
        return Kernel(kind + programs.key, build, programs.functions) if self._compilable else None
