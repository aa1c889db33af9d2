"""Where curves cross. Points are complex numbers here."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

from arael_sketch._document.curves import angles
from arael_sketch._document.document import Document
from arael_sketch._document.records import XY, Entity

_TOUCH = 1e-9  # of the sizes involved: curves this near to each other touch
_PARALLEL = 1e-12  # the sine of the angle


class Track(NamedTuple):
    """A curve by distance from its start, continued to a whole line or circle.

    A line runs from `origin` along `axis`. A circle has its centre at `origin` and starts in the
    direction `axis`.
    """

    origin: complex
    axis: complex
    length: float
    radius: float = 0.0
    sense: float = 1.0

    @classmethod
    def of(cls, doc: Document, entity: Entity) -> Track:
        first, *others = (complex(*point) for point in doc.positions(entity.name))
        if not entity.is_round:
            length = abs(others[0] - first)
            return cls(first, (others[0] - first) / length, length)
        (start, turn), radius = angles(doc, entity), float(doc.x[entity.radius])
        return cls(first, cmath.rect(1, start), abs(turn) * radius, radius, entity.sense)

    @property
    def period(self) -> float:
        return math.tau * self.radius

    @property
    def slack(self) -> float:
        """Places within it count as one."""
        return 100 * _TOUCH * self.length + 1e-13 * abs(self.origin)

    def point(self, distance: float) -> XY:
        arm = (
            cmath.rect(self.radius, self.sense * distance / self.radius)
            if self.radius
            else distance
        )
        point = self.origin + self.axis * arm
        return point.real, point.imag

    def distance_along(self, point: complex) -> float:
        """Of the nearest place. On a circle, the part beyond the ends is shared between them."""
        local = (point - self.origin) / self.axis
        if not self.radius:
            return local.real
        gap = (self.period - self.length) / 2
        return (self.sense * cmath.phase(local) * self.radius + gap) % self.period - gap

    def covers(self, point: complex) -> bool:
        return -self.slack <= self.distance_along(point) <= self.length + self.slack


class Crossing(NamedTuple):
    distance: float  # along the curve that is crossed
    cutter: str


def crossings(doc: Document, entity: Entity) -> list[Crossing]:
    """Where other curves meet the whole line or circle of `entity`, in order."""
    track, found = Track.of(doc, entity), []
    for other in doc.entities.values():
        if other.kind != "point" and other.name != entity.name:
            cutter = Track.of(doc, other)
            points = filter(cutter.covers, _intersections(track, cutter))
            found += [Crossing(track.distance_along(point), other.name) for point in points]
    return sorted(found)


def _intersections(a: Track, b: Track) -> list[complex]:
    if a.radius and b.radius:
        apart = abs(b.origin - a.origin)
        if apart <= _TOUCH * a.radius:
            return []
        # Both crossings lie on the radical line, at a right angle to the line of the centres.
        towards = (b.origin - a.origin) / apart
        along = (apart**2 + a.radius**2 - b.radius**2) / (2 * apart)
        return _through_circle(a.origin + along * towards, 1j * towards, a)
    if a.radius or b.radius:
        line, circle = (b, a) if a.radius else (a, b)
        return _through_circle(line.origin, line.axis, circle)
    sine = (a.axis / b.axis).imag
    if abs(sine) < _PARALLEL:
        return []
    return [a.origin + a.axis * ((b.origin - a.origin) / b.axis).imag / sine]


def _through_circle(origin: complex, axis: complex, circle: Track) -> list[complex]:
    local = (circle.origin - origin) / axis
    foot, depth = origin + axis * local.real, circle.radius - abs(local.imag)
    if abs(depth) <= _TOUCH * circle.radius:
        return [foot]
    if depth < 0:
        return []
    half_chord = math.sqrt(depth * (circle.radius + abs(local.imag)))
    return [foot - axis * half_chord, foot + axis * half_chord]
