"""Which items of a model each constraint applies to."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

import arael_sym as sym
from arael_model._compiler.rules import Rule, declared_rules
from arael_model._compiler.standins import Setting
from arael_model._compiler.trace import Trace, traces_of
from arael_model._errors import ModelError
from arael_model._runtime import RuntimeConstraint
from arael_model._solving.reach import Reach
from arael_model._storage.store import Store


class Use:
    """A rule as one model uses it: with that model's items, loss and bound values."""

    def __init__(self, top: Store, rule: Rule, added: RuntimeConstraint | None = None) -> None:
        self.top, self.rule, self.added, self.store = top, rule, added, top.find(rule.node)
        self.bound = added._bound if added else {}

    @property
    def loss(self) -> Any:
        return self.top.losses.get(self.rule.label, self.rule.loss)

    def traces(self) -> list[Trace]:
        return traces_of(self.rule, self.loss)

    def setting(self, source: Setting) -> float:
        if source.source == "loss":
            return float(getattr(self.loss, source.name))
        value = self.bound[source.name]
        return float(value if isinstance(value, float) else value.flat()[source.component])

    def candidates(self, trace: Trace) -> Reach:
        """The items whose optional fields are as the trace assumes."""
        reach = Reach(self.store, self.store.ordered_rows(), self.bound)
        for (slot, member), expected in trace.assumptions.items():
            if len(reach):
                store, rows = reach[slot]
                reach = reach.where(store.records[member.presence][rows] == expected)
        return reach

    def passing(self, trace: Trace, reach: Reach) -> NDArray[np.bool_]:
        """Which items the trace's guard lets through."""
        if trace.guard is None or not len(reach):
            return np.ones(1, np.bool_)
        inputs = {
            variable: self.setting(source) if isinstance(source, Setting) else reach.values(source)
            for variable, source in trace.sources([trace.guard]).items()
        }
        return np.atleast_1d(sym.evaluate([trace.guard], inputs)[0] != 0)

    def require_traceable(self, trace: Trace, reach: Reach) -> None:
        if trace.error is not None and len(reach):
            slot, member = next(key for key, there in trace.assumptions.items() if not there)
            item = reach.name(slot, 0) or "the root"
            raise ModelError(
                f"{member.title} is None for {item}, but it is used by {trace.error}; "
                f"guard the constraint, as in guard=lambda self: self.{member.name} is not None"
            ) from trace.error.__cause__


def uses_of(top: Store) -> list[Use]:
    added = [c for c in top.added if isinstance(c, RuntimeConstraint)]
    return [Use(top, rule) for rule in declared_rules(top.node)] + [
        Use(top, constraint._rule(), constraint) for constraint in added
    ]
