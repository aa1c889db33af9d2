"""Which items of a model each constraint applies to."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

import arael_sym as sym
from arael_lm.arrays import Indices, Mask
from arael_model._compiler.rules import Rule, declared_rules
from arael_model._compiler.standins import Setting
from arael_model._compiler.trace import Trace, traces_of
from arael_model._errors import ModelError
from arael_model._indexing.instances import Instances
from arael_model._runtime import RuntimeConstraint
from arael_model._storage.store import Store

_ALL = np.ones(1, np.bool_)


class Binding:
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

    def candidates(self, trace: Trace, rows: Indices | None = None) -> Instances:
        """The items, of `rows` or of all, whose optional fields are as the trace assumes."""
        rows = self.store.ordered_rows() if rows is None else rows
        instances = Instances(self.store, rows, self.bound)
        for (slot, member), expected in trace.assumptions.items():
            if len(instances):
                store, rows = instances[slot]
                instances = instances.where(store.records[member.presence][rows] == expected)
        return instances

    def passing(self, trace: Trace, instances: Instances) -> Mask:
        """Which items the trace's guard lets through."""
        if trace.guard is None or not len(instances):
            return _ALL
        inputs = {
            variable: self.setting(source)
            if isinstance(source, Setting)
            else instances.values(source)
            for variable, source in trace.sources([trace.guard]).items()
        }
        return np.atleast_1d(sym.evaluate([trace.guard], inputs)[0] != 0)

    def instances(self, rows: Indices) -> Iterator[tuple[Trace, Instances]]:
        """Each trace that applies to some of these items, with those items."""
        for trace in self.traces():
            candidates = self.candidates(trace, rows)
            instances = candidates.where(self.passing(trace, candidates))
            self.require_traceable(trace, instances)
            if len(instances):
                yield trace, instances

    def require_traceable(self, trace: Trace, instances: Instances) -> None:
        if trace.error is not None and len(instances):
            slot, member = next(key for key, there in trace.assumptions.items() if not there)
            item = instances.name(slot, 0) or "the root"
            raise ModelError(
                f"{member.title} is None for {item}, but it is used by {trace.error}; "
                f"guard the constraint, as in guard=lambda self: self.{member.name} is not None"
            ) from trace.error.__cause__


def bindings_of(top: Store, label: str | None = None) -> list[Binding]:
    """The model's traced constraints, declared ones first: all, or those with that label."""
    found = [Binding(top, rule) for rule in declared_rules(top.node)]
    found += [Binding(top, c._rule(), c) for c in top.added if isinstance(c, RuntimeConstraint)]
    return [binding for binding in found if label in (None, binding.rule.label)]
