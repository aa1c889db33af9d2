"""Copies that stay equal to their originals, and evenly spaced."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from functools import partial

from arael_sketch._constraints.geometric import record
from arael_sketch._document import plane
from arael_sketch._document.document import Document
from arael_sketch._document.records import XY, Entity
from arael_sketch._editing.drawing import copy_of, mapped
from arael_sketch._errors import SketchError

_MOST_COPIES = 10_000  # entities, in one pattern


def circular(doc: Document, names: Sequence[str], center: str, count: int) -> list[str]:
    """Spread over a full turn. The copies add no degree of freedom."""
    originals, pivot, copies = _originals(doc, names, count), doc.position(center), []
    for k in range(1, count):
        angle = math.tau * k / count
        for original in originals:
            values = mapped(doc, original, partial(_turned, pivot, angle))
            copies.append(copy_of(doc, original, values, original.sense).name)
            record(doc, "rotated", (original.name, copies[-1], center), (angle,))
    return copies


def linear(doc: Document, names: Sequence[str], step: XY, count: int) -> list[str]:
    """The first copy of the first entity sets the step, which adds two degrees of freedom."""
    originals, copies = _originals(doc, names, count), []
    if not any(step):
        raise SketchError("the step of a pattern must not be 0,0")
    for k in range(1, count):
        for original in originals:
            values = mapped(doc, original, partial(plane.shifted, direction=step, amount=k))
            copies.append(copy_of(doc, original, values, original.sense))
            if len(copies) > 1 or original.kind != "point":
                guides = originals[0].points[0], copies[0].points[0]
                record(doc, "shifted", (original.name, copies[-1].name, *guides), (float(k),))
    return [copy.name for copy in copies]


def _originals(doc: Document, names: Sequence[str], count: int) -> list[Entity]:
    originals = list(map(doc.editable, dict.fromkeys(names)))
    if not originals or count < 2:
        raise SketchError("a pattern needs an entity, and a count of at least 2")
    if len(originals) * (count - 1) > _MOST_COPIES:
        raise SketchError(f"a pattern may add {_MOST_COPIES} entities at most", "limit")
    return originals


def _turned(center: XY, angle: float, point: XY) -> XY:
    arm = complex(*plane.minus(point, center)) * cmath.rect(1, angle)
    return center[0] + arm.real, center[1] + arm.imag
