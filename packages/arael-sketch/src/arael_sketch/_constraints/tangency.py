"""Tangency, in two forms.

Apart, curves touch when a distance equals a radius. That equation has no slope where they share a
point, so there the angle between them is constrained instead.
"""

from __future__ import annotations

import math
from dataclasses import replace

from arael_sketch._document import formulas as f
from arael_sketch._document import plane
from arael_sketch._document.document import Document
from arael_sketch._document.records import Entity, Relation, Slot, in_order, owner_of
from arael_sketch._solver.blame import implied_by
from arael_sketch._solver.settle import holds

_INCIDENCES = ("point_on", "midpoint")
_SAME_SIZE = 1e-9  # relative
_CUSP_COSINE = -0.7  # a joint within 45 degrees of a cusp is meant as one


def on_curve(point: Slot, curve: Entity) -> f.Equation:
    if curve.is_round:
        return f.ON_CIRCLE(point, curve.slots[0], curve.radius)
    return f.OFFSET(point, *curve.slots, 1, 0)


def equation(doc: Document, tangent: Relation) -> f.Equation:
    first, second = map(doc.entity, tangent.operands)
    if tangent.joint:
        return f.TURN(*_arms(doc, tangent), *tangent.data)
    center = second.slots[0]
    if first.is_round:
        return f.TOUCH_CIRCLE(first.slots[0], first.radius, center, second.radius, *tangent.data)
    return f.TOUCH_LINE(center, second.radius, *first.slots, tangent.data[0])


def fitted(doc: Document, tangent: Relation) -> Relation:
    """The tangent in the form that its contacts call for, on the side where it now is."""
    joint = _joint(doc, tangent)
    if tangent.data and joint == tangent.joint:
        return tangent
    return sided(doc, replace(tangent, joint=joint))


def sided(doc: Document, tangent: Relation) -> Relation:
    """The tangent, set to touch on the side where the curves now are."""
    return replace(tangent, data=_angle(doc, tangent) if tangent.joint else _sides(doc, tangent))


def affected_by(doc: Document, relation: Relation) -> list[Relation]:
    """The tangents to which a new constraint may have given a point of contact."""
    if relation.kind not in ("coincident", *_INCIDENCES):
        return []
    points = coinciding(doc, relation.operands[0])
    curves = set(map(owner_of, points))
    for point in points:
        curves |= {r.operands[1] for r in doc.relations_on(point) if r.kind in _INCIDENCES}
    found = {r.name for curve in curves for r in doc.relations_on(curve) if r.kind == "tangent"}
    return [doc.relations[name] for name in in_order(found)]


def coinciding(doc: Document, point: str) -> list[str]:
    found = [point]
    for member in found:
        for relation in doc.relations_on(member):
            if relation.kind == "coincident":
                found += [other for other in relation.operands if other not in found]
    return found


def _joint(doc: Document, tangent: Relation) -> tuple[str, ...]:
    first, second = map(doc.entity, tangent.operands)
    on_first, on_second = _points_on(doc, first), _points_on(doc, second)
    joints = [(p, q) for p in on_first for q in coinciding(doc, p) if q in on_second]
    if tangent.joint in joints:
        return tangent.joint
    if joints:  # where there are two, the one that is nearer to being smooth
        return min(joints, key=lambda joint: _kink(doc, replace(tangent, joint=joint)))
    for points, curve in ((on_first, second), (on_second, first)):
        for point in points:  # locks or dimensions, too, can keep a point on the other curve
            contact = on_curve(doc.slot(point), curve)
            if holds(doc, contact) and implied_by(doc, [contact], tangent.name) is not None:
                return point, point
    return ()


def _points_on(doc: Document, curve: Entity) -> list[str]:
    placed = [r.operands[0] for r in doc.relations_on(curve.name) if r.kind in _INCIDENCES]
    return curve.ends + sorted(placed)


def _arms(doc: Document, tangent: Relation) -> list[Slot]:
    """A line's direction or a radius to the joint, for each curve."""
    arms = []
    for curve, point in zip(map(doc.entity, tangent.operands), tangent.joint, strict=True):
        arms += [curve.slots[0], doc.slot(point)] if curve.is_round else curve.slots
    return arms


def _kink(doc: Document, tangent: Relation) -> float:
    return abs(math.sin(f.TURN(*_arms(doc, tangent), *_angle(doc, tangent)).at(doc.x)))


def _angle(doc: Document, tangent: Relation) -> tuple[float, float]:
    """The angle between the arms: that of a smooth join, unless a cusp was clearly drawn."""
    curves = list(map(doc.entity, tangent.operands))
    smooth, at_ends = 0.0 if curves[0].is_round else math.pi / 2, True
    heading = -1.0  # becomes 1 if the curves, each followed through the joint, would run alike
    for curve, point in zip(curves, tangent.joint, strict=True):
        at_ends &= point in curve.ends
        heading *= curve.sense * (1 if point in curve.ends[:1] else -1)
    if heading * (1 if curves[0].is_round else -1) < 0:
        smooth -= math.pi
    now = plane.turn(*map(doc.position, _arms(doc, tangent)))
    return 1.0, smooth if math.cos(now - smooth) >= (
        _CUSP_COSINE if at_ends else 0
    ) else smooth + math.pi


def _sides(doc: Document, tangent: Relation) -> tuple[float, float]:
    first, second = map(doc.entity, tangent.operands)
    center = doc.position(second.slots[0])
    if not first.is_round:
        return plane.side_of(plane.offset(center, *doc.positions(first.name))), 0.0
    apart = math.dist(doc.position(first.slots[0]), center)
    a, b = doc.x[first.radius], doc.x[second.radius]
    # Equal circles can touch inside only by being one circle.
    is_twin = math.isclose(a, b, rel_tol=_SAME_SIZE) and apart > _SAME_SIZE * a
    if apart >= max(a, b) or is_twin:
        return 1.0, 1.0
    return (1.0, -1.0) if a >= b else (-1.0, 1.0)
