"""Live expressions: defining dimensions and parameters, and passing their changes on."""

from __future__ import annotations

import graphlib
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import arael_sym as sym
from arael_sketch import _dimensions as dimensions
from arael_sketch._constraints import arranged, refit_tangents
from arael_sketch._document import Document
from arael_sketch._errors import SketchError
from arael_sketch._language.evaluate import CONSTANTS, Evaluator
from arael_sketch._language.syntax import IDENTIFIER, names_in, parse, rewrite
from arael_sketch._records import NUMBERED, Quantity, Relation, in_order
from arael_sketch._solver import formulas as f
from arael_sketch._solver.blame import refuse_redundant
from arael_sketch._solver.settle import guide, holds, settle

_KEYWORDS = {"_", "and", "or", "not", "about", "derived", "force", "hv", "noconnect"}


def require_free_name(name: str, taken: Iterable[str]) -> None:
    if not re.fullmatch(IDENTIFIER, name):
        raise SketchError(f"{name!r} is not a name; use letters, digits and _, a letter first")
    if NUMBERED.fullmatch(name) or name in _KEYWORDS or name in CONSTANTS:
        raise SketchError(f"the name {name} is reserved; choose another")
    if name in taken:
        raise SketchError(f"the name {name} is in use; choose another")


def references_in(text: str) -> tuple[str, ...]:
    return tuple(name for name in dict.fromkeys(names_in(parse(text))) if name not in CONSTANTS)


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
    formula = Evaluator(doc, live=True).scalar(parse(old.text))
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


def _assign(doc: Document, name: str, new: Quantity) -> None:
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


def evaluate_all(doc: Document) -> None:
    """Evaluate the expressions of a sketch that has just been read."""
    named = ((name, doc.quantity(name)) for name in [*doc.relations, *doc.parameters])
    try:
        _refresh(doc, {name: list(own.references) for name, own in named if own})
    except graphlib.CycleError as error:
        raise _circular(error.args[1]) from None


def _circular(cycle: list[str]) -> SketchError:
    return SketchError(f"circular definition: {' -> '.join(cycle)}", "cycle", cycle[:-1])


def _refresh(doc: Document, graph: dict[str, list[str]]) -> list[str]:
    order = [name for name in graphlib.TopologicalSorter(graph).static_order() if name in graph]
    for name in order:
        if old := doc.quantity(name):
            _assign(doc, name, _refreshed(doc, name, old))
    return order


def _refreshed(doc: Document, name: str, old: Quantity) -> Quantity:
    if all(map(doc.has, old.references)):
        return _evaluated(doc, name, old)
    last = f.value_at(_finite(doc, name, old).formula, doc.x)
    return replace(old, formula=sym.as_expr(last), broken=True)


def set_parameter(doc: Document, name: str, value: float | str) -> None:
    require_free_name(name, doc.names)
    new = quantity(doc, name, value)
    doc.put("parameters", name, new)
    _follow(doc, [name, *propagate(doc, [name])], f"{name} = {new.text}")


def rename_parameter(doc: Document, old: str, new: str) -> None:
    require_parameter(doc, old)
    require_free_name(new, [*doc.parameters, *doc.names])
    if doc.users[new]:
        waiting = ", ".join(in_order(doc.users[new]))
        raise SketchError(
            f"the broken expression of {waiting} still uses {new}; choose another name"
        )
    doc.put("parameters", new, doc.parameters[old])
    doc.put("parameters", old, None)
    for user in list(doc.users[old]):
        if used := doc.quantity(user):
            text = rewrite(used.text, {old: new}.get)
            _assign(doc, user, replace(used, text=text, references=references_in(text)))


def require_parameter(doc: Document, name: str) -> None:
    if name not in doc.parameters:
        raise SketchError(f"there is no parameter {name}; `list params` shows what exists")


def dimension(
    doc: Document, kind: str, operands: Sequence[str], value: float | str | None, force: bool
) -> str:
    given = arranged(doc, dimensions.DIMENSIONS, kind, operands)
    for old in doc.relations_on(given[0]):
        if old.kind == kind and set(old.operands) == set(given):
            define(doc, old, value, force)
            return old.name
    new = Relation(doc.new_name("d"), kind, given)
    define(doc, new, value, force)
    return new.name


def define(doc: Document, old: Relation, value: float | str | None, force: bool) -> None:
    """Drive a dimension by `value`, or with None let it measure."""
    name = old.name
    target = None if value is None else quantity(doc, name, value)
    new = replace(old, quantity=target)
    if name not in doc.relations:
        new = dimensions.sided(doc, new, f.value_at(target.formula, doc.x) if target else None)
    elif target and not old.quantity:
        new = dimensions.resided(doc, new)
    dimensions.store(doc, new)
    subject = f"{new} {target.text if target else 'derived'}"
    moved = _follow(doc, [name, *propagate(doc, [name])], subject)
    if target is None and old.quantity:
        _release_tangents(doc)
    elif target and not (moved or force or (old.quantity and target.formula.op == "const")):
        refuse_redundant(doc, name, subject)


def _follow(doc: Document, changed: list[str], subject: str) -> bool:
    """Solve for changed definitions; False if nothing had to move."""
    unmet = [n for n in changed if not all(holds(doc, e) for e in doc.equations.get(n, ()))]
    if not unmet:
        return False
    # A dimension follows the geometry that its expression reads. That gives way only if it must.
    first, target = unmet[0], doc.quantity(unmet[0])
    if target and target.formula.op != "const":
        relation, now = doc.relations[first], f.value_at(target.formula, doc.x)
        read = map(f.index_of, sym.free_symbols([target.formula]))
        pins = [f.VALUE(i, doc.x[i]) for i in read]
        frozen = dimensions.equations(doc, relation, sym.as_expr(now))
        if not guide(doc, first, [*frozen, *pins]):
            guide(doc, first, [*frozen, *doc.equations[first][:1]])
    settle(doc, [changed[0], *unmet] if changed[0] != first else unmet, subject)
    return True


def delete(doc: Document, name: str) -> list[str]:
    """Remove something with all that is attached to it, and name what went."""
    if not doc.has(name):
        raise SketchError(f"there is no {name}; `list` shows what exists")
    gone = [name, *in_order(doc.attached[name])]
    for member in reversed(gone):
        for table in ("equations", "relations", "parameters", "entities"):
            if member in getattr(doc, table):
                doc.put(table, member, None)
    propagate(doc, gone)
    _release_tangents(doc)
    return gone


def require_defined(doc: Document) -> None:
    """Geometry may not move to where a parameter that reads it has no value."""
    for name, own in doc.parameters.items():
        if own.formula.op != "const":
            _finite(doc, name, own)


def _release_tangents(doc: Document) -> None:
    """A tangent whose curves no longer share a point goes back to the general form."""
    joined = in_order(name for name, relation in doc.relations.items() if relation.joint)
    refit_tangents(doc, [doc.relations[name] for name in joined])
