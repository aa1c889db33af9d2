"""Reading the curves of a DXF file into a sketch."""

from __future__ import annotations

import io
import logging
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from arael_sketch._document.document import Document
from arael_sketch._document.records import UNITS, XY
from arael_sketch._editing import drawing
from arael_sketch._editing.inference import constrain_as_drawn
from arael_sketch._errors import SketchError

DXF_UNITS = {"in": 1, "mm": 4, "cm": 5, "m": 6}  # the codes of $INSUNITS
# In millimetres: feet, kilometres, mils, yards, microns and decimetres.
_OTHER_UNITS = {2: 304.8, 7: 1e6, 9: 0.0254, 10: 914.4, 13: 1e-3, 14: 100.0}
_BINARY = b"AutoCAD Binary DXF"
_MOST_ENTITIES = 100_000  # blocks within blocks can multiply without end
_DEEPEST_BLOCK = 16
_IN_PLANE = 1e-9


class Imported(NamedTuple):
    """What came of reading a DXF file."""

    entities: list[str]
    skipped: dict[str, int]
    """How many DXF entities of each type were left out."""


def read_dxf(doc: Document, data: bytes) -> Imported:
    """A sketch that is empty and has no unit takes the file's; any other converts from it."""
    code, shapes = _parsed(data)
    unit = next((name for name, known in DXF_UNITS.items() if known == code), None)
    if unit and not (doc.entities or doc.parameters or "unit" in doc.settings):
        doc.put("settings", "unit", unit)
    size = UNITS[unit] if unit else _OTHER_UNITS.get(code, UNITS[doc.unit])
    names, skipped = [], Counter[str]()
    for shape in shapes:
        doc.check_time()
        if (name := _add(doc, shape, size / UNITS[doc.unit])) is None:
            skipped[shape.dxftype()] += 1
            continue
        names.append(name)
        if shape.dxf.layer.upper() == "CONSTRUCTION":
            doc.put("entities", name, replace(doc.entities[name], construction=True))
    constrain_as_drawn(doc, names)
    return Imported(names, dict(skipped))


def _parsed(data: bytes) -> tuple[int, list[Any]]:
    from ezdxf import recover
    from ezdxf.document import Drawing
    from ezdxf.lldxf.tagger import binary_tags_loader

    logging.getLogger("ezdxf").addHandler(logging.NullHandler())
    try:
        if data.startswith(_BINARY):
            file = Drawing.load(binary_tags_loader(data))
        else:
            text = _as_plain_text(data)
            if not text.rstrip().rstrip(b"\x1a").rstrip().endswith(b"EOF"):
                raise ValueError("it does not end in EOF, so it may have been cut short")
            file = recover.read(io.BytesIO(text))[0]
        shapes = list(zip(_flattened(file.modelspace()), range(_MOST_ENTITIES + 1), strict=False))
    except Exception as error:  # ezdxf reports damage by exceptions of many classes
        raise SketchError(f"damaged or not a DXF file: {error}", "file") from None
    if not shapes:
        raise SketchError("it has nothing in its model space", "file")
    if len(shapes) > _MOST_ENTITIES:
        raise SketchError(f"it holds more than {_MOST_ENTITIES} entities", "file")
    # ezdxf gives a file without a header its own default, metres.
    return file.units if b"$INSUNITS" in data.replace(b"\0", b"") else 0, [s for s, _ in shapes]


def _as_plain_text(data: bytes) -> bytes:
    """Less what an editor may have added: a byte-order mark, wide characters, white space."""
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        data = data.decode("utf-16").encode()
    lines = data.removeprefix(b"\xef\xbb\xbf").splitlines()
    return b"".join(line.rstrip() + b"\n" for line in lines)


def _flattened(shapes: Iterable[Any], depth: int = 0) -> Iterator[Any]:
    """With blocks and polylines taken apart."""
    for shape in shapes:
        kind = shape.dxftype()
        if kind == "INSERT" and depth < _DEEPEST_BLOCK:
            for insert in shape.multi_insert() if shape.mcount > 1 else [shape]:
                yield from _flattened(insert.virtual_entities(), depth + 1)
        elif kind in ("LWPOLYLINE", "POLYLINE"):
            yield from shape.virtual_entities()
        else:
            yield shape


def _add(doc: Document, shape: Any, scale: float) -> str | None:
    """None for other types, and for curves that are out of the plane or have no size."""

    def place(point: Any) -> XY:
        return scale * point.x, scale * point.y

    kind, given = shape.dxftype(), shape.dxf
    try:
        if kind == "LINE":
            return drawing.line(doc, place(given.start), place(given.end), connect=True)
        if kind not in ("ARC", "CIRCLE") or abs(given.extrusion.normalize().z) < 1 - _IN_PLANE:
            return None
        sweep = (given.end_angle - given.start_angle) % 360 if kind == "ARC" else 0
        if kind == "CIRCLE" or (math.isclose(sweep, 0) and given.start_angle != given.end_angle):
            center = place(shape.ocs().to_wcs(given.center))
            return drawing.create(doc, "circle", [*center, scale * abs(given.radius)]).name
        # These are in world coordinates, so an arc that was mirrored runs the right way.
        angles = (given.start_angle + share * sweep for share in (0, 1, 0.5))
        start, end, middle = map(place, shape.vertices(angles))
        return drawing.arc(doc, start, end, middle, connect=True)
    except SketchError as error:
        if error.reason == "limit":
            raise
        return None
