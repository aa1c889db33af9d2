"""Edits that change how a sketch is drawn, and no equation."""

from __future__ import annotations

from dataclasses import replace

from arael_sketch._document.document import Document
from arael_sketch._document.records import STYLES
from arael_sketch._editing.drawing import coordinates
from arael_sketch._errors import SketchError


def set_style(doc: Document, entity: str, style: str | None, construction: bool | None) -> None:
    old = doc.editable(entity)
    if style not in (*STYLES, None):
        raise SketchError(f"the style must be one of {', '.join(STYLES)}, got {style!r}")
    construction = old.construction if construction is None else construction
    doc.put("entities", entity, replace(old, style=style or old.style, construction=construction))


def place_dimension(doc: Document, name: str, offset: float | None, along: float | None) -> None:
    new = doc.dimension(name)
    if offset is not None:
        new = replace(new, offset=coordinates([offset])[0])
    if along is not None:
        new = replace(new, along=coordinates([along])[0])
    doc.put("relations", name, new)
