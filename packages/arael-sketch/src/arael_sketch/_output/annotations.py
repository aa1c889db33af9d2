"""Where a dimension is drawn. Points are complex numbers here."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from arael_sketch._constraints.dimensions import ANGULAR, value_of
from arael_sketch._document.curves import angles, arc_points
from arael_sketch._document.document import Document
from arael_sketch._document.records import AXES, Relation

RADIAL = {"radius": "R", "diameter": "\N{LATIN CAPITAL LETTER O WITH STROKE}"}  # with their signs
_CLEARANCE = 0.06  # of the sketch's size
_MOST_STACKED, _MOST_LEVELS = 60, 6  # each is compared with each, in every frame of a drag
_TOUCHING = 1e-2  # of a length; or a slope


def annotated(doc: Document, names: Iterable[str], size: float) -> dict[str, dict[str, Any]]:
    """A distance that was never placed steps outwards until it is clear of the shorter ones.

    Two on one line would read as a chain.
    """
    notes = {name: _annotation(doc, doc.relations[name], size) for name in names}
    spans = [name for name in notes if doc.relations[name].kind not in (*RADIAL, *ANGULAR)]
    if len(spans) > _MOST_STACKED:
        return notes
    spans.sort(key=lambda n: (doc.relations[n].offset is None, math.dist(*notes[n]["path"])))
    taken: list[tuple[complex, complex]] = []
    for name in spans:
        dimension, step = doc.relations[name], notes[name]["offset"]
        for level in range(2, _MOST_LEVELS + 1) if dimension.offset is None else ():
            if not _overlaps(_ends(notes[name]), taken, abs(step) / 2):
                break
            notes[name] = _annotation(doc, replace(dimension, offset=level * step), size)
        taken.append(_ends(notes[name]))
    return notes


def _ends(note: dict[str, Any]) -> tuple[complex, complex]:
    return complex(*note["path"][0]), complex(*note["path"][1])


def _overlaps(
    line: tuple[complex, complex], others: list[tuple[complex, complex]], gap: float
) -> bool:
    """Whether one of `others` runs along `line`, closer than `gap`."""
    start, end = line
    turn, length = _unit(end - start).conjugate(), abs(end - start)
    for a, b in others:
        if abs((a := (a - start) * turn).imag) < gap and abs((b := (b - start) * turn).imag) < gap:
            shared = min(max(a.real, b.real), length) - max(min(a.real, b.real), 0)
            if shared > _TOUCHING * length and abs((b - a).imag) < _TOUCHING * abs(b - a):
                return True
    return False


def _annotation(doc: Document, dimension: Relation, size: float) -> dict[str, Any]:
    """The dimension line as a polyline, the extension lines that lead to it, and the label."""
    p = _points(doc, dimension)
    kind, share = dimension.kind, 0.5 + dimension.along
    clearance = _CLEARANCE * size * (-1 if kind == "length" else 1)
    offset = clearance if dimension.offset is None else dimension.offset
    entity = doc.find(dimension.operands[0])
    feet: list[complex] = []
    vertex = p[0]
    if entity and entity.is_round:
        radius, (start, turn) = float(doc.x[entity.radius]), angles(doc, entity)
        if kind in RADIAL:
            ray = cmath.rect(1, start + turn * (share - _radius_lead(p)))
            tail = p[0] - radius * ray if kind == "diameter" else p[0]
            path, label = [tail, p[0] + radius * ray], p[0] + (radius + offset) * ray
        else:
            feet, (path, label) = p[1:], _bow(p[0], radius + offset, start, turn, share)
    elif kind in ANGULAR:
        vertex, start, turn = _opening(dimension, p)
        rays = cmath.rect(1, start), cmath.rect(1, start + turn)
        arms = _arms(dimension, p, vertex, rays)
        if dimension.offset is None:  # where both lines have begun, however far off they meet
            offset = 1.5 * offset + max(0.0, *(near for near, _ in arms))
        path, label = _bow(vertex, offset, start, turn, share)
        feet = [
            vertex + ray * min(max(offset, near), far)
            for ray, (near, far) in zip(rays, arms, strict=True)
        ]
    else:
        feet, axis = _span(dimension, p)
        start_point = feet[0] + offset * 1j * axis
        path = [start_point, start_point + axis * ((feet[1] - feet[0]) / axis).real]
        label = path[0] + share * (path[1] - path[0])
    return {
        "offset": offset,
        "along": dimension.along,
        "text": _text(dimension, value_of(doc, dimension.name)),
        "label": _pair(label),
        "center": _pair(vertex) if kind in ANGULAR else None,
        "path": list(map(_pair, path)),
        "extensions": [
            [_pair(a), _pair(b)] for a, b in zip(feet, (path[0], path[-1]), strict=False)
        ],
    }


def placement(doc: Document, dimension: Relation, at: complex) -> tuple[float, float]:
    """The `offset` and `along` that put the label at a place: the inverse of `_annotation`."""
    p = _points(doc, dimension)
    entity = doc.entities.get(dimension.operands[0])
    if entity and entity.is_round:
        center, radius, (start, turn) = p[0], float(doc.x[entity.radius]), angles(doc, entity)
        start -= turn * _radius_lead(p) if dimension.kind in RADIAL else 0
    elif dimension.kind in ANGULAR:
        radius, (center, start, turn) = 0.0, _opening(dimension, p)
    else:
        feet, axis = _span(dimension, p)
        local, length = (at - feet[0]) / axis, ((feet[1] - feet[0]) / axis).real
        return local.imag, local.real / length - 0.5 if length else 0.0
    local, reach = (at - center) / cmath.rect(1, start + turn / 2), abs(at - center) - radius
    if dimension.kind == "angle" and local.real < 0:  # in the opposite wedge, of the same angle
        local, reach = -local, -reach
    return reach, cmath.phase(local) / turn if abs(turn) > 1e-9 else 0.0


def _points(doc: Document, dimension: Relation) -> list[complex]:
    points = [complex(*doc.position(slot)) for slot in doc.slots(dimension.operands)]
    curve = doc.find(dimension.operands[-1])
    if dimension.kind == "distance" and curve and curve.is_round:  # from its point nearest the line
        a, b, center = points[:3]
        return [center - 1j * _unit(b - a) * dimension.data[0] * doc.x[curve.radius], a, b]
    return points


def _radius_lead(p: list[complex]) -> float:
    """The share of its turn by which a radius is drawn before the middle of an arc or circle."""
    return 1 / 4 if p[1:] else 3 / 8


def _opening(dimension: Relation, p: list[complex]) -> tuple[complex, float, float]:
    vertex, first, second = _corner(dimension, p)
    return vertex, cmath.phase(first), cmath.phase(second * first.conjugate())


def _arms(
    dimension: Relation, p: list[complex], vertex: complex, rays: tuple[complex, complex]
) -> list[tuple[float, float]]:
    """The stretch of each ray from the vertex that its line covers.

    An axis, or the level from which `xangle` measures, is in no export, and so covers none.
    """
    names = (AXES[0], *dimension.operands)[-2:]
    arms = []
    for name, ends, ray in zip(names, (p[:2], p[-2:]), rays, strict=True):
        reaches = [0.0] if name in AXES else [((end - vertex) / ray).real for end in ends]
        arms.append((min(reaches), max(reaches)))
    return arms


def _span(dimension: Relation, p: list[complex]) -> tuple[list[complex], complex]:
    """The ends of a distance, and the direction in which it is measured."""
    feet = _feet(p)
    return feet, {"hdistance": 1, "vdistance": 1j}.get(dimension.kind) or _unit(feet[1] - feet[0])


def _pair(point: complex) -> list[float]:
    return [point.real, point.imag]


def _unit(vector: complex) -> complex:
    return vector / abs(vector) if vector else 1


def _feet(p: list[complex]) -> list[complex]:
    """The two ends of a distance: for one to a line, the point and its projection."""
    if len(p) == 2:
        return p
    point, (a, b) = (p[0], p[1:]) if len(p) == 3 else ((p[2] + p[3]) / 2, p[:2])
    return [point, a + _unit(b - a) * ((point - a) / _unit(b - a)).real]


def _corner(dimension: Relation, p: list[complex]) -> tuple[complex, complex, complex]:
    """The vertex of an angle and the directions of its arms."""
    if len(p) == 2:
        return p[0], 1, _unit(p[1] - p[0])
    first, second = _unit(p[1] - p[0]) * (-1 if dimension.data[1] else 1), _unit(p[3] - p[2])
    sine = (second / first).imag
    vertex = p[2] - second * ((p[2] - p[0]) / first).imag / sine if abs(sine) > 0.02 else p[2]
    away = ((p[0] + p[1]) / 2 - vertex) / first + ((p[2] + p[3]) / 2 - vertex) / second
    return (vertex, first, second) if away.real >= 0 else (vertex, -first, -second)


def _bow(
    center: complex, radius: float, start: float, turn: float, share: float
) -> tuple[list[complex], complex]:
    points = arc_points(
        (center.real, center.imag), radius, start, turn, min(0.1, abs(turn) / 8) or 1
    )
    return [complex(*p) for p in points], center + cmath.rect(radius, start + share * turn)


def _text(dimension: Relation, value: float) -> str:
    text = RADIAL.get(dimension.kind, "") + f"{value:.6g}" + "°" * (dimension.kind in ANGULAR)
    if dimension.quantity is None:
        return f"({text})"
    if dimension.quantity.references:
        text = f"{dimension.quantity.text} = {text}"
    return text + " (broken)" * dimension.quantity.broken
