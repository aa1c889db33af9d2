"""The instances of a traced constraint, evaluated and assembled by compiled kernels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from arael_lm import BlockPattern, Task, thread_pool
from arael_lm.arrays import Floats, Indices
from arael_model._compiler.normal_equations import Programs
from arael_model._compiler.program import Program
from arael_model._compiler.recompilation import recompilation_hint
from arael_model._compiler.trace import Trace
from arael_model._evaluators.numpy_term import NumpyTerm
from arael_model._evaluators.shares import Destination, Share, of_instances, split
from arael_model._evaluators.term import Point
from arael_model._native.batch import SlotTable
from arael_model._native.buffers import address
from arael_model._native.kernel import Kernel

_MOST_UNROLLED = 400  # products in J'J; beyond this, loops are faster than writing them out
_MOST_NODES = 250_000  # compilation takes time in proportion; beyond this, NumPy evaluates
_NOTABLE_CALLS = 1_000  # of Python functions in one evaluation
_OPERATIONS_PER_THREAD = 8_000_000  # that repay dividing the instances and merging the sums


class CompiledTerm(NumpyTerm):
    """One call evaluates, differentiates and assembles every instance."""

    def compile(self, dtype: np.dtype[Any]) -> None:
        self._kernels = kernels_of(self.trace, dtype)
        self._dtype = dtype
        self._settings = np.zeros(len(self._kernels.programs.settings))

    def notices(self) -> list[str]:
        kernels, nodes = self._kernels, self.trace.derivatives.nodes
        found = [kernels.hint] if kernels.hint else []
        if kernels.cost is None:
            found.append(
                f"Constraint {self.title} has {nodes:,} operations with its derivatives, and at "
                f"most {_MOST_NODES:,} are compiled, so the much slower NumPy evaluator runs it; "
                "split it into several constraints."
            )
        if kernels.programs.functions and self.count >= _NOTABLE_CALLS:
            names = ", ".join(sorted({function.name for function in kernels.programs.functions}))
            found.append(
                f"Constraint {self.title} calls Python ({names}) for each of its {self.count:,} "
                "items, on one thread; a symbolic function would be compiled, and far faster."
            )
        return found

    def refresh(self) -> None:
        if sources := self._kernels.programs.settings:
            self._settings[:] = [self._setting(source) for source in sources]

    def attach(self, pattern: BlockPattern, positions: list[Indices]) -> None:
        super().attach(pattern, positions)
        self._arrays: list[Any] = []  # tables hold bare addresses, so these are kept alive
        self._settings_address = address(self._settings, np.float64)
        by_table = {
            segment: np.where(blocks < 0, -1, pattern.value_ptr[pattern.col_ptr[blocks]])
            for segment, blocks in {own: own.blocks for own, _ in self.variables}.items()
        }
        diagonals = [by_table[segment] for segment, _ in self.variables]
        self._starts = [np.ascontiguousarray(a, np.int64) for a in (*diagonals, *positions)]
        self._table = self._new_table([rows for _, rows in self.located], self._starts)
        self._shares: dict[int, list[tuple[Share, int]]] = {}  # with their tables, by their number

    def cost(self, at: Point, threads: int) -> float:
        kernel = self._kernels.cost
        if kernel is None:
            return super().cost(at, threads)
        call = self._table, *at.addresses, self._settings_address, 0, 0
        if (threads := self._useful(threads)) > 1 and (helpers := thread_pool()):
            edges = [self.count * k // threads for k in range(threads + 1)]
            return kernel.run_together(helpers, [(*call, *span) for span in pairwise(edges)])
        return kernel(*call, 0, self.count)

    def linearize(self, at: Point, gradient: Floats, hessian: Floats, threads: int) -> float:
        kernel = self._kernels.linearize
        if kernel is None:
            return super().linearize(at, gradient, hessian, threads)
        inputs, values = (*at.addresses, self._settings_address), address(hessian, self._dtype)
        if (threads := self._useful(threads)) < 2 or not (helpers := thread_pool()):
            return kernel(
                self._table, *inputs, address(gradient, self._dtype), values, 0, self.count
            )
        shares, calls = self._split(threads, gradient.dtype), []
        for share, table in shares:
            share.aim(values)
            outputs = address(share.gradient, self._dtype), values
            calls.append((table, *inputs, *outputs, 0, len(share.instances)))
        cost = kernel.run_together(helpers, calls)
        for share, _ in shares:
            share.merge(gradient, hessian)
        return cost

    def runs_alone(self, threads: int) -> bool:
        """Whether one call of a kernel, which needs no Python, is the best way to evaluate it."""
        kernel = self._kernels.cost
        return kernel is not None and not kernel.calls_python and self._useful(threads) < 2

    def tasks(self, x: int, start: int, gradient: int, hessian: int) -> tuple[Task, Task]:
        """`cost` and `linearize` for the buffers at these addresses, if it `runs_alone`."""
        cost, linearize = self._kernels.cost, self._kernels.linearize
        assert cost is not None
        assert linearize is not None
        inputs = self._table, x, start, self._settings_address
        return (
            cost.task(*inputs, 0, 0, 0, self.count),
            linearize.task(*inputs, gradient, hessian, 0, self.count),
        )

    def _tabulate(self, at: Point, with_jacobian: bool) -> Floats:
        kernel = self._kernels.rows(with_jacobian)
        if kernel is None:
            return super()._tabulate(at, with_jacobian)
        rows = np.empty((self.count, len(self.trace.row_exprs(with_jacobian))), at.x.dtype)
        kernel(
            self._table,
            *at.addresses,
            self._settings_address,
            address(rows, self._dtype),
            0,
            0,
            self.count,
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
            self._arrays.append(store.records)
            segment = self._segments.get(store)
            entries += SlotTable(
                rows=self._indices(rows[k]),
                records=address(store.records, store.layout.dtype),
                first=segment.state.start if segment else 0,
                steps=self._indices(segment.steps) if segment else 0,
                diagonals=self._indices(starts[k]) if k < len(self.variables) else 0,
            )
        entries += map(self._indices, starts[len(self.variables) :])
        self._arrays.append(np.array(entries, np.uint64))
        return address(self._arrays[-1], np.uint64)

    def _indices(self, array: Indices) -> int:
        """NumPy's default integer has 32 bits on some platforms, and kernels read 64."""
        self._arrays.append(np.ascontiguousarray(array, np.int64))
        return address(self._arrays[-1], np.int64)


