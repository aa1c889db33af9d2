"""Pickles of version 0.1, which name modules that have moved and hold an older document."""

from __future__ import annotations

import sys
from dataclasses import fields
from functools import cache
from types import ModuleType
from typing import Any

from arael_sketch._document import formulas
from arael_sketch._document.document import TABLES, Change, Document
from arael_sketch._document.formulas import Equation, Formula
from arael_sketch._document.history import History, Step
from arael_sketch._document.records import Binding, Entity, Quantity, Relation


class _Discarded:
    """Stands for a part of the solver's caches, which are rebuilt."""


_MOVED: dict[str, list[Any]] = {
    "_document": [Change, Document],
    "_history": [History, Step],
    "_records": [Binding, Entity, Quantity, Relation],
    "_solver.formulas": [Equation, Formula],
}
_DISCARDED = {"_solver.linear": "Linearisation", "_solver.tape": "Tape"}


def install(moved_above: dict[str, list[Any]]) -> None:
    """Make the former modules answer. `moved_above` is like `_MOVED`, for the higher layers."""
    for name, members in (_MOVED | moved_above).items():
        vars(_module(name)).update({member.__name__: member for member in members})
    for name, former in _DISCARDED.items():
        setattr(_module(name), former, _Discarded)


def _module(name: str) -> ModuleType:
    path = f"arael_sketch.{name}"
    return sys.modules.setdefault(path, ModuleType(path))


def is_old(doc: Document) -> bool:
    return not hasattr(doc, "settings")


def upgraded(old: Document, old_history: History) -> tuple[Document, History]:
    """The same tables and undo steps, with today's formulas and indexes."""
    named = {f.residual: f for f in vars(formulas).values() if isinstance(f, Formula)}

    @cache
    def current(formula: Formula) -> Formula:
        definition = (getattr(formula, field.name) for field in fields(formula))
        return named.get(formula.residual) or Formula(*definition)

    def entry(table: str, value: Any) -> Any:
        if table != "equations" or value is None:
            return value
        return tuple(equation._replace(formula=current(equation.formula)) for equation in value)

    def step(label: str, changes: list[Change]) -> Step:
        return Step(label, [Change(t, key, entry(t, a), entry(t, b)) for t, key, a, b in changes])

    doc = Document(room=len(old.x))
    doc.x[: len(old.x)] = old.x
    for table in TABLES:
        for key, value in getattr(old, table, {}).items():
            doc.put(table, key, entry(table, value))
    doc.journal.clear()
    history = History(doc)
    history.done = [step(*done) for done in old_history.done]
    history.undone = [step(*undone) for undone in old_history.undone]
    return doc, history
