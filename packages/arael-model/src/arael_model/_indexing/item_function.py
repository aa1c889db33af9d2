"""A function of an item's parameters, such as the retraction, for many items at once."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

import arael_sym as sym
from arael_lm import Task
from arael_lm.arrays import Indices
from arael_model._compiler.program import Input, Program, SlotShape, fingerprint
from arael_model._compiler.retraction import stepped
from arael_model._native.batch import SlotTable
from arael_model._native.buffers import address
from arael_model._native.kernel import Kernel
from arael_model._schema.layout import Layout
from arael_model._schema.tree import Node


def state_symbols(layout: Layout) -> list[sym.Expr]:
    return [sym.symbol(f"state[{k}]") for k in range(layout.width)]


def step_symbols(layout: Layout) -> list[sym.Expr]:
    return [sym.symbol(f"step[{k}]") for k in range(layout.dof)]


class ItemFunction:
    """Expressions of `state_symbols` and `step_symbols`: a kernel, or without `jit`, NumPy."""

    def __init__(
        self, layout: Layout, outputs: list[sym.Expr], dtype: np.dtype[Any], jit: bool
    ) -> None:
        self._state, self._step = state_symbols(layout), step_symbols(layout)
        self._outputs, self._dtype, self._kernel = outputs, dtype, None
        if jit:
            inputs = {symbol: Input("state", 0, k) for k, symbol in enumerate(self._state)}
            inputs |= {symbol: Input("step", 1, k) for k, symbol in enumerate(self._step)}
            shapes = [SlotShape(False, 0, layout.width, layout.dof)] * 2
            program = Program(dtype, shapes, inputs, outputs=outputs)
            text, functions = fingerprint(outputs, inputs)
            description = repr(("item", dtype.name, shapes, text))
            self._kernel = Kernel(description, lambda: program, functions)

    def __call__(
        self, state: NDArray[Any], rows: Indices, steps: NDArray[Any] | None = None
    ) -> NDArray[Any]:
        """The outputs for each of `state[rows]`. `steps` has a row for each, if they read it."""
        found = np.empty((len(rows), len(self._outputs)), state.dtype)
        if self._kernel is None:
            values = dict(zip(self._state, state[rows].T, strict=True))
            if steps is not None:
                values |= zip(self._step, steps.T, strict=True)
            for k, column in enumerate(sym.evaluate(self._outputs, values, state.dtype)):
                found[:, k] = column
        elif len(rows):
            rows, order = np.asarray(rows, np.int64), np.arange(len(rows), dtype=np.int64)
            given = 0 if steps is None else address(steps, self._dtype)
            slots = SlotTable(address(rows, np.int64)), SlotTable(address(order, np.int64), given)
            table = np.array(slots, np.uint64)
            buffers = address(state, self._dtype), None, None, address(found, self._dtype), None
            self._kernel(address(table, np.uint64), *buffers, 0, len(rows))
        return found

    @property
    def runs_alone(self) -> bool:
        """Whether it is a kernel that needs no Python."""
        return self._kernel is not None and not self._kernel.calls_python

    def tasks(self, rows: Indices, state: int, steps: int, found: int) -> tuple[list[Task], object]:
        """Calls that write each item's outputs to its own row of `found`, and what they read."""
        assert self._kernel is not None
        indices = np.array([rows, range(len(rows))], np.int64)
        first = address(indices, np.int64)
        table = np.array(
            [SlotTable(first), SlotTable(first + indices.strides[0], steps)], np.uint64
        )
        inputs = address(table, np.uint64), state, None, None
        stride = len(self._outputs) * self._dtype.itemsize
        tasks = [
            self._kernel.task(*inputs, found + (row - k) * stride, None, k, k + 1)
            for k, row in enumerate(rows.tolist())
        ]
        return tasks, (indices, table)

    def batch_task(self, table: NDArray[np.uint64], state: int, found: int) -> Task:
        """A call for the rows and steps that `table`, of `SlotTable`s, points to."""
        assert self._kernel is not None
        return self._kernel.task(address(table, np.uint64), state, None, None, found, None, 0, 0)


def retraction_for(node: Node, dtype: np.dtype[Any], jit: bool) -> ItemFunction:
    """The stored scalars of a table's items after a step."""
    layout, key = node.layout, ("retraction", dtype, jit)
    if key not in node.functions:
        state, step = state_symbols(layout), step_symbols(layout)
        moved = [stepped(m, state[m.state], step[m.tangent]) for m in layout.parameters]
        node.functions[key] = ItemFunction(layout, sym.flatten(moved), dtype, jit)
    retraction: ItemFunction = node.functions[key]
    return retraction
