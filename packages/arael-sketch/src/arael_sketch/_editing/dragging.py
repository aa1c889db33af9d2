"""What a drag pulls: the points of a handle, or a radius."""

from __future__ import annotations

from arael_sketch._document import plane
from arael_sketch._document.document import Document
from arael_sketch._document.records import XY
from arael_sketch._editing.bending import drag_bending
from arael_sketch._editing.drawing import coordinates
from arael_sketch._errors import SketchError
from arael_sketch._solver.drag import drag


def drag_by(doc: Document, handle: str, shift: XY) -> None:
    slots = doc.slots([handle])
    targets = [value for slot in slots for value in plane.shifted(doc.position(slot), shift)]
    drag_bending(doc, [i for slot in slots for i in slot], coordinates(targets))


def drag_radius(doc: Document, arc: str, radius: float) -> None:
    if not (entity := doc.entity(arc)).is_round:
        raise SketchError(f"expected an arc or a circle, got {arc}")
    if not radius > 0:
        raise SketchError(f"a radius must be positive, got {radius:g}")
    drag(doc, [entity.radius], coordinates([radius]))
