"""What is expected to stay as it is, although no constraint says so.

The shortest way to a longer side tilts a rectangle, and the shortest way to a larger radius shifts
a centre. The equations here rule that out. They are only ever tried, never required.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import compress

import numpy as np

import arael_sym as sym
from arael_sketch import _plane as plane
from arael_sketch._document import Document
from arael_sketch._records import Entity, Relation, in_order
from arael_sketch._solver import formulas as f
from arael_sketch._solver.continuation import follow
from arael_sketch._solver.freedom import independent
from arael_sketch._solver.linear import Floats
from arael_sketch._solver.system import System

_RESIZING = ("length", "distance", "hdistance", "vdistance", "radius", "sweep", "equal")
_MOST_DETOUR = 4.0  # times the shortest way


def resized(doc: Document, owners: Iterable[str]) -> list[Relation]:
    """The relations among `owners`, if all of them set sizes."""
    changed = [doc.relations[name] for name in owners if name in doc.relations]
    return changed if all(relation.kind in _RESIZING for relation in changed) else []


def steadied(system: System, owners: Iterable[str], shortest: Floats) -> Floats:
    """A solution that resizes without tilting or shifting, if there is one near `shortest`."""
    doc, start, shapes = system.doc, system.start(), system.shapes
    changed = resized(doc, owners)
    names = [name for relation in changed for name in relation.entities]
    may_tilt = changed and system.owners[system.rows_of(f.TURN)]
    wishes = (
        headings(system, names) if may_tilt and shapes.rotation(start, shortest) > 1e-11 else []
    )
    pins = [
        f.VALUE(i, doc.x[i])
        for relation in changed
        if relation.kind in ("radius", "sweep", "equal")
        for curve in map(doc.entity, relation.entities)
        if curve.is_round and _stands_alone(doc, curve)
        for i in curve.variables[: 3 if relation.kind == "sweep" else 2]
        if i in system.free
    ]
    if all(_is_met(system, wish, shortest) for wish in wishes + pins):
        return shortest
    kept = possible(system, wishes)
    kept += possible(system.including(kept), pins)
    if all(_is_met(system, wish, shortest) for wish in kept):
        return shortest
    solved, x = follow(system.including(kept))
    if not solved or shapes.shrunk(shortest, x, 0.1) or shapes.reversed(shortest, x):
        return shortest
    detour, direct = (np.linalg.norm((end - start)[system.columns]) for end in (x, shortest))
    return x if detour <= _MOST_DETOUR * direct else shortest


def possible(system: System, wishes: list[f.Equation]) -> list[f.Equation]:
    """Of equations of one formula, those that neither the system nor earlier ones decide."""
    return list(compress(wishes, independent(system, wishes))) if wishes else []


def headings(system: System, first: Iterable[str] = ()) -> list[f.Equation]:
    """Equations that keep the direction of the lines that would otherwise turn as one body."""
    doc, lines = system.doc, {}
    turns = set(system.owners[system.rows_of(f.TURN)]) & doc.relations.keys()
    for relation in map(doc.relations.__getitem__, in_order(turns)):
        for line in map(doc.entity, relation.entities):
            if line.kind == "line":
                angle = plane.heading(*doc.positions(line.name))
                # A tangent is meant to swing with its circles, unless it was drawn along an axis.
                if relation.kind != "tangent" or abs(math.sin(2 * angle)) < 1e-9:
                    lines[line.name] = f.HEADING(*line.slots, angle)
    return [lines[name] for name in dict.fromkeys([*first, *lines]) if name in lines]


def readings(system: System, moving: list[int]) -> list[f.Equation]:
    """Equations that hold what expressions read, so that their dimensions do the following."""
    doc = system.doc
    formulas = [own.formula for name in system.equations if (own := doc.quantity(name))]
    read = sorted(map(f.index_of, sym.free_symbols(formulas)))
    return [f.VALUE(i, doc.x[i]) for i in read if system.column[i] not in moving]


def _stands_alone(doc: Document, curve: Entity) -> bool:
    """False for a fillet and its like, whose centre is meant to give way to what it touches."""
    relations = (doc.relations[name] for name in doc.attached[curve.name])
    return not any(r.kind == "tangent" or set(r.operands) & set(curve.ends) for r in relations)


def _is_met(system: System, wish: f.Equation, x: Floats) -> bool:
    residual = wish.at({i: x[system.column[i]] for i in wish.variables})
    return abs(residual) <= (1e-11 if wish.formula.angular else system.tolerance(x))
