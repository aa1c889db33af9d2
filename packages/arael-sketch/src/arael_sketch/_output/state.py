"""A sketch as plain data."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from arael_sketch._constraints.dimensions import value_of
from arael_sketch._document import plane
from arael_sketch._document.curves import angles, outline
from arael_sketch._document.document import Document
from arael_sketch._document.records import POINTS, XY, Entity, in_order
from arael_sketch._output.annotations import annotated
from arael_sketch._solver.freedom import Freedom


def geometry(doc: Document) -> dict[str, dict[str, Any]]:
    x = doc.x.tolist()
    found: dict[str, dict[str, Any]] = {}
    for name in in_order(doc.entities):
        entity = doc.entities[name]
        parts = POINTS[entity.kind].items()
        found[name] = {part: x[entity.first + k : entity.first + k + 2] for part, k in parts}
        if entity.is_round:
            found[name]["radius"] = x[entity.radius]
    return found


def appearance(entity: Entity) -> dict[str, Any]:
    return {"kind": entity.kind, "style": entity.style, "construction": entity.construction}


def center_of(doc: Document, operand: str) -> XY:
    """A point, the middle of a line or the centre of an arc."""
    if not doc.find(operand):
        return doc.position(operand)
    points = doc.positions(operand)
    return plane.middle(*points) if len(points) == 2 else points[0]


def bounds(doc: Document, names: list[str]) -> list[float] | None:
    """Left, bottom, right and top."""
    points = [point for name in names for point in outline(doc, doc.entity(name))]
    xs, ys = [x for x, _ in points], [y for _, y in points]
    return [min(xs), min(ys), max(xs), max(ys)] if points else None


def frame(doc: Document, dimensions: Iterable[str], box: list[float] | None) -> dict[str, Any]:
    """The part of `describe` that a drag can change. Annotations are spaced to suit `box`."""
    entities = geometry(doc)
    for name, entry in entities.items():
        if "start" in entry:
            start, turn = map(math.degrees, angles(doc, doc.entities[name]))
            entry |= {"start_angle": start, "sweep": abs(turn), "clockwise": turn < 0}
    size = (math.dist(box[:2], box[2:]) if box else 0.0) or 1.0
    notes = annotated(doc, dimensions, size)
    placed = {name: _definition(doc, name) | {"annotation": notes[name]} for name in notes}
    return {"entities": entities, "dimensions": placed}


def describe(doc: Document, freedom: Freedom) -> dict[str, Any]:
    box = bounds(doc, list(doc.entities))
    moving = frame(doc, (n for n, r in doc.relations.items() if r.is_dimension), box)
    for name, entry in moving["entities"].items():
        entry |= appearance(doc.entities[name])
        entry["movable"] = freedom.movable.get(name, [])
    constraints: dict[str, Any] = {}
    dimensions: dict[str, Any] = {}
    for name in in_order(doc.relations):
        relation = doc.relations[name]
        entry = {"kind": relation.kind, "operands": list(relation.operands)}
        entry["entities"] = relation.entities
        if relation.is_dimension:
            entry |= moving["dimensions"][name] | {"derived": relation.quantity is None}
        (dimensions if relation.is_dimension else constraints)[name] = entry
    return {
        "dof": freedom.dof,
        "unit": doc.unit,
        "bounds": box,
        "entities": moving["entities"],
        "constraints": constraints,
        "dimensions": dimensions,
        "parameters": {name: _definition(doc, name) for name in sorted(doc.parameters)},
    }


def for_cutting(doc: Document) -> dict[str, Any]:
    """Like `describe`, without dimensions, construction geometry and lone points."""
    names = [n for n, e in doc.entities.items() if not e.construction and e.kind != "point"]
    shapes = frame(doc, (), None)["entities"]
    entities = {
        n: shapes[n] | appearance(doc.entities[n]) | {"movable": []} for n in in_order(names)
    }
    return {"unit": doc.unit, "bounds": bounds(doc, names), "entities": entities, "dimensions": {}}


def _definition(doc: Document, name: str) -> dict[str, Any]:
    quantity = doc.quantity(name)
    broken = quantity is not None and quantity.broken
    return {
        "value": value_of(doc, name),
        "expression": quantity and quantity.text,
        "broken": broken,
    }
