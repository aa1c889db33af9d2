"""`model.update()`: telling what has changed since the last one, and doing no more than needed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from time import perf_counter
from typing import Any

import numpy as np

from arael_lm import LmResult, Status
from arael_lm.arrays import Doubles
from arael_model._compiler.standins import Setting
from arael_model._errors import ModelError
from arael_model._indexing.binding import Binding, bindings_of
from arael_model._native.kernel import NoJitError, jit_enabled
from arael_model._online.extension import Extension, Outcome
from arael_model._runtime import NumericConstraint
from arael_model._solving.structure import structure_of
from arael_model._storage.store import Store


def update(top: Store, solve: Callable[[], LmResult]) -> LmResult:
    if top.solve_start is not None:
        raise ModelError(f"this {top.node.title} is being solved already; solve a deep copy")
    minimum: _Minimum | None = top.minimum
    top.minimum = None  # an update that fails leaves nothing to trust
    if minimum is not None and (result := minimum.extended()) is not None:
        top.minimum = minimum
        return result
    result = solve()
    if result.converged:
        top.minimum = _Minimum(top, result)
    return result


class _Minimum:
    """A model as it was when it was last known to be at its minimum."""

    def __init__(self, top: Store, result: LmResult) -> None:
        self._top, self._result = top, result
        self._conditions = _conditions(top, bindings_of(top))
        # The free parameters by table, in pieces that are only ever added to.
        unknowns = structure_of(top).unknowns
        self._pieces: dict[Store, list[Doubles]] = {store: [] for store in unknowns.segments}
        state = unknowns.pack(np.dtype(np.float64))
        for segment in unknowns.moving:
            self._pieces[segment.store].append(segment.serialize(state).copy())
        self._mark()

    def _mark(self) -> None:
        self._counts = {store: store.count for store in self._top.walk()}
        self._columns = {}  # copies of those that can be written unseen
        for store, count in self._counts.items():
            store.lowest_written = count
            self._columns[store] = {name: _bytes(store, name, count) for name in store.exposed}

    def _is_unchanged(self, store: Store) -> bool:
        """Whether nothing has happened to a table since `_mark` but appending."""
        count, copies = self._counts[store], self._columns[store]
        return (
            store.lowest_written >= count
            and store.exposed <= copies.keys()
            and all(_bytes(store, name, count) == saved for name, saved in copies.items())
        )

    def extended(self) -> LmResult | None:
        """The result if items have only been appended, and can meet their constraints alone."""
        started, top = perf_counter(), self._top
        if not all(map(self._is_unchanged, self._counts)):
            return None
        bindings = bindings_of(top)
        if self._conditions is None or self._conditions != _conditions(top, bindings):
            return None
        extension = Extension(self._counts, bindings)
        if not jit_enabled() or not all(store.in_order for store in extension.tables):
            return None
        try:
            outcome = extension.solve()
        except NoJitError:
            return None
        if outcome is None:
            return None
        for store in extension.tables:
            self._pieces[store].append(extension.values(store).ravel().copy())
        self._mark()
        self._result = self._report(outcome, extension.size, perf_counter() - started)
        return self._result

    def _report(self, outcome: Outcome, added: int, seconds: float) -> LmResult:
        last = self._result
        result = _Extended(
            x=np.empty(0),
            converged=True,
            status=Status.CONVERGED,
            message="Any new items meet their constraints exactly, so nothing else had to move.",
            start_cost=last.end_cost + outcome.start_cost,
            end_cost=last.end_cost + outcome.end_cost,
            iterations=outcome.steps,
            accepted_steps=outcome.steps,
            backend=last.backend,
            parameters=last.parameters + added,
            warnings=last.warnings,
            loose=last.loose,
            seconds={"total": seconds},
        )
        del vars(result)["x"]
        dtype = self._top.layout.declaration.dtype
        vars(result)["_pieces"] = dtype, [(own, len(own)) for own in self._pieces.values()]
        return result


class _Extended(LmResult):
    """A result whose `x`, which is as long as the model, is put together only if it is read."""

    def __getattr__(self, name: str) -> Any:
        if name != "x":
            raise AttributeError(name)
        dtype, tables = vars(self).pop("_pieces")
        pieces = [piece for own, count in tables for piece in own[:count]]
        vars(self)["x"] = np.concatenate([np.empty(0), *pieces]).astype(dtype)
        return self.x

    def __reduce__(self) -> tuple[Any, ...]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return object.__new__, (LmResult,), values


def _bytes(store: Store, name: str, count: int) -> bytes:
    return store.layout.columns(store.records[:count])[name].tobytes()


def _conditions(top: Store, bindings: list[Binding]) -> list[Any] | None:
    """All that the cost depends on besides the tables; None if that cannot be known."""
    if any(isinstance(added, NumericConstraint) for added in top.added):
        return None
    if any(binding.rule.hard for binding in bindings):  # these are not residuals to be made zero
        return None
    found: list[Any] = [top.version]
    for binding in bindings:
        for trace in binding.traces():
            sources = trace.inputs.values()
            if any(not isinstance(source, Setting) and source.start for source in sources):
                return None  # `initial` moves with every solve
            found += trace, [binding.setting(s) for s in sources if isinstance(s, Setting)]
    return found
