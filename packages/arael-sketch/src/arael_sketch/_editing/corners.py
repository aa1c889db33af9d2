"""Fillets and chamfers.

Whatever referred to the sharp corner goes on referring to it, through a construction point that
stays on both lines.
"""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import product
from typing import NamedTuple

from arael_sketch._constraints.geometric import record, release_tangents
from arael_sketch._document import plane
from arael_sketch._document.document import Document
from arael_sketch._document.formulas import value_at
from arael_sketch._document.records import XY, Entity
from arael_sketch._editing.definitions import dimension
from arael_sketch._editing.deletion import delete
from arael_sketch._editing.drawing import create
from arael_sketch._editing.relations import as_distance, hand_over, on_extent
from arael_sketch._errors import SketchError
from arael_sketch._expressions.live import propagate, quantity, rename

_NEGLIGIBLE = 1e-6  # of the shorter line; or of an angle, in radians


class _Corner(NamedTuple):
    lines: tuple[Entity, Entity]
    ends: tuple[str, str]  # of the lines, at the corner
    vertex: XY
    arms: tuple[XY, XY]  # unit vectors along the lines, away from the corner
    angle: float
    room: float  # the length of the shorter line


def fillet(doc: Document, first: str, second: str, radius: float | str) -> list[str]:
    """Round a corner, and name the arc and its dimension."""
    corner = _corner(doc, first, second)
    slope = math.tan(corner.angle / 2)
    size = _size(doc, "radius", radius, corner.room * slope)
    _cut_back(doc, corner, size / slope, keep_vertex=False)
    start, end = map(doc.position, corner.ends)
    sense = plane.side_of(plane.cross(*corner.arms[::-1]))
    x, y = corner.arms[0]
    center = plane.shifted(start, (y, -x), sense * size)
    arc = _bridge(doc, corner, create(doc, "arc", [*center, size, *start, *end], sense))
    for line in corner.lines:
        record(doc, "tangent", (line.name, arc))
    return [arc, dimension(doc, "radius", [arc], radius, force=True)]


def chamfer(doc: Document, first: str, second: str, distance: float | str) -> list[str]:
    """Cut a corner `distance` back along both lines, and name the new line and its dimension."""
    corner = _corner(doc, first, second)
    vertex = _cut_back(doc, corner, _size(doc, "distance", distance, corner.room), keep_vertex=True)
    start, end = map(doc.position, corner.ends)
    line = _bridge(doc, corner, create(doc, "line", [*start, *end]))
    ends = doc.entities[line].ends
    record(doc, "equidistant", (vertex, *ends))
    outwards = [vertex, ends[0]][:: 1 if plane.cross(*corner.arms) < 0 else -1]
    return [line, dimension(doc, "distance", outwards, distance, force=True)]


def _corner(doc: Document, first: str, second: str) -> _Corner:
    lines = doc.editable(first), doc.editable(second)
    if first == second or any(line.kind != "line" for line in lines):
        raise SketchError(f"a corner is made by two lines, got {first} and {second}")
    room = min(math.dist(*doc.positions(line.name)) for line in lines)
    a, b = min(
        product(lines[0].ends, lines[1].ends), key=lambda e: math.dist(*map(doc.position, e))
    )
    vertex = doc.position(a)
    if math.dist(vertex, doc.position(b)) > _NEGLIGIBLE * room:
        raise SketchError(f"{first} and {second} do not meet at an end; trim or extend them first")
    u, v = (plane.direction(vertex, plane.middle(*doc.positions(line.name))) for line in lines)
    if abs(plane.cross(u, v)) < _NEGLIGIBLE:
        raise SketchError(f"{first} and {second} lie on one straight line and make no corner")
    angle = math.atan2(abs(plane.cross(u, v)), plane.dot(u, v))
    return _Corner(lines, (a, b), vertex, (u, v), angle, room)


def _size(doc: Document, noun: str, value: float | str, limit: float) -> float:
    size = value_at(quantity(doc, f"the {noun}", value).formula, doc.x)
    if not 0 < size < (1 - _NEGLIGIBLE) * limit:
        raise SketchError(f"the {noun} must be above 0 and below {limit:.6g} to fit, got {size:g}")
    return size


def _cut_back(doc: Document, corner: _Corner, setback: float, keep_vertex: bool) -> str:
    """Part the lines and shorten them. Returns the construction point at the corner, if any."""
    for line in corner.lines:
        _keep_full_length(doc, line)
    for relation in doc.relations_on(corner.ends[0]):
        if set(relation.operands) == set(corner.ends):
            delete(doc, relation.name)
    vertex = ""
    if keep_vertex or any(map(doc.relations_on, corner.ends)):
        vertex = _as_construction(doc, create(doc, "point", corner.vertex)).name
        for line in corner.lines:
            record(doc, "point_on", (vertex, line.name))
    for end, arm in zip(corner.ends, corner.arms, strict=True):
        for relation in doc.relations_on(end):
            hand_over(doc, relation, end, vertex)
        doc.move(doc.slot(end), plane.shifted(corner.vertex, arm, setback))
    release_tangents(doc)
    return vertex


def _keep_full_length(doc: Document, line: Entity) -> None:
    """Move all that depends on the line's extent to its ends, or to a construction line on them."""
    relations = on_extent(doc, line)
    for length in (relation for relation in relations if relation.kind == "length"):
        as_distance(doc, length)
    others = [relation for relation in relations if relation.kind != "length"]
    if not (others or doc.users[line.name]):
        return
    twin = _as_construction(doc, create(doc, "line", doc.x[line.variables].tolist()))
    for ends in zip(line.ends, twin.ends, strict=True):
        record(doc, "coincident", ends)
    for relation in others:
        hand_over(doc, relation, line.name, twin.name)
    rename(doc, line.name, twin.name)
    propagate(doc, [twin.name])


def _bridge(doc: Document, corner: _Corner, curve: Entity) -> str:
    """Join the parted ends by a curve, which looks as the lines do."""
    first, second = corner.lines
    construction = first.construction and second.construction
    doc.put("entities", curve.name, replace(curve, style=first.style, construction=construction))
    for ends in zip(corner.ends, curve.ends, strict=True):
        record(doc, "coincident", ends)
    return curve.name


def _as_construction(doc: Document, entity: Entity) -> Entity:
    doc.put("entities", entity.name, replace(entity, construction=True))
    return entity
