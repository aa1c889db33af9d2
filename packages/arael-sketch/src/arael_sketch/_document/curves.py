"""Where the curves of a sketch run."""

from __future__ import annotations

import math

from arael_sketch._document.document import Document
from arael_sketch._document.records import XY, Entity


def on_circle(center: XY, radius: float, angle: float) -> XY:
    return center[0] + radius * math.cos(angle), center[1] + radius * math.sin(angle)


def bearing(a: XY, b: XY) -> float:
    return math.atan2(b[1] - a[1], b[0] - a[0])


def angles(doc: Document, entity: Entity) -> tuple[float, float]:
    """Where an arc or a circle starts, and how far it turns: negative if clockwise."""
    center, *ends = doc.positions(entity.name)
    if not ends:
        return 0.0, math.tau
    start, end = (bearing(center, point) for point in ends)
    return start, entity.sense * (entity.sense * (end - start) % math.tau)


def arc_points(center: XY, radius: float, start: float, turn: float, step: float = 0.1) -> list[XY]:
    count = max(1, math.ceil(abs(turn) / step))
    return [on_circle(center, radius, start + turn * k / count) for k in range(count + 1)]


def _covers(doc: Document, entity: Entity, angle: float) -> bool:
    start, turn = angles(doc, entity)
    return entity.sense * (angle - start) % math.tau <= abs(turn)


def outline(doc: Document, entity: Entity) -> list[XY]:
    """Points that reach as far in x and y as the entity does."""
    points = doc.positions(entity.name)
    if not entity.is_round:
        return points
    extremes = [a for a in (k * math.pi / 2 for k in range(4)) if _covers(doc, entity, a)]
    return points[1:] + [on_circle(points[0], float(doc.x[entity.radius]), a) for a in extremes]


def distance_to(doc: Document, entity: Entity, point: XY) -> float:
    """To the nearest point of the segment or the arc itself."""
    points = doc.positions(entity.name)
    if entity.is_round:
        if _covers(doc, entity, bearing(points[0], point)):
            return abs(math.dist(points[0], point) - float(doc.x[entity.radius]))
        return min(math.dist(end, point) for end in points[1:])
    a, b, p = complex(*points[0]), complex(*points[-1]), complex(*point)
    share = min(max(((p - a) / (b - a)).real, 0), 1) if a != b else 0
    return abs(a + share * (b - a) - p)
