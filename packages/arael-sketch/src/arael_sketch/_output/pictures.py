"""SVG and PNG, each drawn from `Sketch.state()`."""

from __future__ import annotations

import cmath
import io
import math
from itertools import pairwise
from typing import Any
from xml.etree import ElementTree

from arael_sketch._document.records import UNITS, XY
from arael_sketch._output.annotations import RADIAL
from arael_sketch._output.drafting import State, lay_out, polyline

DASHES = {"solid": (), "dashed": (8, 5), "dashdot": (10, 4, 2, 4)}  # in thousandths of the size
_FIXED, _FREE, _CONSTRUCTION, _NOTE, _BROKEN = "#111111", "#1a5fd0", "#999999", "#2a7d4f", "#c62828"
_FONT_SIZE = 16
_PIXELS = 1000  # on the longer side of a PNG, which is drawn at twice that for smooth edges
_MOST_NAMED = 200  # entities in a PNG


def line_style(entity: State) -> str:
    plain_construction = entity["construction"] and entity["style"] == "solid"
    return "dashed" if plain_construction else str(entity["style"])


def svg(state: State) -> bytes:
    """At true size, in the sketch's own coordinates with y negated."""
    sheet, unit = lay_out(state), state["unit"]
    thin = max(sheet.width, sheet.height) / 1000

    def add(parent: ElementTree.Element, tag: str, **values: Any) -> ElementTree.Element:
        spelled = {
            key.replace("_", "-"): _spell(value) for key, value in values.items() if value != ""
        }
        return ElementTree.SubElement(parent, tag, spelled)

    page = ElementTree.Element("svg", xmlns="http://www.w3.org/2000/svg")
    page.set("viewBox", _spell([sheet.left, -sheet.top, sheet.width, sheet.height]))
    scale, suffix = (UNITS[unit], "mm") if unit == "m" else (1, unit)  # SVG knows no metres
    page.set("width", _spell(scale * sheet.width) + suffix)
    page.set("height", _spell(scale * sheet.height) + suffix)
    shapes = add(page, "g", fill="none", stroke_width=2 * thin, stroke_linecap="round")
    for name, e in state["entities"].items():
        colour = _CONSTRUCTION if e["construction"] else _FIXED
        dashes = _spell([thin * dash for dash in DASHES[line_style(e)]])
        common = {"id": name, "stroke": colour, "stroke_dasharray": dashes}
        if e["kind"] == "line":
            (x1, y1), (x2, y2) = e["p1"], e["p2"]
            add(shapes, "line", x1=x1, y1=-y1, x2=x2, y2=-y2, **common)
        elif e["kind"] == "arc":
            flags = [0, int(e["sweep"] > 180), int(e["clockwise"])]
            path = ["M", complex(*e["start"]), "A", e["radius"], e["radius"], *flags]
            add(shapes, "path", d=[*path, complex(*e["end"])], **common)
        else:
            x, y = e.get("center") or e["pos"]
            fill = colour if e["kind"] == "point" else ""
            add(shapes, "circle", cx=x, cy=-y, r=e.get("radius", 2 * thin), fill=fill, **common)
    for figure in sheet.figures:
        colour, (text, center, direction) = _BROKEN if figure.broken else _NOTE, figure.label
        group = add(page, "g", id=figure.name, fill=colour, font_family="sans-serif")
        for line in figure.lines:
            add(group, "polyline", points=line, fill="none", stroke=colour, stroke_width=thin)
        for arrowhead in figure.arrowheads:
            add(group, "polygon", points=arrowhead)
        # Viewers mishandle tiny and huge font sizes, so the text is scaled instead.
        turn, size = -math.degrees(cmath.phase(direction)), sheet.text_height / _FONT_SIZE
        place = f"translate({_spell(center)}) rotate({_spell(turn)}) scale({_spell(size)})"
        font = {"font_size": _FONT_SIZE, "text_anchor": "middle"}
        add(group, "text", transform=place, y=0.35 * _FONT_SIZE, **font).text = text
    ElementTree.indent(page)
    return bytes(ElementTree.tostring(page, "utf-8", xml_declaration=True))


def _spell(value: Any) -> str:
    if isinstance(value, complex):
        value = [value.real, -value.imag]
    if isinstance(value, list):
        return " ".join(map(_spell, value))
    return value if isinstance(value, str) else f"{value + 0:.12g}"


def png(state: State) -> bytes:
    """With names, and with what can still move in blue."""
    from PIL import Image, ImageDraw, ImageFont

    sheet = lay_out(state, named=True)
    scale = 2 * _PIXELS / max(sheet.width, sheet.height)
    image = Image.new("RGB", (round(sheet.width * scale), round(sheet.height * scale)), "white")
    draw, font = ImageDraw.Draw(image), ImageFont.load_default(max(8, sheet.text_height * scale))

    def pixels(points: list[complex]) -> list[XY]:
        return [((p.real - sheet.left) * scale, (sheet.top - p.imag) * scale) for p in points]

    for name, e in state["entities"].items():
        colour = _CONSTRUCTION if e["construction"] else _FREE if e["movable"] else _FIXED
        points = pixels(polyline(e))
        for piece in _dashed(points, DASHES[line_style(e)]):
            draw.line(piece, colour, 4, "curve")
        for x, y in (points[0], points[-1]) if e["kind"] != "circle" else ():
            draw.ellipse((x - 6, y - 6, x + 6, y + 6), colour)
        a, b = points[(len(points) - 1) // 2], points[len(points) // 2]
        if len(state["entities"]) <= _MOST_NAMED:
            at = (a[0] + b[0]) / 2 + 8, (a[1] + b[1]) / 2 - 8
            draw.text(at, name, colour, font, "lb", stroke_width=4, stroke_fill="white")
    for figure in sheet.figures:
        colour, (text, center, direction) = _BROKEN if figure.broken else _NOTE, figure.label
        for line in figure.lines:
            draw.line(pixels(line), colour, 2)
        for arrowhead in figure.arrowheads:
            draw.polygon(pixels(arrowhead), colour)
        stamp = _lettering(text[:80], font, sheet.text_height * scale)
        stamp = stamp.rotate(math.degrees(cmath.phase(direction)), Image.Resampling.BICUBIC, True)
        ((x, y),) = pixels([center])
        image.paste(colour, (round(x - stamp.width / 2), round(y - stamp.height / 2)), stamp)
    stream = io.BytesIO()
    image.reduce(2).save(stream, "PNG")
    return stream.getvalue()


def _lettering(text: str, font: Any, height: float) -> Any:
    """A mask with the text. Pillow's font lacks the diameter sign, so an O is struck through."""
    from PIL import Image, ImageDraw

    plain = text.replace(RADIAL["diameter"], "O")
    mask = Image.new("L", (int(font.getlength(plain)) + 4, int(2 * height) + 4))
    draw = ImageDraw.Draw(mask)
    draw.text((2, mask.height / 2), plain, 255, font, "lm")
    if (place := text.find(RADIAL["diameter"])) >= 0:
        left, right = (2 + font.getlength(plain[:end]) for end in (place, place + 1))
        slash = left, (mask.height + height) / 2, right, (mask.height - height) / 2
        draw.line(slash, 255, max(1, round(height / 12)))
    return mask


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
