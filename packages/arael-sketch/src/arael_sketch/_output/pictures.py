"""SVG, DXF and PNG, each drawn from `Sketch.state()`."""

from __future__ import annotations

import io
import math
from itertools import pairwise
from typing import Any
from xml.etree import ElementTree

from arael_sketch._document.curves import arc_points
from arael_sketch._document.records import XY

State = dict[str, Any]

_DASHES = {"solid": (), "dashed": (8, 5), "dashdot": (10, 4, 2, 4)}  # in thousandths of the size
_FIXED, _FREE, _CONSTRUCTION, _NOTE, _BROKEN = "#111111", "#1a5fd0", "#999999", "#2a7d4f", "#c62828"


def _frame(state: State) -> tuple[float, float, float, float]:
    """Left, top, width and height of a page that holds the geometry and its annotations."""
    box = state["bounds"] or [0, 0, 1, 1]
    points = [box[:2], box[2:]]
    for dimension in state["dimensions"].values():
        points += [dimension["annotation"]["label"], *dimension["annotation"]["path"]]
    (left, right), (bottom, top) = ((min(axis), max(axis)) for axis in zip(*points, strict=True))
    margin = 0.1 * (max(right - left, top - bottom) or 1)
    return left - margin, top + margin, right - left + 2 * margin, top - bottom + 2 * margin


def _dashes(entity: State) -> str:
    plain_construction = entity["construction"] and entity["style"] == "solid"
    return "dashed" if plain_construction else str(entity["style"])


def _notes(state: State) -> list[tuple[str, str, list[Any], State]]:
    """For each dimension its name, colour, polylines and annotation."""
    return [
        (name, _BROKEN if d["broken"] else _NOTE, [note["path"], *note["extensions"]], note)
        for name, d in state["dimensions"].items()
        for note in [d["annotation"]]
    ]


def svg(state: State) -> bytes:
    """In the sketch's own units, with y negated."""
    left, top, width, height = _frame(state)
    unit = max(width, height) / 1000

    def add(parent: ElementTree.Element, tag: str, **values: Any) -> ElementTree.Element:
        spelled = {
            key.replace("_", "-"): _spell(value) for key, value in values.items() if value != ""
        }
        return ElementTree.SubElement(parent, tag, spelled)

    def flipped(*points: XY) -> list[float]:
        return [value for x, y in points for value in (x, -y)]

    page = ElementTree.Element("svg", xmlns="http://www.w3.org/2000/svg")
    page.set("viewBox", _spell([left, -top, width, height]))
    page.attrib |= {"width": f"{width / unit:.0f}", "height": f"{height / unit:.0f}"}
    shapes = add(page, "g", fill="none", stroke_width=2 * unit, stroke_linecap="round")
    for name, e in state["entities"].items():
        colour = _CONSTRUCTION if e["construction"] else _FIXED
        dashes = _spell([unit * dash for dash in _DASHES[_dashes(e)]])
        common = {"id": name, "stroke": colour, "stroke_dasharray": dashes}
        if e["kind"] == "line":
            x1, y1, x2, y2 = flipped(e["p1"], e["p2"])
            add(shapes, "line", x1=x1, y1=y1, x2=x2, y2=y2, **common)
        elif e["kind"] == "arc":
            flags = [0, int(e["sweep"] > 180), int(e["clockwise"])]
            path = ["M", *flipped(e["start"]), "A", e["radius"], e["radius"], *flags]
            add(shapes, "path", d=[*path, *flipped(e["end"])], **common)
        else:
            x, y = flipped(e.get("center") or e["pos"])
            fill = colour if e["kind"] == "point" else ""
            add(shapes, "circle", cx=x, cy=y, r=e.get("radius", 2 * unit), fill=fill, **common)
    for name, colour, lines, note in _notes(state):
        group = add(page, "g", id=name, fill=colour, font_family="sans-serif", text_anchor="middle")
        for line in lines:
            add(
                group,
                "polyline",
                points=flipped(*line),
                fill="none",
                stroke=colour,
                stroke_width=unit,
            )
        # Viewers mishandle tiny and huge font sizes, so the text is scaled instead.
        place = f"translate({_spell(flipped(note['label']))}) scale({_spell(unit)})"
        add(group, "text", transform=place, y=-5, font_size=16).text = note["text"]
    ElementTree.indent(page)
    return bytes(ElementTree.tostring(page, "utf-8", xml_declaration=True))


