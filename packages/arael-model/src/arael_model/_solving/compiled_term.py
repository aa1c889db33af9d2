"""The instances of a traced constraint, evaluated and assembled by compiled kernels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from arael_lm import BlockPattern
from arael_model._compiler.normal_equations import Programs
from arael_model._compiler.program import Program
from arael_model._compiler.trace import Trace
from arael_model._native.emit import SlotTable
from arael_model._native.kernel import Kernel
from arael_model._solving.shares import Destination, Share, run_together, split
from arael_model._solving.term import Point
from arael_model._solving.traced_term import TracedTerm
from arael_model._solving.unknowns import Floats
from arael_model._storage.store import Indices

# Compilation time grows faster than the size of a kernel. Past the first limit NumPy forms J'J from
# compiled rows, and past the second it evaluates the rows too.
_MOST_PRODUCTS = 6_000
_MOST_NODES = 40_000
_OPERATIONS_PER_THREAD = 8_000_000  # that repay starting it and merging its blocks


class CompiledTerm(TracedTerm):
    """One call evaluates, differentiates and assembles every instance."""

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
        self._arrays: list[Any] = []  # tables hold bare addresses, so these are kept alive
        self._settings_address = self._address(self._settings)
        diagonals = [
            np.where(part.blocks < 0, -1, pattern.value_ptr[pattern.col_ptr[part.blocks]])
            for part, _ in self.movers
        ]
        self._starts = [*diagonals, *positions]
        self._table = self._new_table(self._starts)
        self._shares: dict[int, list[tuple[Share, int]]] = {}  # with their tables, by their number

    def cost(self, at: Point) -> float:
        kernel = self._kernels.cost
        if kernel is None:
            return super().cost(at)
        return self._run(kernel, self._table, at, None, None, 0, self.count)

    def linearize(self, at: Point, gradient: Floats, hessian: Floats, threads: int) -> float:
        kernel = self._kernels.linearize
        if kernel is None:
            return super().linearize(at, gradient, hessian, threads)
        repaid = self.count * self._kernels.operations // _OPERATIONS_PER_THREAD
        threads = min(threads, repaid, self.count)
        if threads < 2 or self._kernels.programs.functions:  # Python callbacks would only queue up
            return self._run(kernel, self._table, at, gradient, hessian, 0, self.count)
        shares = self._split(threads, gradient.dtype)
        for share, _ in shares:
            share.aim(hessian)
        cost = run_together(
            [
                partial(
                    self._run, kernel, table, at, share.gradient, hessian, share.begin, share.end
                )
                for share, table in shares
            ]
        )
        for share, _ in shares:
            share.merge(gradient, hessian)
        return cost

    def _tabulate(self, at: Point, with_jacobian: bool) -> Floats:
        kernel = self._kernels.rows(with_jacobian)
        if kernel is None:
            return super()._tabulate(at, with_jacobian)
        rows = np.empty((self.count, len(self.trace.row_exprs(with_jacobian))), at.x.dtype)
        self._run(kernel, self._table, at, rows, None, 0, self.count)
        return rows

    def _run(
        self,
        kernel: Kernel,
        table: int,
        at: Point,
        vector: Floats | None,
        hessian: Floats | None,
        begin: int,
        end: int,
    ) -> float:
        inputs = at.x.ctypes.data, at.start.ctypes.data, self._settings_address
        outputs = (None if array is None else array.ctypes.data for array in (vector, hessian))
        return kernel(table, *inputs, *outputs, begin, end)

    def _split(self, threads: int, dtype: np.dtype[Any]) -> list[tuple[Share, int]]:
        if threads not in self._shares:
            dofs = [part.layout.dof for part, _ in self.movers]
            entries = [rows for _, rows in self.movers] + [
                np.arange(len(p)) for p in self.positions
            ]
            sizes = [dof * dof for dof in dofs] + [dofs[a] * dofs[b] for a, b in self.pairs]
            destinations = list(map(Destination, self._starts, entries, sizes))
            shares = split(self.count, threads, destinations, self.pattern, dtype)
            self._shares[threads] = [(share, self._new_table(share.starts)) for share in shares]
        return self._shares[threads]

    def _new_table(self, starts: Sequence[Indices]) -> int:
        """`starts` has the diagonal blocks of each mover by row, then the blocks of each pair."""
        entries: list[int] = []
        for k, (store, rows) in enumerate(self.located):
            slot = SlotTable(self._address(rows), self._address(store.records))
            if part := self._parts.get(store):
                slot = slot._replace(first=part.state.start, steps=self._address(part.steps))
            entries += (
                slot._replace(diagonals=self._address(starts[k])) if k < len(self.movers) else slot
            )
        entries += map(self._address, starts[len(self.movers) :])
        return self._address(np.array(entries, np.uint64))

    def _address(self, array: Any) -> int:
        self._arrays.append(np.ascontiguousarray(array))
        return int(self._arrays[-1].ctypes.data)


class _Kernels:
    """The kernels of one trace in one precision, shared by every model of the class."""

    def __init__(self, trace: Trace, dtype: np.dtype[Any]) -> None:
        self.programs = programs = Programs(trace, dtype)
        nodes = trace.derivatives.nodes
        self.operations = nodes + programs.products  # per instance, roughly
        self._compilable = nodes <= _MOST_NODES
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
