"""The instances of a traced constraint, evaluated and assembled by compiled kernels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from arael_lm import BlockPattern
from arael_lm.arrays import Floats, Indices
from arael_model._compiler.normal_equations import Programs
from arael_model._compiler.program import Program
from arael_model._compiler.trace import Trace
from arael_model._evaluators.numpy_term import NumpyTerm
from arael_model._evaluators.shares import Destination, Share, of_instances, split
from arael_model._evaluators.term import Point
from arael_model._native.emit import SlotTable
from arael_model._native.kernel import Kernel
from arael_model._native.threads import pool

# Compilation time grows faster than the size of a kernel. Past the first limit NumPy forms J'J from
# compiled rows, and past the second it evaluates the rows too.
_MOST_PRODUCTS = 6_000
_MOST_NODES = 40_000
_OPERATIONS_PER_THREAD = 8_000_000  # that repay dividing the instances and merging the sums


class CompiledTerm(NumpyTerm):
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
            np.where(segment.blocks < 0, -1, pattern.value_ptr[pattern.col_ptr[segment.blocks]])
            for segment, _ in self.variables
        ]
        self._starts = [*diagonals, *positions]
        self._table = self._new_table([rows for _, rows in self.located], self._starts)
        self._shares: dict[int, list[tuple[Share, int]]] = {}  # with their tables, by their number

    def cost(self, at: Point, threads: int) -> float:
        kernel = self._kernels.cost
        if kernel is None:
            return super().cost(at, threads)
        call = self._table, *at.addresses, self._settings_address, 0, 0
        if (threads := self._useful(threads)) > 1 and (helpers := pool()):
            edges = [self.count * k // threads for k in range(threads + 1)]
            return kernel.run_together(helpers, [(*call, *span) for span in pairwise(edges)])
        return kernel(*call, 0, self.count)

    def linearize(self, at: Point, gradient: Floats, hessian: Floats, threads: int) -> float:
        kernel = self._kernels.linearize
        if kernel is None:
            return super().linearize(at, gradient, hessian, threads)
        inputs, values = (*at.addresses, self._settings_address), hessian.ctypes.data
        if (threads := self._useful(threads)) < 2 or not (helpers := pool()):
            return kernel(self._table, *inputs, gradient.ctypes.data, values, 0, self.count)
        shares, calls = self._split(threads, gradient.dtype), []
        for share, table in shares:
            share.aim(values)
            outputs = share.gradient.ctypes.data, values
            calls.append((table, *inputs, *outputs, 0, len(share.instances)))
        cost = kernel.run_together(helpers, calls)
        for share, _ in shares:
            share.merge(gradient, hessian)
        return cost

    def _tabulate(self, at: Point, with_jacobian: bool) -> Floats:
        kernel = self._kernels.rows(with_jacobian)
        if kernel is None:
            return super()._tabulate(at, with_jacobian)
        rows = np.empty((self.count, len(self.trace.row_exprs(with_jacobian))), at.x.dtype)
        kernel(
            self._table, *at.addresses, self._settings_address, rows.ctypes.data, 0, 0, self.count
        )
        return rows

    def _useful(self, threads: int) -> int:
        if threads == 1 or self._kernels.programs.functions:  # Python callbacks would queue up
            return 1
        repaid = self.count * self._kernels.operations // _OPERATIONS_PER_THREAD
        return min(threads, repaid, self.count)

    def _split(self, threads: int, dtype: np.dtype[Any]) -> list[tuple[Share, int]]:
        if threads not in self._shares:
            dofs = [segment.layout.dof for segment, _ in self.variables]
            rows = [rows for _, rows in self.variables] + [None] * len(self.pairs)
            sizes = [dof * dof for dof in dofs] + [dofs[a] * dofs[b] for a, b in self.pairs]
            destinations = list(map(Destination, self._starts, rows, sizes))
            shares = split(self.count, threads, destinations, self.pattern, dtype)
            self._shares[threads] = [(share, self._table_of(share)) for share in shares]
        return self._shares[threads]

    def _table_of(self, share: Share) -> int:
        rows = [of_instances(rows, share.instances) for _, rows in self.located]
        return self._new_table(rows, share.starts)

    def _new_table(self, rows: Sequence[Indices], starts: Sequence[Indices]) -> int:
        """`starts` has each variable's diagonal blocks by row, then the blocks of each pair."""
        entries: list[int] = []
        for k, (store, _) in enumerate(self.located):
            slot = SlotTable(self._address(rows[k]), self._address(store.records))
            if segment := self._segments.get(store):
                slot = slot._replace(first=segment.state.start, steps=self._address(segment.steps))
            entries += (
                slot._replace(diagonals=self._address(starts[k]))
                if k < len(self.variables)
                else slot
            )
        entries += map(self._address, starts[len(self.variables) :])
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
