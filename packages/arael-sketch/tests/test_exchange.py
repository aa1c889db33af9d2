"""Drawings for a workshop, and DXF files from elsewhere."""

import io
import math
import re
from xml.etree import ElementTree

import ezdxf
import numpy as np
import pytest

from arael_sketch import Sketch, SketchError

PART = """add_rect 0,0 60,30 hv; length L0 60; dim_pos d0 at 30,-8; fillet L0 L1 5; chamfer L2 L3 4
add_circle 20,15 4; diameter A1 8 at 27,22; distance L3 A1 derived; sweep A0 derived
add_line 30,0 45,20; constr L5; angle L0 L5 derived at 40,4; xangle L5 derived at 52,9
hdistance L5.p1 L5.p2 derived at 38,36; vdistance origin A1.center 15 at -7,7"""


def read(data):
    return ezdxf.read(io.StringIO(data.decode()))


def test_a_cad_program_measures_each_dimension_as_the_sketch_does(build):
    sketch = build(PART).sketch
    drawing = read(sketch.render("dxf"))
    values = [d["value"] for d in sketch.state()["dimensions"].values()]
    dimensions = drawing.modelspace().query("DIMENSION[layer=='DIMENSIONS']")
    assert [d.get_measurement() for d in dimensions] == pytest.approx(values)
    assert not drawing.audit().has_errors
    assert all(d.get_geometry_block().query("SOLID") for d in dimensions)


@pytest.mark.parametrize(("unit", "code", "mm"), [("mm", 4, 1), ("in", 1, 25.4), ("m", 6, 1000)])
def test_exports_have_true_size(build, unit, code, mm):
    sketch = build(f"units {unit}; {PART}").sketch
    page = ElementTree.fromstring(sketch.render("svg"))
    width, suffix = re.fullmatch(r"([\d.]+)(mm|in)", page.get("width")).groups()
    span = float(page.get("viewBox").split()[2])
    assert float(width) * {"mm": 1, "in": 25.4}[suffix] / span == pytest.approx(mm)
    assert read(sketch.render("dxf")).units == code


def test_dimensions_have_arrowheads_and_no_line_crosses_their_text(build):
    page = ElementTree.fromstring(build(PART).sketch.render("svg"))
    strokes = [[e.get(k) for k in ("x1", "y1", "x2", "y2")] for e in page.findall(".//{*}line")]
    strokes += [e.get("points").split() for e in page.findall(".//{*}polyline")]
    strokes = [np.array(stroke, float).view(complex) for stroke in strokes]
    ink = np.concatenate([np.linspace(s[:-1], s[1:], 200).ravel() for s in strokes])
    for group in page.findall("{*}g[@id]"):
        text = group.find("{*}text")
        assert len(group.findall("{*}polygon")) == (1 if text.text[0] in "RØ" else 2)
        x, y, turn, scale = map(float, re.findall(r"-?[\d.]+(?:e-?\d+)?", text.get("transform")))
        local = (ink - complex(x, y)) / scale / np.exp(1j * math.radians(turn))
        assert not np.any((abs(local.real) < 4.5 * len(text.text)) & (abs(local.imag) < 7))


def test_geometry_alone_is_exported_for_cutting(build, tmp_path):
    build(f"{PART}\nexport {tmp_path}/a b.dxf geometry; export '{tmp_path}/a.svg' geometry")
    kinds = [shape.dxftype() for shape in ezdxf.readfile(tmp_path / "a b.dxf").modelspace()]
    assert sorted(kinds) == ["ARC", "CIRCLE", *["LINE"] * 5]
    assert "text" not in (tmp_path / "a.svg").read_text()


def foreign():
    """In inches: a plate with one round corner, and a slot that was inserted as a mirror image."""
    drawing = ezdxf.new(units=1)
    space, slot = drawing.modelspace(), drawing.blocks.new("SLOT")
    corners = [(0, 0, 0), (4, 0.00001, 0), (4, 1, math.tan(math.pi / 8)), (3, 2, 0), (0, 2, 0)]
    space.add_lwpolyline(corners, "xyb", close=True)
    slot.add_polyline2d([(0, 0, 0), (1, 0, 1), (1, 0.5, 0), (0, 0.5, 1)], "xyb", close=True)
    space.add_blockref("SLOT", (2, 0.5), {"xscale": -1})
    space.add_circle((-3, 1), 0.25, {"extrusion": (0, 0, -1)})
    space.add_text("note")
    space.add_spline([(0, 0), (1, 1), (2, 0), (3, 1)])
    space.add_line((9, 9), (9, 9))
    return drawing


@pytest.mark.parametrize("form", ["plain", "binary", "crlf", "bom"])
def test_a_dxf_is_joined_and_constrained_as_it_was_drawn(build, tmp_path, form):
    path = tmp_path / "in.dxf"
    foreign().saveas(path, fmt="bin" if form == "binary" else "asc")
    if form in ("crlf", "bom"):
        path.write_bytes(
            b"\xef\xbb\xbf" * (form == "bom") + path.read_bytes().replace(b"\n", b" \r\n")
        )
    bench = build("units mm")
    reply = bench.run(f"import {path}")
    assert reply.count("Warning") == 1
    assert "skipped 3 that a sketch cannot hold: 1 LINE, 1 SPLINE, 1 TEXT" in reply
    expected = {"A0.center": (3, 1), "A1.center": (1, 0.75), "A3.center": (3, 1)}
    bench.check({f"{name} / 25.4": value for name, value in expected.items()}, 1e-4)
    assert bench["arc_point(A1, 180).x"] < bench["A1.start.x"]
    sketch = bench.sketch
    assert (sketch.dof, sketch.cost < 1e-18) == (5 + 4 + 3, True)
    for name in sketch.state()["constraints"]:
        with sketch.trial():
            sketch.delete(name)
            assert sketch.dof > 12, name
    bench.run("undo")
    assert not sketch.geometry()


def test_an_empty_sketch_takes_the_unit_of_the_file(tmp_path):
    foreign().saveas(tmp_path / "in.dxf")
    sketch = Sketch()
    assert len(sketch.import_dxf(tmp_path / "in.dxf").entities) == 10
    assert (sketch.state()["unit"], sketch.evaluate("A0.radius")) == ("in", pytest.approx(1, 1e-4))


def test_a_bare_list_of_entities_has_no_unit(build, tmp_path):
    tags = "0 SECTION 2 ENTITIES 0 LINE 8 0 10 0 20 0 11 3 21 4 0 ENDSEC 0 EOF"
    (tmp_path / "bare.dxf").write_text("\n".join(tags.split()))
    build(f"units cm; import {tmp_path}/bare.dxf").check({"L0.length": 5})


@pytest.mark.parametrize("keep", [0, 0.3, 0.9])
def test_a_cut_file_is_refused(tmp_path, keep):
    foreign().saveas(path := tmp_path / "cut.dxf")
    path.write_bytes(path.read_bytes()[: int(keep * path.stat().st_size)])
    with pytest.raises(SketchError, match=r"cut\.dxf: damaged or not a DXF"):
        Sketch().import_dxf(path)
