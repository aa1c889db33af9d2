"""Expressions over plain columns and scalars, compiled as constraints are but with no model."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

import arael_sym as sym
from arael_lm import Task
from arael_lm.arrays import Doubles, Indices, Mask
from arael_model._compiler.program import ACTIVE, Input, Program, SlotShape, fingerprint
from arael_model._errors import ModelError
from arael_model._native.batch import SlotTable
from arael_model._native.buffers import address
from arael_model._native.kernel import Kernel, NoJitError, jit_enabled
from arael_sym import Expr

_SLAB = 4096  # rows at a time, so that they stay in the processor's cache
_WIDEST_FUSED = 64  # with more values, compiling their products takes longer than it saves
_FLOAT = np.dtype(np.float64)
_IN_ORDER = np.arange(_SLAB, dtype=np.int64)
_IN_ORDER_ADDRESS = address(_IN_ORDER, np.int64)
# Slot 0 receives the sums: its one row, its step and its diagonal block all begin at 0.
_SUMS = SlotTable(_IN_ORDER_ADDRESS, steps=_IN_ORDER_ADDRESS, diagonals=_IN_ORDER_ADDRESS)
_USED = sym.symbol("\0row is used")


class ColumnKernel:
    """Evaluates `values` and `total` for each row of some columns, in double precision.

    `columns` and `scalars` list the symbols that the expressions read. Machine code is made on
    first use and cached on disk; where there is no JIT, NumPy gives the same results.
    """

    def __init__(
        self, values: Sequence[Expr], total: Expr, columns: Sequence[Expr], scalars: Sequence[Expr]
    ) -> None:
        self._exprs = sym.inline([*values, total])
        self._columns, self._scalars = list(columns), list(scalars)
        self._inputs = {name: Input("f64", 1 + k, 0) for k, name in enumerate(columns)}
        self._inputs |= {name: Input("setting", 0, k) for k, name in enumerate(scalars)}
        if unlisted := [s.name for s in sym.free_symbols(self._exprs) if s not in self._inputs]:
            raise ModelError(f"ColumnKernel: list {', '.join(unlisted)} in columns or scalars")
        if not columns:
            raise ModelError("ColumnKernel: give at least one column")
        self._width = len(values)

    def bind(self, columns: Sequence[Doubles]) -> BoundColumns:
        """Attach one array per column: contiguous, float64 and equally long. None is copied."""
        return BoundColumns(self, columns)

    def grouped_grams(
        self, columns: Sequence[Doubles], used: Mask, scalars: Doubles
    ) -> tuple[Doubles, Doubles]:
        """The sum of `total`, and `V'V`, for each of many groups of rows.

        `scalars` has a row for each group, and so has `used`, which says which of the group's rows
        count. A column has the shape of `used`, or is one such row that all groups share.
        """
        (count, length), shapes = used.shape, (used.shape, used.shape[1:])
        if scalars.shape != (count, len(self._scalars)) or [
            column.shape in shapes for column in columns
        ] != [True] * len(self._columns):
            raise ModelError(
                f"grouped_grams: expected {len(self._columns)} columns of the shape {shapes[0]} or "
                f"{shapes[1]}, and scalars of the shape {(count, len(self._scalars))}"
            )
        if (kernel := self._summing_groups) is None or not used.size:
            given = zip(
                self._columns + self._scalars, [*columns, *scalars.T[..., None]], strict=True
            )
            found = sym.evaluate(self._exprs, dict(given))
            table = np.stack([np.where(used, value, 0.0) for value in found], axis=-1)
            with np.errstate(all="ignore"):
                return table[..., -1].sum(axis=1), table[..., :-1].swapaxes(1, 2) @ table[..., :-1]
        totals, grams = np.zeros(count), np.zeros((count, self._width, self._width))
        indices = _group_indices(1 << count.bit_length(), length, self._width)
        group, within, in_order, blocks = (address(index, np.int64) for index in indices)
        arrays = [np.ascontiguousarray(array, _FLOAT) for array in (scalars, *columns, used)]
        entries = list(SlotTable(group, address(arrays[0], _FLOAT), 0, in_order, blocks))
        for array in arrays[1:]:
            entries += SlotTable(within if array.ndim == 1 else in_order, address(array, _FLOAT))
        slots, outputs = np.array(entries, np.uint64), (address(a, _FLOAT) for a in (totals, grams))
        kernel(address(slots, np.uint64), None, None, None, *outputs, 0, used.size)
        return totals, grams

    @cached_property
    def _summing(self) -> Kernel | None:
        def fill(program: Program) -> None:
            *values, program.cost = self._exprs
            program.gradients[0], program.blocks[0, 0] = {}, _products(values, ACTIVE)

        return self._compile("gram", fill) if self._width <= _WIDEST_FUSED else None

    @cached_property
    def _summing_groups(self) -> Kernel | None:
        def fill(program: Program) -> None:
            *values, total = (sym.as_expr(sym.where(_USED > 0, e, 0)) for e in self._exprs)
            program.gradients[0], program.blocks[0, 0] = {0: total}, _products(values, 1)

        return self._compile("grams", fill, grouped=True) if self._width <= _WIDEST_FUSED else None

    @cached_property
    def _tabulating(self) -> Kernel | None:
        def fill(program: Program) -> None:
            *program.outputs, program.cost = self._exprs

        return self._compile("rows", fill)

    def _compile(
        self, kind: str, fill: Callable[[Program], None], grouped: bool = False
    ) -> Kernel | None:
        inputs, size = self._inputs, _FLOAT.itemsize
        shapes = [SlotShape(True, 0, 0, self._width)]
        shapes += [SlotShape(False, size, 0, 0)] * (len(self._columns) + grouped)
        if grouped:  # slot 0 is then the group, whose record holds the scalars
            shapes[0] = SlotShape(False, size * len(self._scalars), 0, self._width)
            inputs = inputs | {s: Input("f64", 0, k * size) for k, s in enumerate(self._scalars)}
            inputs[_USED] = Input("f64", len(shapes) - 1, 0)

        def build() -> Program:
            program = Program(_FLOAT, shapes, inputs)
            fill(program)
            return program

        text, functions = fingerprint(self._exprs, inputs)
        description = repr(("columns", kind, shapes, text))
        try:
            return Kernel(description, build, functions) if jit_enabled() else None
        except NoJitError:
            return None


class BoundColumns:
    """A `ColumnKernel` with its data. Write into `scalars`, then ask; one thread at a time."""

    def __init__(self, kernel: ColumnKernel, columns: Sequence[Doubles]) -> None:
        if len(columns) != len(kernel._columns):
            raise ModelError(f"bind: expected {len(kernel._columns)} columns, got {len(columns)}")
        self._kernel, self._columns, self._count = kernel, tuple(columns), len(columns[0])
        rows = _IN_ORDER_ADDRESS
        if self._count > _SLAB:
            self._rows = np.arange(self._count, dtype=np.int64)
            rows = address(self._rows, np.int64)
        entries = list(_SUMS)
        for column in columns:
            if column.shape != (self._count,) or column.dtype != _FLOAT or not column.flags.carray:
                raise ModelError(
                    "bind: columns must be contiguous, writeable float64 arrays of one length"
                )
            entries += rows, address(column, _FLOAT), 0, 0, 0
        self._table = np.array(entries, np.uint64)
        cells = kernel._width**2
        memory = np.zeros(cells + len(kernel._scalars))
        self._sums = memory[:cells].reshape(kernel._width, kernel._width)
        self._scalars = memory[cells:]
        sums = address(memory, _FLOAT)
        self._inputs = address(self._table, np.uint64), None, None, sums + cells * _FLOAT.itemsize
        self._summing_arguments = (*self._inputs, None, sums, 0, self._count)

    @property
    def scalars(self) -> Doubles:
        """The values of the scalars, in the order in which they were listed."""
        return self._scalars

    @property
    def sums(self) -> Doubles:
        """The array in which `gram` and its task leave `V'V`."""
        return self._sums

    def gram(self) -> tuple[float, Doubles]:
        """The sum of `total`, and `V'V` for the matrix `V` of `values`, which is never stored."""
        self._sums.fill(0.0)
        kernel = self._kernel._summing
        if kernel is not None and self._count:
            return kernel(*self._summing_arguments), self._sums.copy()
        total = 0.0
        with np.errstate(all="ignore"):
            for part, slab in self._slabs():
                total += part
                self._sums += slab.T @ slab
        return total, self._sums.copy()

    def gram_task(self) -> tuple[Task, int, int] | None:
        """`gram` for native code to call, with the addresses of `scalars` and of the sums.

        The task adds to those sums. None if the evaluation needs Python.
        """
        kernel, arguments = self._kernel._summing, self._summing_arguments
        if kernel is None or kernel.calls_python or not self._count:
            return None
        return kernel.task(*arguments), self._inputs[3], arguments[5]

    def slabs(self) -> Iterator[Doubles]:
        """The matrix of `values`, a few thousand rows at a time."""
        return (slab for _, slab in self._slabs())

    def _slabs(self) -> Iterator[tuple[float, Doubles]]:
        owner, kernel = self._kernel, self._kernel._tabulating
        for begin in range(0, self._count, _SLAB):
            end = min(begin + _SLAB, self._count)
            slab = np.empty((end - begin, owner._width))
            if kernel is not None:
                row_zero = address(slab, _FLOAT) - begin * owner._width * _FLOAT.itemsize
                yield kernel(*self._inputs, row_zero, None, begin, end), slab
                continue
            given: list[Any] = [*(column[begin:end] for column in self._columns), *self._scalars]
            inputs = dict(zip(owner._columns + owner._scalars, given, strict=True))
            *values, total = sym.evaluate(owner._exprs, inputs)
            for k, value in enumerate(values):
                slab[:, k] = value
            yield float(np.broadcast_to(total, len(slab)).sum()), slab


def _products(values: Sequence[Expr], factor: sym.Scalar) -> dict[tuple[int, int], Expr]:
    block = {}
    for i, value in enumerate(values):
        for j in range(i + 1):
            block[i, j] = block[j, i] = (value * factor) * values[j]
    return block


@lru_cache(16)
def _group_indices(count: int, length: int, width: int) -> tuple[Indices, ...]:
    """Each row's group, its place in that and its place among all; where each `V'V` begins."""
    in_order = np.arange(count * length, dtype=np.int64)
    return *np.divmod(in_order, length), in_order, in_order[:count] * width**2
