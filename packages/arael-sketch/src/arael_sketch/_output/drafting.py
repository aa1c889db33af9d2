"""A dimension as a draughtsman draws it: lines, arrowheads and a label that nothing crosses.

Points are complex numbers, and every size is a multiple of the height of the text.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from arael_sketch._constraints.dimensions import ANGULAR
from arael_sketch._document.curves import arc_points
from arael_sketch._output.annotations import RADIAL

State = dict[str, Any]

ARROW = 0.9
GAP = 0.4  # between text and a line, and between an extension line and the geometry
_TEXT_SHARE = 1 / 64  # of the longer side of the drawing
_ARROW_ANGLE = 0.26  # radians on either side: the 30 degrees of ISO 129
_LETTER_WIDTH = 0.62  # a little more than the digits of common sans-serif fonts
_MOST_LABELS = 300  # that are moved out of each other's way


class Label(NamedTuple):
    text: str
    center: complex
    direction: complex  # along the text

    def corners(self, height: float) -> list[complex]:
        half = complex(_LETTER_WIDTH * len(self.text) + GAP, 1 + GAP) * height / 2
        offsets = half, -half.conjugate(), -half, half.conjugate()
        return [self.center + self.direction * offset for offset in offsets]


class _Placement(NamedTuple):
    label: Label
    leader: list[complex]  # the line that leads to the label, if it needs one


@dataclass
class Figure:
    name: str
    broken: bool
    label: Label
    lines: list[list[complex]] = field(default_factory=list)
    arrowheads: list[list[complex]] = field(default_factory=list)


class Sheet(NamedTuple):
    """The figures of all dimensions, and a page that holds them with the geometry."""

    figures: list[Figure]
    text_height: float
    left: float
    top: float
    width: float
    height: float


def polyline(entity: State, step: float = 0.03) -> list[complex]:
    """Points along an entity; on a curve, every `step` radians."""
    if "radius" not in entity:
        return [complex(*entity[key]) for key in ("pos", "p1", "p2") if key in entity]
    turn = math.radians(entity.get("sweep", 360)) * (-1 if entity.get("clockwise") else 1)
    start = math.radians(entity.get("start_angle", -45))
    return [complex(*p) for p in arc_points(entity["center"], entity["radius"], start, turn, step)]


def lay_out(state: State, named: bool = False) -> Sheet:
    """With `named`, each label begins with the name of its dimension."""
    box = state["bounds"] or [0, 0, 1, 1]
    points = [complex(*box[:2]), complex(*box[2:])]
    for dimension in state["dimensions"].values():
        note = dimension["annotation"]
        points += [complex(*point) for point in (note["label"], *note["path"])]
    height = _TEXT_SHARE * (max(_box(points)[2:]) or 1)
    figures, choices = [], []
    for name, dimension in state["dimensions"].items():
        text = f"{name}: " * named + dimension["annotation"]["text"]
        figure = Figure(name, dimension["broken"], Label(text, 0, 1))
        draw = _leader if dimension["kind"] in RADIAL else _span
        choices.append(list(draw(figure, dimension, height)))
        figures.append(figure)
    _place_labels(figures, choices, [polyline(e, 0.1) for e in state["entities"].values()], height)
    for figure in figures:
        points += [*figure.label.corners(height), *(p for line in figure.lines for p in line)]
    left, top, width, depth = _box(points)
    margin = 2 * height
    return Sheet(
        figures, height, left - margin, top + margin, width + 2 * margin, depth + 2 * margin
    )


def _box(points: list[complex]) -> tuple[float, float, float, float]:
    xs, ys = [point.real for point in points], [point.imag for point in points]
    return min(xs), max(ys), max(xs) - min(xs), max(ys) - min(ys)


def _towards(a: complex, b: complex) -> complex:
    return (b - a) / abs(b - a) if a != b else 1


def _arrowhead(tip: complex, back: complex, height: float) -> list[complex]:
    barbs = (back * cmath.rect(ARROW * height, side * _ARROW_ANGLE) for side in (1, -1))
    return [tip, *(tip + barb for barb in barbs)]


def _leader(figure: Figure, dimension: State, height: float) -> Iterator[_Placement]:
    """An arrow on the rim and a shoulder before the text. Yields the places for the label."""
    note, text = dimension["annotation"], figure.label.text
    inner, rim = (complex(*point) for point in note["path"])
    back = _towards(inner, rim) * math.copysign(1, note["offset"])
    figure.arrowheads.append(_arrowhead(rim, back, height))
    outwards, half_width = math.copysign(1, back.real), _LETTER_WIDTH * len(text) / 2 + GAP
    for longer in (0, 1, -1, 2, -2, 3, 4, 6, 8, 10):
        knee = rim + back * max(abs(note["offset"]) + longer * height, 1.5 * ARROW * height)
        for side in (outwards, -outwards):
            shoulder = knee + side * 0.7 * height
            label = Label(text, shoulder + side * half_width * height, 1)
            yield _Placement(label, [rim, knee, shoulder])


def _span(figure: Figure, dimension: State, height: float) -> Iterator[_Placement]:
    """A line or a bow between two arrowheads. Yields the places for the label, best first."""
    note = dimension["annotation"]
    path, place = [complex(*point) for point in note["path"]], complex(*note["label"])
    figure.lines.append(path)
    for foot, end in ([complex(*point) for point in pair] for pair in note["extensions"]):
        if abs(end - foot) > GAP * height:
            overshoot = GAP * height * _towards(foot, end)
            figure.lines.append([foot + overshoot, end + overshoot])
    is_cramped = sum(abs(b - a) for a, b in pairwise(path)) < 3 * ARROW * height
    for tip, inner in ((path[0], path[1]), (path[-1], path[-2])):
        back = _towards(tip, inner) * (-1 if is_cramped else 1)
        figure.arrowheads.append(_arrowhead(tip, back, height))
        if is_cramped:
            figure.lines.append([tip, tip + 2 * ARROW * height * back])
    a, b = min(pairwise(path), key=lambda piece: abs(sum(piece) / 2 - place))
    along = _towards(a, b)
    along *= -1 if (along * cmath.rect(1, -0.01)).real < 0 else 1  # read from below or the right
    text, is_level = figure.label.text, dimension["kind"] in ANGULAR
    half_width, rise = (_LETTER_WIDTH * len(text) / 2 + GAP) * height, (0.5 + GAP) * height
    if is_level:  # the text of an angle stays horizontal, so its corners reach towards the bow
        rise = rise * abs(along.real) + half_width * abs(along.imag)
    for shift in (0, 1, -1, 2, -2, 3, -3, 4.5, -4.5, 6, -6):
        foot = place + along * shift * height
        nearest_end = min(path[0], path[-1], key=lambda end: abs(end - foot))
        is_beyond = abs(note["along"]) > 0.5 or (
            not is_level and max(abs(foot - path[0]), abs(foot - path[-1])) > abs(b - a)
        )
        for side in (1, -1):
            label = Label(text, foot + 1j * along * side * rise, 1 if is_level else along)
            yield _Placement(label, [nearest_end, foot] if is_beyond else [])


def _place_labels(
    figures: list[Figure],
    choices: list[list[_Placement]],
    curves: list[list[complex]],
    height: float,
) -> None:
    """Give each label the first of its places that the fewest lines and other labels cross."""

    def segments_of(strokes: list[list[complex]]) -> Any:
        return np.array([p for stroke in strokes for p in pairwise(stroke)], complex).reshape(-1, 2)

    def marks_of(placement: _Placement) -> Any:
        a, b, c, d = placement.label.corners(height)
        return segments_of([[a, b, c, d, a, c], placement.leader])

    fixed = segments_of([*curves, *(line for f in figures for line in f.lines + f.arrowheads)])
    chosen = [placements[0] for placements in choices]
    marks = list(map(marks_of, chosen))
    for k in range(len(figures) if len(figures) <= _MOST_LABELS else 0):
        others = np.vstack([fixed, *marks[:k], *marks[k + 1 :]])
        if _crossing(chosen[k].label, others, height):
            counts = [_crossing(placement.label, others, height) for placement in choices[k]]
            chosen[k] = choices[k][counts.index(min(counts))]
            marks[k] = marks_of(chosen[k])
    for figure, (label, leader) in zip(figures, chosen, strict=True):
        figure.label = label
        figure.lines += [leader] if leader else []


def _crossing(label: Label, segments: Any, height: float) -> int:
    """How many segments enter the label's box, by the separating axis theorem."""
    half = (label.corners(height)[0] - label.center) / label.direction
    a, b = ((segments - label.center) / label.direction).T
    middle, reach = (a + b) / 2, (b - a) / 2
    within_x = np.abs(middle.real) < half.real + np.abs(reach.real)
    within_y = np.abs(middle.imag) < half.imag + np.abs(reach.imag)
    across = np.abs((middle * reach.conj()).imag)
    passes = across <= half.real * np.abs(reach.imag) + half.imag * np.abs(reach.real)
    return int(np.count_nonzero(within_x & within_y & passes))