def _spell(value: Any) -> str:
    if isinstance(value, list):
        return " ".join(map(_spell, value))
    return value if isinstance(value, str) else f"{value + 0:.12g}"


def dxf(state: State) -> bytes:
    """Geometry is on layer 0; construction geometry and dimensions have layers of their own."""
    from ezdxf.filemanagement import new

    drawing, unit = new("R2010", units=0), max(_frame(state)[2:]) / 1000
    drawing.layers.add("CONSTRUCTION", color=8)
    drawing.layers.add("DIMENSIONS", color=3)
    for style in ("dashed", "dashdot"):
        pattern = [unit * dash * (-1) ** k for k, dash in enumerate(_DASHES[style])]
        drawing.linetypes.add(style.upper(), [sum(map(abs, pattern)), *pattern])
    space = drawing.modelspace()
    for e in state["entities"].values():
        common = {"layer": "CONSTRUCTION" if e["construction"] else "0"}
        common["linetype"] = _dashes(e).upper().replace("SOLID", "BYLAYER")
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
    for _, _, lines, note in _notes(state):
        for line in lines:
            space.add_lwpolyline(line, dxfattribs={"layer": "DIMENSIONS"})
        text = note["text"].replace("^", "^ ")  # a bare caret starts a control character
        space.add_text(
            text, height=14 * unit, dxfattribs={"layer": "DIMENSIONS", "insert": note["label"]}
        )
    stream = io.StringIO()
    drawing.write(stream)
    return bytes(drawing.encode(stream.getvalue()))


def png(state: State) -> bytes:
    """With names, and with what can still move in blue."""
    from PIL import Image, ImageDraw, ImageFont

    left, top, width, height = _frame(state)
    scale = 2000 / max(width, height)  # drawn at twice the size, for smooth edges
    image = Image.new("RGB", (round(width * scale), round(height * scale)), "white")
    draw, font = ImageDraw.Draw(image), ImageFont.load_default(28)

    def pixel(point: XY) -> XY:
        return (point[0] - left) * scale, (top - point[1]) * scale

    def write(at: XY, text: str, colour: str, anchor: str) -> None:
        draw.text(at, text[:80], colour, font, anchor, stroke_width=4, stroke_fill="white")

    for name, e in state["entities"].items():
        colour = _CONSTRUCTION if e["construction"] else _FREE if e["movable"] else _FIXED
        marks = [pixel(e[key]) for key in ("pos", "p1", "p2", "start", "end") if key in e]
        points = marks
        if "radius" in e:
            turn = math.radians(e.get("sweep", 360)) * (-1 if e.get("clockwise") else 1)
            start = math.radians(e.get("start_angle", -45))
            points = list(map(pixel, arc_points(e["center"], e["radius"], start, turn, 0.03)))
        for piece in _dashed(points, _DASHES[_dashes(e)]):
            draw.line(piece, colour, 4, "curve")
        for x, y in marks:
            draw.ellipse((x - 6, y - 6, x + 6, y + 6), colour)
        a, b = points[(len(points) - 1) // 2], points[len(points) // 2]
        if len(state["entities"]) <= 200:
            write(((a[0] + b[0]) / 2 + 8, (a[1] + b[1]) / 2 - 8), name, colour, "lb")
    for name, colour, lines, note in _notes(state):
        for line in lines:
            draw.line(list(map(pixel, line)), colour, 2)
        write(pixel(note["label"]), f"{name}: {note['text']}", colour, "md")
    stream = io.BytesIO()
    image.reduce(2).save(stream, "PNG")
    return stream.getvalue()


def _dashed(points: list[XY], dashes: tuple[int, ...]) -> list[list[XY]]:
    if not dashes:
        return [points]
    pieces, phase, remaining = [], 0, 2.0 * dashes[0]
    for start, end in pairwise(complex(*point) for point in points):
        while (length := abs(end - start)) > 1e-6:
            stride = min(length, remaining)
            stop = start + (end - start) * stride / length
            if phase % 2 == 0:
                pieces.append([(start.real, start.imag), (stop.real, stop.imag)])
            start, remaining = stop, remaining - stride
            if remaining <= 0:
                phase += 1
                remaining = 2.0 * dashes[phase % len(dashes)]
    return pieces