def kernels_of(trace: Trace, dtype: np.dtype[Any]) -> Kernels:
    if dtype not in trace.kernels:
        trace.kernels[dtype] = Kernels(trace, dtype)
    kernels: Kernels = trace.kernels[dtype]
    return kernels


class Kernels:
    """The kernels of one trace in one precision, shared by every model of the class."""

    def __init__(self, trace: Trace, dtype: np.dtype[Any]) -> None:
        self.programs = programs = Programs(trace, dtype)
        nodes = trace.derivatives.nodes
        self.operations = nodes + programs.products  # per instance, roughly
        self.hint = recompilation_hint(trace)
        self._compilable = nodes <= _MOST_NODES
        self._rows: dict[bool, Kernel | None] = {}
        self.cost = self._kernel("cost", programs.cost)
        if programs.products <= _MOST_UNROLLED:
            self.linearize = self._kernel("linearize", programs.linearize)
        else:
            self.linearize = self._kernel("linearize by loops", programs.linearize_by_loops)

    def rows(self, with_jacobian: bool) -> Kernel | None:
        if with_jacobian not in self._rows:
            self._rows[with_jacobian] = self._kernel(
                f"rows {with_jacobian}", lambda: self.programs.rows(with_jacobian)
            )
        return self._rows[with_jacobian]

    @cached_property
    def weighted_rows(self) -> Kernel | None:
        return self._kernel("weighted rows", self.programs.weighted_rows)

    def _kernel(self, kind: str, build: Callable[[], Program]) -> Kernel | None:
        programs = self.programs
        return Kernel(kind + programs.key, build, programs.functions) if self._compilable else None
