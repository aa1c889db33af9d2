"""DXF with units, layers and DIMENSION entities, from `Sketch.state()`.

A DIMENSION holds the points that define it, from which a CAD program measures and redraws it, and
a block with its picture, which a viewer shows. The picture is the one that the other formats have.
"""

from __future__ import annotations

import cmath
import io
import math
from typing import Any

from arael_sketch._constraints.dimensions import ANGULAR
from arael_sketch._document.records import XY
from arael_sketch._output.annotations import RADIAL
from arael_sketch._output.drafting import ARROW, GAP, Figure, State, lay_out
from arael_sketch._output.dxf_import import DXF_UNITS
from arael_sketch._output.pictures import DASHES, line_style

_STYLE = "SKETCH"
_CAP_HEIGHT = 0.72  # of the font size; DXF measures text by its capitals
_LINEAR, _DIAMETER, _RADIUS, _ANGLE = 0, 3, 4, 5  # the types of DIMENSION
_OWN_BLOCK, _TEXT_PLACED = 32, 128  # flags beside the type
_MIDDLE_CENTER = 5  # an attachment point


def dxf(state: State) -> bytes:
    """Geometry is on layer 0; construction geometry and dimensions have layers of their own."""
    from ezdxf.filemanagement import new

    sheet, drawing = lay_out(state), new("R2010", units=DXF_UNITS[state["unit"]])
    drawing.layers.add("CONSTRUCTION", color=8)
    drawing.layers.add("DIMENSIONS", color=3)
    thin, height = max(sheet.width, sheet.height) / 1000, sheet.text_height
    for style in ("dashed", "dashdot"):
        pattern = [thin * dash * (-1) ** k for k, dash in enumerate(DASHES[style])]
        drawing.linetypes.add(style.upper(), [sum(map(abs, pattern)), *pattern])
    sizes = dict.fromkeys(["dimgap", "dimexo", "dimexe"], GAP * height)
    sizes |= {"dimtxt": _CAP_HEIGHT * height, "dimasz": ARROW * height}
    # Text above the line, and up to four decimals after a point without trailing zeros.
    numbers = {"dimtad": 1, "dimdec": 4, "dimadec": 4, "dimzin": 8, "dimazin": 2, "dimdsep": 46}
    drawing.dimstyles.new(_STYLE, sizes | numbers)
    space = drawing.modelspace()
    for entity in state["entities"].values():
        _add_entity(space, entity)
    for figure in sheet.figures:
        block = drawing.blocks.new_anonymous_block("D")
        _draw(block, figure, height)
        definition = _definition(state["dimensions"][figure.name])
        definition["dimtype"] |= _OWN_BLOCK | _TEXT_PLACED
        label = {"text_midpoint": _xy(figure.label.center), "attachment_point": _MIDDLE_CENTER}
        common = {"layer": "DIMENSIONS", "dimstyle": _STYLE, "geometry": block.name}
        space.new_entity("DIMENSION", definition | label | common)
    middle = sheet.left + sheet.width / 2, sheet.top - sheet.height / 2
    drawing.set_modelspace_vport(max(sheet.width, sheet.height), middle)
    stream = io.StringIO()
    drawing.write(stream)
    return bytes(drawing.encode(stream.getvalue()))


def _xy(point: complex) -> XY:
    return point.real, point.imag


def _add_entity(space: Any, e: State) -> None:
    common = {"layer": "CONSTRUCTION" if e["construction"] else "0"}
    common["linetype"] = line_style(e).upper().replace("SOLID", "BYLAYER")
    if e["kind"] == "point":
        space.add_point(e["pos"], dxfattribs=common)
    elif e["kind"] == "line":
        space.add_line(e["p1"], e["p2"], dxfattribs=common)
    elif e["kind"] == "circle":
        space.add_circle(e["center"], e["radius"], dxfattribs=common)
    else:
        start = e["start_angle"] - e["sweep"] * e["clockwise"]  # a DXF arc is counter-clockwise
        ends = start % 360, (start + e["sweep"]) % 360
        space.add_arc(e["center"], e["radius"], *ends, dxfattribs=common)


def _draw(block: Any, figure: Figure, height: float) -> None:
    for line in figure.lines:
        block.add_lwpolyline(map(_xy, line), format="xy")
    for arrowhead in figure.arrowheads:
        block.add_solid(list(map(_xy, arrowhead)))
    text, center, direction = figure.label
    placement = {"insert": _xy(center), "rotation": math.degrees(cmath.phase(direction))}
    font = {"char_height": _CAP_HEIGHT * height, "attachment_point": _MIDDLE_CENTER}
    # A bare caret starts a control character.
    block.add_mtext(text.replace("^", "^ "), dxfattribs=placement | font)


def _definition(dimension: State) -> dict[str, Any]:
    """The type and the definition points. `<>` in the text stands for the measurement."""
    kind, note = dimension["kind"], dimension["annotation"]
    path = note["path"]
    found: dict[str, Any] = {"text": "(<>)" if dimension["derived"] else "<>"}
    found["actual_measurement"] = abs(dimension["value"])
    if kind in RADIAL:
        found["dimtype"] = _RADIUS if kind == "radius" else _DIAMETER
        return found | {"defpoint": path[0], "defpoint4": path[1]}
    if kind in ANGULAR:
        found["actual_measurement"] = math.radians(found["actual_measurement"])
        vertex, first, second = (complex(*p) for p in (note["center"], path[0], path[1]))
        ends = path if ((second - vertex) * (first - vertex).conjugate()).imag >= 0 else path[::-1]
        arms = {"defpoint2": ends[0], "defpoint3": ends[-1], "defpoint4": note["center"]}
        on_arc = path[len(path) // 2]
        return found | arms | {"dimtype": _ANGLE, "defpoint": on_arc}
    (first, _), (second, _) = note["extensions"]
    slope = math.degrees(cmath.phase(complex(*path[1]) - complex(*path[0]))) % 180
    feet = {"defpoint2": first, "defpoint3": second}
    return found | feet | {"dimtype": _LINEAR, "defpoint": path[1], "angle": slope}
