"""New geometry, and its automatic connection to what is there."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from arael_sketch._constraints.geometric import record
from arael_sketch._document import formulas as f
from arael_sketch._document import plane
from arael_sketch._document.document import Document
from arael_sketch._document.records import LARGEST, PREFIX, XY, Entity
from arael_sketch._errors import SketchError
from arael_sketch._solver.settle import guide, holds, settle

_SNAP = 0.001
_SNAP_SHARE = 0.05  # of the new entity's size at most, or a tiny sketch would fuse into a dot


def coordinates(values: Sequence[float]) -> list[float]:
    for value in values:
        if not abs(value) <= LARGEST:
            raise SketchError(
                f"a coordinate must be a finite number up to {LARGEST:g}, got {value}"
            )
    return [float(value) + 0.0 for value in values]


def create(
    doc: Document, kind: str, values: Sequence[float], sense: float = 1.0, name: str = ""
) -> Entity:
    doc.check_time()
    values = coordinates(values)
    if kind in ("circle", "arc") and not _is_apart(
        (values[0] + max(values[2], 0), 0), (values[0], 0)
    ):
        raise SketchError(f"a radius must be positive, got {values[2]:g}")
    if kind in ("line", "arc") and not _is_apart(values[-4:-2], values[-2:]):
        raise SketchError(f"the ends of the {kind} are in the same place")
    entity = Entity(name or doc.new_name(PREFIX[kind]), kind, doc.allocate(values), sense)
    doc.put("entities", entity.name, entity)
    if kind == "arc":
        center, *ends = entity.slots
        doc.put(
            "equations", entity.name, tuple(f.ON_CIRCLE(e, center, entity.radius) for e in ends)
        )
    return entity


def _is_apart(a: Sequence[float], b: Sequence[float]) -> bool:
    return math.dist(a, b) > 1e-14 * max(1e-50, *map(abs, a), *map(abs, b))


def _end_near(doc: Document, at: XY, size: float, before: int | None = None) -> str | None:
    """The nearest end point within reach; of several in one place, the newest."""
    ends = np.flatnonzero(doc.layout["is_end"][:before])[::-1]
    gaps = np.abs(doc.x[ends] - at[0] + 1j * (doc.x[ends + 1] - at[1]))
    if not len(ends) or gaps.min() > min(_SNAP, _SNAP_SHARE * size) * (1 + 1e-9):
        return None
    index = int(ends[gaps.argmin()])
    entity = doc.entity_at[index]
    return entity.points[entity.slots.index((index, index + 1))]


def _snapped(doc: Document, ends: list[XY], connect: bool) -> tuple[list[XY], list[str | None]]:
    found = [_end_near(doc, end, math.dist(*ends)) if connect else None for end in ends]
    return [
        doc.position(near) if near else end for near, end in zip(found, ends, strict=True)
    ], found


def _joined(doc: Document, entity: Entity, partners: list[str | None]) -> str:
    for end, partner in zip(entity.ends, partners, strict=True):
        if partner:
            record(doc, "coincident", (partner, end))
    return entity.name


def _connect(doc: Document, end: str, size: float, before: int) -> None:
    """For geometry that has constraints already, and so cannot simply be snapped."""
    if not (near := _end_near(doc, doc.position(end), size, before)):
        return
    mark = len(doc.journal)
    name = record(doc, "coincident", (near, end)).name
    if not all(holds(doc, equation) for equation in doc.equations[name]):
        pins = map(f.VALUE, doc.slot(near), doc.position(near))
        guide(doc, name, [*doc.equations[name], *pins])
        try:
            settle(doc, [name], name)
        except SketchError:
            doc.roll_back(mark)


def line(doc: Document, a: XY, b: XY, connect: bool) -> str:
    (a, b), partners = _snapped(doc, [a, b], connect)
    return _joined(doc, create(doc, "line", [*a, *b]), partners)


def offset_line(doc: Document, name: str, distance: float, connect: bool) -> str:
    _require_line(doc, name)
    ends = doc.positions(doc.editable(name).name)
    a, b = (plane.shifted(end, plane.normal(*ends), distance) for end in ends)
    coordinates([*a, *b])
    return line(doc, a, b, connect)


def _require_line(doc: Document, name: str) -> None:
    if doc.entity(name).kind != "line":
        raise SketchError(f"expected a line, got {name}")


def arc(doc: Document, start: XY, end: XY, through: XY, connect: bool) -> str:
    (start, end), partners = _snapped(doc, [start, end], connect)
    center, radius = circle_through(start, end, through)
    sense = plane.side_of(plane.cross(plane.minus(through, start), plane.minus(end, start)))
    return _joined(doc, create(doc, "arc", [*center, radius, *start, *end], sense), partners)


def arc_about(doc: Document, center: XY, start: XY, end: XY, connect: bool) -> str:
    """Counter-clockwise from `start`, which sets the radius, to the direction of `end`."""
    if not (_is_apart(center, start) and _is_apart(center, end)):
        raise SketchError("the start and the end of an arc must not be at its centre")
    end = plane.shifted(center, plane.direction(center, end), math.dist(center, start))
    entity = create(doc, "arc", [*center, math.dist(center, start), *start, *end])
    for point in entity.ends if connect else ():
        _connect(doc, point, math.dist(start, end), entity.first)
    return entity.name


def slot(doc: Document, a: XY, b: XY, radius: float) -> list[str]:
    """Counter-clockwise: a side from `a` to `b`, the arc about `b`, and the other two."""
    if not _is_apart(a, b):
        raise SketchError("the centres of a slot are in the same place")
    if not radius > 0:
        raise SketchError(f"a radius must be positive, got {radius:g}")
    curves = []
    for start, end in ((a, b), (b, a)):
        left = plane.normal(start, end)
        first, second = (plane.shifted(center, left, -radius) for center in (start, end))
        curves.append(create(doc, "line", [*first, *second]))
        curves.append(
            create(doc, "arc", [*end, radius, *second, *plane.shifted(end, left, radius)])
        )
    for before, after in pairwise([*curves, curves[0]]):
        record(doc, "coincident", (before.ends[1], after.ends[0]))
    for side, cap in product(curves[::2], curves[1::2]):
        record(doc, "tangent", (side.name, cap.name))
    record(doc, "equal", (curves[1].name, curves[3].name))
    return [curve.name for curve in curves]


def copy_of(doc: Document, original: Entity, values: list[float], sense: float) -> Entity:
    """An entity of the same kind and look, with other coordinates."""
    copy = create(doc, original.kind, values, sense if original.kind == "arc" else 1.0)
    copy = replace(copy, style=original.style, construction=original.construction)
    doc.put("entities", copy.name, copy)
    return copy


def mapped(doc: Document, entity: Entity, image: Callable[[XY], XY]) -> list[float]:
    """The unknowns of an entity after a rigid motion or a reflection."""
    values = [value for point in doc.positions(entity.name) for value in image(point)]
    if entity.is_round:
        values.insert(2, doc.x[entity.radius])
    return values


def circle_through(a: XY, b: XY, c: XY) -> tuple[XY, float]:
    coordinates([*a, *b, *c])
    u, v = plane.minus(b, a), plane.minus(c, a)
    area, uu, vv = 2 * plane.cross(u, v), plane.dot(u, u), plane.dot(v, v)
    if abs(area) <= 1e-10 * max(uu, vv):
        raise SketchError("the three points are on one straight line, so no circle passes them")
    arm = (v[1] * uu - u[1] * vv) / area, (u[0] * vv - v[0] * uu) / area
    return plane.shifted(a, arm), math.hypot(*arm)


def rectangle(doc: Document, a: XY, b: XY, aligned: bool, connect: bool) -> list[str]:
    (left, right), (low, high) = sorted((a[0], b[0])), sorted((a[1], b[1]))
    if left == right or low == high:
        raise SketchError("a rectangle needs corners that differ in both x and y")
    corners = [(left, low), (right, low), (right, high), (left, high)]
    sides = [line(doc, corners[k], corners[(k + 1) % 4], False) for k in range(4)]
    for k in range(4):
        record(doc, "coincident", (f"{sides[k]}.p2", f"{sides[(k + 1) % 4]}.p1"))
    if aligned:
        for k, side in enumerate(sides):
            record(doc, "vertical" if k % 2 else "horizontal", (side,))
    else:
        record(doc, "perpendicular", (sides[0], sides[1]), (math.pi / 2,))
        record(doc, "parallel", (sides[0], sides[2]), (math.pi,))
        record(doc, "parallel", (sides[1], sides[3]), (math.pi,))
    for side in sides if connect else ():
        _connect(doc, f"{side}.p1", min(right - left, high - low), doc.entities[sides[0]].first)
    return sides


def mirror(doc: Document, names: Sequence[str], axis: str, connect: bool) -> list[str]:
    """Copies that stay symmetric to their originals."""
    _require_line(doc, axis)
    if axis in names:
        raise SketchError(f"{axis} cannot be mirrored about itself")
    copies, ends = [], doc.positions(axis)
    for original in map(doc.editable, dict.fromkeys(names)):
        values = mapped(doc, original, lambda point: plane.reflected(point, *ends))
        copy = copy_of(doc, original, values, -original.sense)
        record(doc, "symmetry", (original.name, axis, copy.name))
        copies.append(copy)
    for copy in copies if connect else ():
        for end in copy.ends:
            _connect(doc, end, math.dist(*doc.positions(copy.name)[-2:]), copy.first)
    return [copy.name for copy in copies]
