"""Applying a step to all items of a table whose parameters lie on manifolds."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

import arael_sym as sym
from arael_lm.arrays import Indices
from arael_model._compiler.program import Input, Program, SlotShape, fingerprint
from arael_model._compiler.retraction import stepped
from arael_model._native.batch import SlotTable
from arael_model._native.buffers import address
from arael_model._native.kernel import Kernel
from arael_model._schema.tree import Node


class Retraction:
    """The retraction of one class of items, as a kernel or, without `jit`, through NumPy."""

    def __init__(self, node: Node, dtype: np.dtype[Any], jit: bool) -> None:
        layout = node.layout
        self._state = [sym.symbol(f"state[{k}]") for k in range(layout.width)]
        self._step = [sym.symbol(f"step[{k}]") for k in range(layout.dof)]
        self._moved = [
            scalar
            for member in layout.parameters
            for scalar in stepped(member, self._state[member.state], self._step[member.tangent])
        ]
        self._dtype, self._kernel = dtype, None
        if jit:
            inputs = {symbol: Input("state", 0, k) for k, symbol in enumerate(self._state)}
            inputs |= {symbol: Input("step", 1, k) for k, symbol in enumerate(self._step)}
            shapes = [SlotShape(False, 0, layout.width, layout.dof)] * 2
            program = Program(dtype, shapes, inputs, outputs=self._moved)
            text, functions = fingerprint(self._moved, inputs)
            self._kernel = Kernel(
                repr(("step", dtype.name, shapes, text)), lambda: program, functions
            )

    def __call__(self, state: NDArray[Any], rows: Indices, steps: NDArray[Any]) -> NDArray[Any]:
        """The new `state[rows]`. Both matrices are contiguous, and `steps` has a row per entry."""
        moved = np.empty((len(rows), state.shape[1]), state.dtype)
        if self._kernel is None:
            values = dict(zip(self._state + self._step, [*state[rows].T, *steps.T], strict=True))
            for k, column in enumerate(sym.evaluate(self._moved, values, state.dtype)):
                moved[:, k] = column
        elif len(rows):
            rows, order = np.asarray(rows, np.int64), np.arange(len(rows), dtype=np.int64)
            slots = [
                SlotTable(address(rows, np.int64)),
                SlotTable(address(order, np.int64), address(steps, self._dtype)),
            ]
            table = np.array(slots, np.uint64)
            buffers = address(state, self._dtype), None, None, address(moved, self._dtype), None
            self._kernel(address(table, np.uint64), *buffers, 0, len(rows))
        return moved


def retraction_for(node: Node, dtype: np.dtype[Any], jit: bool) -> Retraction:
    if (dtype, jit) not in node.retractions:
        node.retractions[dtype, jit] = Retraction(node, dtype, jit)
    retraction: Retraction = node.retractions[dtype, jit]
    return retraction
