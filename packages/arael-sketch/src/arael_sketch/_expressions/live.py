"""Live expressions: what they mean, and passing a change on to those that depend on it."""

from __future__ import annotations

import graphlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import arael_sym as sym
from arael_sketch._constraints import dimensions
from arael_sketch._document import formulas as f
from arael_sketch._document.document import Document
from arael_sketch._document.records import DATUMS, Quantity
from arael_sketch._errors import SketchError
from arael_sketch._expressions.evaluate import live_formula
from arael_sketch._expressions.syntax import references_in, rewrite


def quantity(doc: Document, name: str, value: float | str) -> Quantity:
    """What `value` means as the definition of `name`. Captured names are spelled out."""
    if isinstance(value, str):
        text = rewrite(value, lambda word: str(doc.names[word]) if word in doc.names else None)
    elif math.isfinite(value):
        text = repr(float(value)).removesuffix(".0")
    else:
        raise SketchError(f"{name} must be finite, got {value}")
    references = references_in(text)
    _refuse_cycle(doc, name, references)
    return _evaluated(doc, name, Quantity(text, references, sym.as_expr(0)))


def _evaluated(doc: Document, name: str, old: Quantity) -> Quantity:
    formula = live_formula(doc, old.text)
    return _finite(doc, name, replace(old, formula=formula, broken=False))


def _finite(doc: Document, name: str, own: Quantity) -> Quantity:
    if not math.isfinite(f.value_at(own.formula, doc.x)):
        raise SketchError(f"{name} = {own.text} would have no finite value")
    return own


def _refuse_cycle(doc: Document, name: str, references: Sequence[str]) -> None:
    source, queue = {name: name}, [name]
    for member in queue:
        if member in references:
            cycle = [name, member]
            while cycle[-1] != name:
                cycle.append(source[cycle[-1]])
            raise _circular(cycle)
        for user in doc.users[member]:
            if user not in source:
                source[user] = member
                queue.append(user)


def assign(doc: Document, name: str, new: Quantity) -> None:
    if name in doc.relations:
        dimensions.store(doc, replace(doc.relations[name], quantity=new))
    else:
        doc.put("parameters", name, new)


def propagate(doc: Document, sources: Iterable[str]) -> list[str]:
    """Evaluate again all that depends on `sources`, and name it."""
    graph: dict[str, list[str]] = {}
    queue = list(sources)
    for member in queue:
        for user in sorted(doc.users[member]):
            if user not in graph:
                queue.append(user)
            graph.setdefault(user, []).append(member)
    return _refresh(doc, graph)


def evaluate_all(doc: Document) -> list[str]:
    """Evaluate every expression, as after reading a sketch, and name what they define."""
    named = ((name, doc.quantity(name)) for name in [*doc.relations, *doc.parameters])
    try:
        return _refresh(doc, {name: list(own.references) for name, own in named if own})
    except graphlib.CycleError as error:
        raise _circular(error.args[1]) from None


def rename(doc: Document, old: str, new: str) -> None:
    """Write `new` for `old` in every expression."""
    for user in list(doc.users[old]):
        if used := doc.quantity(user):
            text = rewrite(used.text, {old: new}.get)
            assign(doc, user, replace(used, text=text, references=references_in(text)))


def _circular(cycle: list[str]) -> SketchError:
    return SketchError(f"circular definition: {' -> '.join(cycle)}", "cycle", cycle[:-1])


def _refresh(doc: Document, graph: dict[str, list[str]]) -> list[str]:
    order = [name for name in graphlib.TopologicalSorter(graph).static_order() if name in graph]
    for name in order:
        if old := doc.quantity(name):
            assign(doc, name, _refreshed(doc, name, old))
    return order


def _refreshed(doc: Document, name: str, old: Quantity) -> Quantity:
    if all(doc.has(other) or other in DATUMS for other in old.references):
        return _evaluated(doc, name, old)
    last = f.value_at(_finite(doc, name, old).formula, doc.x)
    return replace(old, formula=sym.as_expr(last), broken=True)


def require_defined(doc: Document) -> None:
    """Geometry may not move to where a parameter that reads it has no value."""
    for name, own in doc.parameters.items():
        if own.formula.op != "const":
            _finite(doc, name, own)
