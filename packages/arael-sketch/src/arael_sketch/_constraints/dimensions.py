"""Dimensions: what they measure, on which side, and their equations."""

from __future__ import annotations

import math
from dataclasses import replace

import arael_sym as sym
from arael_sketch._constraints.geometric import nearest_turn
from arael_sketch._document import formulas as f
from arael_sketch._document import plane
from arael_sketch._document.document import Document
from arael_sketch._document.records import LARGEST, XY, Relation
from arael_sketch._errors import SketchError

# For each pairing that a dimension takes, how many numbers its record holds.
DIMENSIONS = {
    "length": {"L": 0},
    "radius": {"A": 0},
    "diameter": {"A": 0},
    "sweep": {"A": 0},
    "angle": {"LL": 2},
    "xangle": {"L": 0},
    "distance": {"PP": 0, "PL": 1, "LL": 2, "LA": 1},
    "hdistance": {"PP": 1},
    "vdistance": {"PP": 1},
}
ANGULAR = ("sweep", "angle", "xangle")
_PARALLEL = 1e-12  # the sine of the angle
_NEAR_SUPPLEMENT = 20  # degrees


def sided(
    doc: Document, dimension: Relation, value: float | None, wedge: XY | None = None
) -> Relation:
    """The dimension, set to measure on the side where the geometry now is.

    An angle is that of the wedge which holds the place `wedge`, if one is given.
    """
    kind, operands = dimension.kind, dimension.operands
    count = DIMENSIONS[kind][doc.signature(operands)]
    if not count:
        return dimension
    second = 0.0
    if doc.signature(operands) == "LA":
        a, b, center = map(doc.position, doc.slots(operands)[:3])
        return replace(dimension, data=(plane.side_of(plane.offset(center, a, b)),))
    if wedge is not None:
        second = float(_is_in_supplement(doc, dimension, wedge))
    elif kind == "angle":
        second = float(value is not None and _means_supplement(doc, dimension, abs(value)))
    elif count == 2:
        second = nearest_turn(doc, operands, 0.0)
    signed = _gauge(doc, replace(dimension, data=(1.0, second)[:count])).at(doc.x)
    side = 1.0 if value is not None and value < 0 else plane.side_of(signed)
    return replace(dimension, data=(side, second)[:count])


def resided(doc: Document, dimension: Relation) -> Relation:
    """A derived dimension about to drive again: the geometry may have crossed over meanwhile."""
    if dimension.kind != "angle":
        return sided(doc, dimension, None)
    side, supplement = dimension.data
    crossed = plane.side_of(_gauge(doc, dimension).at(doc.x))
    return replace(dimension, data=(side * crossed, supplement))


def _is_in_supplement(doc: Document, dimension: Relation, place: XY) -> bool:
    """Between the directions of two lines, or opposite, a place is left of just one of them."""
    a, b, c, d = map(doc.position, doc.slots(dimension.operands))
    if abs(math.sin(plane.turn(a, b, c, d))) < _PARALLEL:
        raise SketchError(f"{' and '.join(dimension.operands)} are parallel and form no wedge")
    return bool((plane.offset(place, a, b) > 0) == (plane.offset(place, c, d) > 0))


def _means_supplement(doc: Document, dimension: Relation, value: float) -> bool:
    """Whether `value` is meant for the angle with the first line reversed."""
    a, b, c, d = map(doc.position, doc.slots(dimension.operands))
    between = abs(math.degrees(plane.turn(a, b, c, d)))
    near = 1e-6 * min(math.dist(a, b), math.dist(c, d))
    if min(math.dist(a, c), math.dist(b, d)) <= near:
        return False
    miss = abs(180 - between - value)
    in_a_row = min(math.dist(b, c), math.dist(a, d)) <= near
    return miss < abs(between - value) - 1e-9 and (in_a_row or miss < _NEAR_SUPPLEMENT)


def _gauge(doc: Document, dimension: Relation) -> f.Equation:
    """An equation whose residual is the measurement, in radians if it is an angle."""
    p, data = doc.slots(dimension.operands), dimension.data
    last = doc.find(dimension.operands[-1])
    if dimension.kind == "distance" and last and last.is_round:
        return f.CLEARANCE(*p[:3], last.radius, data[0], 0)
    match dimension.kind, len(p):
        case "diameter", _:
            return f.DIAMETER(doc.entity(dimension.operands[0]).radius, 0)
        case ("length", _) | ("distance", 2):
            return f.DISTANCE(*p, 0)
        case "radius", _:
            return f.VALUE(doc.entity(dimension.operands[0]).radius, 0)
        case "sweep", _:
            return f.SWEEP(*p, doc.entity(dimension.operands[0]).sense, 0)
        case "angle", _:
            return f.TURN(*p[:2][:: -1 if data[1] else 1], *p[2:], data[0], 0)
        case "xangle", _:
            return f.HEADING(*p, 0)
        case "distance", 3:
            return f.OFFSET(*p, data[0], 0)
        case "distance", _:
            return f.MIDDLE_OFFSET(*p[2:], *p[:2], data[0], 0)
    axis = dimension.kind == "vdistance"
    return f.GAP(p[0][axis], p[1][axis], data[0], 0)


def formula_of(doc: Document, dimension: Relation) -> sym.Expr:
    """Its value in terms of the unknowns: what drives it, or else the measurement."""
    if dimension.quantity:
        return dimension.quantity.formula
    measured = _gauge(doc, dimension).symbolic()
    if dimension.kind in ANGULAR:
        measured = measured * (180 / math.pi)
    return measured if dimension.kind == "xangle" else abs(measured)


def value_of(doc: Document, name: str) -> float:
    """Of a dimension or a parameter."""
    if name in doc.parameters:
        return f.value_at(doc.parameters[name].formula, doc.x)
    return f.value_at(formula_of(doc, doc.dimension(name)), doc.x)


def equations(doc: Document, dimension: Relation, target: sym.Expr) -> tuple[f.Equation, ...]:
    radians = target * (math.pi / 180) if dimension.kind in ANGULAR else target
    main = _gauge(doc, dimension).equal_to(radians)
    if dimension.kind == "distance" and len(dimension.data) == 2:  # it also makes lines parallel
        return main, f.TURN(*doc.slots(dimension.operands), 1, dimension.data[1])
    return (main,)


def store(doc: Document, dimension: Relation) -> None:
    own = None
    if dimension.quantity:
        _require_possible(dimension, f.value_at(dimension.quantity.formula, doc.x))
        own = equations(doc, dimension, dimension.quantity.formula)
    doc.put("relations", dimension.name, dimension)
    doc.put("equations", dimension.name, own)


def _require_possible(dimension: Relation, value: float) -> None:
    kind, rule = dimension.kind, ""
    if not abs(value) <= LARGEST:
        rule = f"a finite number up to {LARGEST:g}"
    elif kind == "sweep" and not 0 < value < 360:
        rule = "between 0 and 360 degrees"
    elif kind in ("length", "radius", "diameter") and value <= 0:
        rule = "positive"
    elif kind == "distance" and not dimension.data and value <= 0:
        rule = "positive; `coincident` joins two points"
    elif kind == "distance" and value < 0:
        rule = "zero or more; a distance keeps the side on which it was made"
    if rule:
        raise SketchError(f"{dimension.name} ({dimension}) would be {value:g}, but must be {rule}")
