"""What is expected to stay as it is, although no constraint says so.

The shortest way to a longer side tilts a rectangle, the shortest way to a larger radius shifts a
centre, and the shortest way to a wider plate inflates its fillets. The equations here rule that
out. They are only ever tried, never required.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from itertools import compress

import numpy as np

import arael_sym as sym
from arael_lm.arrays import Doubles
from arael_sketch._document import formulas as f
from arael_sketch._document import plane
from arael_sketch._document.document import Document
from arael_sketch._document.records import Entity, Relation, in_order
from arael_sketch._solver.continuation import follow
from arael_sketch._solver.freedom import independent
from arael_sketch._solver.system import System

_OF_CURVES = ("radius", "diameter", "sweep", "equal")
_RESIZING = ("length", "distance", "hdistance", "vdistance", *_OF_CURVES)
_MOST_DETOUR = 4.0  # times the shortest way
_SQUEEZED = 0.1  # of its size, both now and in the shortest solution
_SAME_ANGLE = 1e-11  # radians


def resized(doc: Document, owners: Iterable[str]) -> list[Relation]:
    """The relations among `owners`, if all of them set sizes."""
    changed = [doc.relations[name] for name in owners if name in doc.relations]
    return changed if all(relation.kind in _RESIZING for relation in changed) else []


def with_preferences(system: System, owners: list[str], shortest: Doubles) -> Doubles:
    """A solution that changes only what `owners` ask for, if there is one near `shortest`."""
    doc, start = system.doc, system.start()
    changed = resized(doc, owners)
    directions = []
    may_tilt = changed and system.owners[system.rows_of(f.TURN)]
    if may_tilt and system.shapes.rotation(start, shortest) > _SAME_ANGLE:
        directions = headings(system, [name for relation in changed for name in relation.entities])
    centres, radii = _centres(system, changed), _radii(system, owners)
    for coordinates in [centres + radii, centres] if radii else [centres]:
        if (x := _keeping(system, directions, coordinates, shortest)) is not None:
            return x
    return shortest


def rigidity(system: System, owners: list[str]) -> list[f.Equation]:
    """Equations that keep every direction and radius that is free to stay."""
    kept = _undecided(system, headings(system))
    return kept + _undecided(system.including(kept), _radii(system, owners))


def while_dragging(system: System, moving: list[int]) -> Iterator[list[f.Equation]]:
    """The sets of equations to try in turn, for a drag of the columns `moving`."""
    doc = system.doc
    # What an expression reads stays, so that its dimension does the following.
    formulas = [own.formula for name in system.equations if (own := doc.quantity(name))]
    read = sorted(map(f.index_of, sym.free_symbols(formulas)))
    basic = headings(system) + _held(doc, (i for i in read if system.column[i] not in moving))
    fillets = [
        arc.radius
        for arc in system.shapes.curves
        if _is_fillet(doc, arc) and system.column[arc.radius] not in moving
    ]
    if fillets:
        yield basic + _held(doc, fillets)
    if basic:
        yield basic


def headings(system: System, first: Iterable[str] = ()) -> list[f.Equation]:
    """Equations that keep the direction of the lines that would otherwise turn as one body."""
    doc, lines = system.doc, {}
    turns = set(system.owners[system.rows_of(f.TURN)]) & doc.relations.keys()
    for relation in map(doc.relations.__getitem__, in_order(turns)):
        for line in map(doc.entity, relation.entities):
            if line.kind == "line" and not line.is_datum:
                angle = plane.heading(*doc.positions(line.name))
                # A tangent is meant to swing with its circles, unless it was drawn along an axis.
                if relation.kind != "tangent" or abs(math.sin(2 * angle)) < 1e-9:
                    lines[line.name] = f.HEADING(*line.slots, angle)
    return [lines[name] for name in dict.fromkeys([*first, *lines]) if name in lines]


def _centres(system: System, changed: list[Relation]) -> list[f.Equation]:
    """Equations that hold the centre of a resized curve, and under `sweep` its radius too."""
    doc = system.doc
    variables = (
        i
        for relation in changed
        if relation.kind in _OF_CURVES
        for curve in map(doc.entity, relation.entities)
        if curve.is_round and _stands_alone(doc, curve)
        for i in curve.variables[: 3 if relation.kind == "sweep" else 2]
    )
    return _held(doc, (i for i in variables if i in system.free))


def _radii(system: System, owners: list[str]) -> list[f.Equation]:
    """Equations that hold the radii which a dimension or a lock does not ask to change."""
    doc = system.doc
    changed = [doc.relations[name] for name in owners if name in doc.relations]
    if not all(r.is_dimension or r.kind in ("lock", "equal") for r in changed):
        return []
    asked = {name for r in changed if r.kind in _OF_CURVES for name in r.entities}
    curves = (curve for curve in system.shapes.curves if curve.name not in asked)
    return _held(doc, (curve.radius for curve in curves if curve.radius in system.free))


def _keeping(
    system: System, directions: list[f.Equation], coordinates: list[f.Equation], shortest: Doubles
) -> Doubles | None:
    """A solution that keeps as many of these as the system leaves free, unless it is far worse."""
    if all(_is_met(system, equation, shortest) for equation in directions + coordinates):
        return shortest
    kept = _undecided(system, directions)
    kept += _undecided(system.including(kept), coordinates)
    if all(_is_met(system, equation, shortest) for equation in kept):
        return shortest
    solved, x = follow(system.including(kept))
    shapes, start = system.shapes, system.start()
    if not solved or shapes.reversed(shortest, x):
        return None
    if set(shapes.shrunk(shortest, x, _SQUEEZED)) & set(shapes.shrunk(start, x, _SQUEEZED)):
        return None
    detour, direct = (np.linalg.norm((end - start)[system.columns]) for end in (x, shortest))
    return x if detour <= _MOST_DETOUR * direct else None


def _undecided(system: System, equations: list[f.Equation]) -> list[f.Equation]:
    """Of equations of one formula, those that neither the system nor earlier ones decide."""
    return list(compress(equations, independent(system, equations))) if equations else []


def _held(doc: Document, variables: Iterable[int]) -> list[f.Equation]:
    return [f.VALUE(i, doc.x[i]) for i in variables]


def _is_fillet(doc: Document, curve: Entity) -> bool:
    return sum(bool(relation.joint) for relation in doc.relations_on(curve.name)) >= 2


def _stands_alone(doc: Document, curve: Entity) -> bool:
    """False for a fillet and its like, whose centre is meant to give way to what it touches."""
    relations = (doc.relations[name] for name in doc.attached[curve.name])
    return not any(r.kind == "tangent" or set(r.operands) & set(curve.ends) for r in relations)


def _is_met(system: System, equation: f.Equation, x: Doubles) -> bool:
    residual = equation.at({i: x[system.column[i]] for i in equation.variables})
    return abs(residual) <= (_SAME_ANGLE if equation.formula.angular else system.tolerance(x))
