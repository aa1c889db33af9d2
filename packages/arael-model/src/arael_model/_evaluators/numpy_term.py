"""The instances of a traced constraint, evaluated with NumPy."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

import arael_sym as sym
from arael_lm.arrays import Floats, Mask
from arael_model._compiler.standins import Field, Setting
from arael_model._compiler.trace import SQUARED_NORM, Trace
from arael_model._evaluators.term import Point, Rows, Term
from arael_model._indexing.instances import Instances
from arael_model._indexing.unknowns import Unknowns
from arael_model._schema.members import ParamField


class NumpyTerm(Term):
    """The NumPy route: the oracle for the kernels, and their stand-in where there is no JIT."""

    def __init__(
        self,
        trace: Trace,
        instances: Instances,
        unknowns: Unknowns,
        setting: Callable[[Setting], float],
    ) -> None:
        self.trace, self.instances, self._segments, self._setting = (
            trace,
            instances,
            unknowns.segments,
            setting,
        )
        self.label, self.title = trace.rule.label, trace.rule.title
        self.count, self.store, self.own_rows = len(instances), instances.store, instances.own_rows
        self.located = [instances[slot] for slot in trace.slots]
        pattern = trace.derivatives.pattern
        moving = list(dict.fromkeys(column.slot for column in pattern))
        self.variables = [
            (self._segments[store], rows) for store, rows in self.located[: len(moving)]
        ]
        self.pairs = [(moving.index(a), moving.index(b)) for a, b in trace.pairs]
        self.columns = [(moving.index(column.slot), column.step) for column in pattern]

    def rows(self, at: Point, with_jacobian: bool) -> Rows:
        height, width = self.height(at), 1 + len(self.columns) * with_jacobian
        table = self._tabulate(at, with_jacobian).reshape(self.count, width, height)
        return Rows(table[:, 0], table[:, 1:].transpose(0, 2, 1))

    def restricted(self, instances: Mask, unknowns: Unknowns) -> Term:
        return type(self)(self.trace, self.instances.where(instances), unknowns, self._setting)

    def height(self, at: Point) -> int:
        return len(self.trace.traced)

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
                    item = self.instances.name(source.slot, instance)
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
        if not isinstance(source.member, ParamField) or at is None:
            return self.instances.values(source)
        store, rows = self.instances[source.slot]
        state = self._segments[store].view(at.start if source.start else at.x)
        return state[rows, source.member.state.start + source.component]
