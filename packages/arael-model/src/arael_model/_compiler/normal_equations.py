"""From a traced constraint to the programs for its cost, its normal equations and its rows."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

import arael_sym as sym
from arael_model._compiler.derivatives import Column
from arael_model._compiler.integers import DIGIT_BITS, DIGITS
from arael_model._compiler.program import (
    ACTIVE,
    ZERO,
    Input,
    Jacobian,
    Program,
    SlotShape,
    fingerprint,
)
from arael_model._compiler.standins import Field, Setting
from arael_model._compiler.trace import SQUARED_NORM, Trace
from arael_model._schema.members import IntegerField, ParamField
from arael_sym import Expr


class Programs:
    """The programs of one trace. They are built only when the cache has no kernel under `key`."""

    def __init__(self, trace: Trace, dtype: np.dtype[Any]) -> None:
        self._trace, self._dtype = trace, dtype
        self._numbers = {slot: k for k, slot in enumerate(trace.slots)}
        self.settings = [source for source in trace.reads.values() if isinstance(source, Setting)]
        self._inputs = {variable: self._locate(source) for variable, source in trace.reads.items()}
        self._shapes = [
            SlotShape(slot.uniform, layout.dtype.itemsize, layout.width, layout.dof)
            for slot in trace.slots
            for layout in [slot.node.layout]
        ]
        text, self.functions = fingerprint(trace.graph, self._inputs)
        columns = [(self._numbers[c.slot], c.step, c.rows) for c in trace.derivatives.pattern]
        sizes = len(trace.traced), len(trace.loss), trace.derivatives.form
        self.key = repr((dtype.name, self._shapes, sizes, columns, text))

    def cost(self) -> Program:
        return Program(self._dtype, self._shapes, self._inputs, cost=self._loss[0])

    def rows(self, with_jacobian: bool) -> Program:
        outputs = self._trace.row_exprs(with_jacobian)
        return Program(self._dtype, self._shapes, self._inputs, outputs=outputs)

    def weighted_rows(self) -> Program:
        """The cost `rho` and the weight `rho'`, and then the rows with the Jacobian."""
        outputs = [*self._loss[:2], *self._trace.row_exprs(with_jacobian=True)]
        return Program(self._dtype, self._shapes, self._inputs, outputs=outputs)

    def linearize(self) -> Program:
        """The cost `rho`, the gradient `2 rho' J'r` and the blocks of the Hessian.

        Those are `2 rho' J'J + 4 max(rho'', 0) (J'r)(J'r)'`: what `Corrector` gives, with no root.
        """
        trace, program = self._trace, self.cost()
        _, slope, curvature = self._loss
        weight = 2 * slope * ACTIVE
        second_order = sym.as_expr(
            sym.where((curvature > 0) & (slope > 0), 4 * curvature * ACTIVE, 0)
        )
        gradients = {id(c): _dot(c.partials, trace.residuals) for c in trace.columns}
        columns: dict[int, list[Column]] = {}
        for column in trace.columns:
            slot = self._numbers[column.slot]
            columns.setdefault(slot, []).append(column)
            program.gradients.setdefault(slot, {})[column.step] = weight * gradients[id(column)]
        for a, b in [*((slot, slot) for slot in columns), *self._pairs]:
            block = program.blocks[a, b] = {}
            for k, row in enumerate(columns[a]):
                weighted = [weight * partial for partial in row.partials]
                for column in columns[b][: k + 1] if a == b else columns[b]:
                    entry = _dot(weighted, column.partials)
                    entry += second_order * gradients[id(row)] * gradients[id(column)]
                    if entry is not ZERO:
                        block[row.step, column.step] = entry
                        if a == b:
                            block[column.step, row.step] = entry
        return program

    def linearize_by_loops(self) -> Program:
        """The same as `linearize`, as rows that the kernel multiplies in loops.

        The term in `rho''` is one more row, `sqrt(2 rho'' / rho') r'J`, with a residual of zero.
        """
        trace, program = self._trace, self.cost()
        _, slope, curvature = self._loss
        curved = curvature is not ZERO
        ratio = sym.where((curvature > 0) & (slope > 0), sym.sqrt(2 * curvature / slope), 0)
        columns: dict[int, dict[int, list[Expr]]] = {}
        for slot, step, partials in trace.columns:
            extra = [ratio * _dot(partials, trace.residuals)] if curved else []
            columns.setdefault(self._numbers[slot], {})[step] = partials + extra
        scale = sym.as_expr(sym.sqrt(sym.where(slope < 0, 0, 2 * slope)))
        residuals = trace.residuals + [ZERO] * curved
        program.jacobian = Jacobian(scale, residuals, columns, self._pairs)
        return program

    @property
    def _pairs(self) -> list[tuple[int, int]]:
        return [(self._numbers[a], self._numbers[b]) for a, b in self._trace.pairs]

    @cached_property
    def products(self) -> int:
        """How many multiplications `J'J` takes."""
        filled = Counter(row for column in self._trace.derivatives.pattern for row in column.rows)
        return sum(count * (count + 1) // 2 for count in filled.values())

    @cached_property
    def _loss(self) -> list[Expr]:
        s = _dot(self._trace.residuals, self._trace.residuals)
        if not self._trace.loss:
            return [s, sym.as_expr(1), ZERO]
        rho, slope, curvature = sym.substitute(self._trace.loss, {SQUARED_NORM: s})
        # A bounded loss would turn a NaN into its ceiling, and the fault would go unseen.
        return [sym.where(s < np.inf, rho, s), slope, curvature]

    def _locate(self, source: Field | Setting) -> Input:
        if isinstance(source, Setting):
            return Input("setting", 0, self.settings.index(source))
        member, slot = source.member, self._numbers[source.slot]
        if isinstance(member, ParamField):
            kind: Any = "start" if source.start else "state"
            return Input(kind, slot, member.state.start + source.component)
        offset = source.slot.node.layout.offset(member.name)
        if isinstance(member, IntegerField) and source.component:
            place = source.component - 1
            stored = place if sys.byteorder == "little" else DIGITS - 1 - place
            kind = "i16" if place == DIGITS - 1 else "u16"
            return Input(kind, slot, offset + stored * DIGIT_BITS // 8)
        if isinstance(member, IntegerField):
            return Input("bool" if member.kind is bool else "i64", slot, offset)
        return Input("f64", slot, offset + 8 * source.component)


def _dot(first: Iterable[Expr], second: Iterable[Expr]) -> Expr:
    return sum((a * b for a, b in zip(first, second, strict=True)), ZERO)
