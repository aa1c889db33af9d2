"""Defining dimensions and parameters, and making the geometry follow."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import arael_sym as sym
from arael_sketch._constraints import dimensions
from arael_sketch._constraints.geometric import arranged, release_tangents
from arael_sketch._document import formulas as f
from arael_sketch._document.document import Document
from arael_sketch._document.records import NUMBERED, UNITS, XY, Relation, in_order
from arael_sketch._errors import SketchError
from arael_sketch._expressions.live import evaluate_all, propagate, quantity, rename
from arael_sketch._expressions.syntax import IDENTIFIER
from arael_sketch._solver.blame import refuse_redundant
from arael_sketch._solver.settle import guide, holds, settle
from arael_sym.grammar import CONSTANTS

_KEYWORDS = {"_", "and", "or", "not", "about", "derived", "force", "hv", "noconnect"}


def require_free_name(name: str, taken: Iterable[str]) -> None:
    if not re.fullmatch(IDENTIFIER, name):
        raise SketchError(f"{name!r} is not a name; use letters, digits and _, a letter first")
    if NUMBERED.fullmatch(name) and name[0] == "d":
        raise SketchError(f"the name {name} is reserved; `set_driven {name} V` sets that dimension")
    if NUMBERED.fullmatch(name) or name in _KEYWORDS or name in CONSTANTS:
        raise SketchError(f"the name {name} is reserved; choose another")
    if name in taken:
        raise SketchError(f"the name {name} is in use; choose another")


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
    rename(doc, old, new)


def set_unit(doc: Document, unit: str) -> None:
    """Plain numbers stay, and those that carry a unit are converted anew."""
    if unit not in UNITS:
        raise SketchError(f"the unit must be one of {', '.join(UNITS)}, got {unit!r}")
    doc.put("settings", "unit", unit)
    _follow(doc, evaluate_all(doc), f"units {unit}")


def require_parameter(doc: Document, name: str) -> None:
    if name not in doc.parameters:
        raise SketchError(f"there is no parameter {name}; `list params` shows what exists")


def dimension(
    doc: Document,
    kind: str,
    operands: Sequence[str],
    value: float | str | None,
    force: bool,
    wedge: XY | None = None,
) -> str:
    given = arranged(doc, dimensions.DIMENSIONS, kind, operands)
    same = (
        r for r in doc.relations_on(given[0]) if r.kind == kind and set(r.operands) == set(given)
    )
    old = next(same, None) or Relation(doc.new_name("d"), kind, given)
    define(doc, old, value, force, wedge)
    return old.name


def define(
    doc: Document, old: Relation, value: float | str | None, force: bool, wedge: XY | None = None
) -> None:
    """Drive a dimension by `value`, or with None let it measure."""
    name, is_new = old.name, old.name not in doc.relations
    target = None if value is None else quantity(doc, name, value)
    new = replace(old, quantity=target)
    if is_new or wedge:
        goal = f.value_at(target.formula, doc.x) if target else None
        new = dimensions.sided(doc, new, goal, wedge)
    elif target and not old.quantity:
        new = dimensions.resided(doc, new)
    dimensions.store(doc, new)
    subject = f"{new} {target.text if target else 'derived'}"
    moved = _follow(doc, [name, *propagate(doc, [name])], subject, once=is_new)
    if target is None and old.quantity:
        release_tangents(doc)
    elif target and not (moved or force or (old.quantity and target.formula.op == "const")):
        refuse_redundant(doc, name, subject)


def _follow(doc: Document, changed: list[str], subject: str, once: bool = False) -> bool:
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
    settle(doc, [changed[0], *unmet] if changed[0] != first else unmet, subject, once)
    return True
