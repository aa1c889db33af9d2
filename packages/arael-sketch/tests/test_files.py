import copy
import io
import json
import pickle
import subprocess
import sys
import tracemalloc
from pathlib import Path
from xml.etree import ElementTree

import ezdxf
import pytest
from PIL import Image

from arael_sketch import Sketch, SketchError
from arael_sketch._cli import main

VERSION_1 = Path(__file__).parent / "version-1.json"


def test_version_1_opens_and_stays_parametric():
    sketch = Sketch()
    sketch.load(VERSION_1)
    sketch.set_parameter("s", 2)
    assert sketch.dof == 0
    assert sketch.position("A0.center") == pytest.approx((16, 8))
    assert sketch.position("A1.center") == pytest.approx((5, 3))
    assert sketch.add_point((0, 0)) == "P1"


def test_version_2_opens_and_stays_parametric():
    sketch = Sketch()
    sketch.load(VERSION_1.with_name("version-2.json"))
    sketch.set_parameter("width", 8)
    assert (sketch.dof, sketch.state()["unit"]) == (0, "in")
    assert sketch.position("A0.center") == pytest.approx((7.5, 0.5))
    assert sketch.position("A3.center") == pytest.approx((3, 1))
    assert sketch.position("A4.center") == pytest.approx((-1, -1))


def test_an_oversized_script_is_refused_unread(tmp_path, capsys):
    with (tmp_path / "huge.sketch").open("wb") as file:
        file.truncate(2**27)
    tracemalloc.start()
    status = main(["run", str(tmp_path / "huge.sketch")])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (status, peak < 2**22) == (2, True)
    assert "huge.sketch: it is larger than the limit of 64 MiB" in capsys.readouterr().err


def damaged_copies(node, path=()):
    children = node.items() if isinstance(node, dict) else enumerate(node)
    for key, child in children:
        yield (*path, key)
        if isinstance(child, dict | list):
            yield from damaged_copies(child, (*path, key))


def test_any_damaged_field_is_refused_or_harmless(build):
    text = build(
        "param w 2; add_arc 0,0 2,0 1,1; add_line 2,0 2,-1; tangent L0 A0; length L0 w"
    ).sketch.dumps()
    bench = build("add_point 1,1")
    before, refused = bench.snapshot(), 0
    for *parents, last in damaged_copies(json.loads(text)):
        for junk in (None, "L0", float("nan"), [], 10**400):
            node = saved = json.loads(text)
            for key in parents:
                node = node[key]
            node[last] = junk
            try:
                bench.sketch.loads(json.dumps(saved))
            except SketchError:
                refused += 1
            else:
                assert bench.sketch.cost < 1e-20
                bench.sketch.undo()
            assert bench.snapshot() == before
    assert refused > 300


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:400], "invalid JSON"),
        (lambda text: "[]", "not a sketch"),
        (lambda text: text.replace('"version": 1', '"version": 3'), "newer"),
        (lambda text: text.replace('"L1": {', '"L0": {'), "twice"),
        (lambda text: text.replace('"expression": "1"', '"expression": "d0"'), "circular"),
        (lambda text: text.replace('["L3"]', '["L8"]'), "no entity L8"),
    ],
)
def test_a_bad_file_is_explained_and_the_sketch_kept(build, tmp_path, change, message):
    path = tmp_path / "bad.json"
    path.write_text(change(VERSION_1.read_text()))
    error = build("add_point 1,1").refuse(f"load {path}")
    assert message in str(error)
    assert "bad.json" in str(error)


def test_saving_replaces_the_file_whole_or_not_at_all(build, tmp_path, monkeypatch):
    path = tmp_path / "a; b #1.json"
    bench = build(f'add_point 1,1; save "{path}"; add_point 2,2')
    first = path.read_bytes()
    bench.refuse(f"save {tmp_path}/missing/x.json")
    bench.refuse(f"export {tmp_path}/x.pdf")

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    assert "No space" in str(bench.refuse(f'save "{path}"'))
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], first)


DRAWING = """param größe 2; add_line 0,0 4,0; add_arc 0,1 1,0 0.6,0.8; add_circle 5,5 2
add_point 1,2; length L0 where(größe<3 & größe>0, größe^2, 1); constr A1; style L0 dashdot"""
LABEL = "where(größe<3 & größe>0, größe^2, 1) = 4"


def test_svg(build):
    page = ElementTree.fromstring(build(DRAWING).sketch.render("svg"))
    assert page.find(".//{*}text").text == LABEL
    assert page.find(".//{*}line").get("x2") == "4"
    assert page.find(".//{*}path").get("d") == "M 0 -1 A 1 1 0 0 1 1 0"
    assert page.find(".//*[@id='A1']").get("cy") == "-5"


def test_dxf(build, tmp_path):
    build(f"{DRAWING}; export {tmp_path}/part.DXF")
    drawing = ezdxf.readfile(tmp_path / "part.DXF")
    assert not drawing.audit().has_errors
    arc, circle, line, point, dimension = (
        drawing.modelspace().query(kind)[0]
        for kind in ("ARC", "CIRCLE", "LINE", "POINT", "DIMENSION")
    )
    (text,) = dimension.get_geometry_block().query("MTEXT")
    assert arc.start_point.isclose((1, 0), abs_tol=1e-9)
    assert arc.end_point.isclose((0, 1), abs_tol=1e-9)
    assert (circle.dxf.radius, circle.dxf.layer) == (2, "CONSTRUCTION")
    assert (line.dxf.end, line.dxf.linetype, point.dxf.location) == ((4, 0), "DASHDOT", (1, 2))
    assert text.plain_text() == LABEL


@pytest.mark.parametrize(
    ("script", "drawn"), [(DRAWING, True), ("", False), ("add_point 1,1", True)]
)
def test_png(build, script, drawn):
    image = Image.open(io.BytesIO(build(script).sketch.render("png")))
    assert max(image.size) == 1000
    assert (image.convert("L").getextrema()[0] < 200) == drawn


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_run_prints_the_state_reached(tmp_path, capsys, encoding):
    script = tmp_path / "script.txt"
    text = "# 90°, it's\r\nadd_line 0,0 3,0; lock L0.p1\r\n\r\nlength L0 4\r\nlength L5 1\r\nclear"
    script.write_bytes(text.encode(encoding))
    assert main(["run", str(script), "--json", "-o", str(tmp_path / "out.json")]) == 1
    assert json.loads(capsys.readouterr().out) == {
        "dof": 1,
        "cost": 0,
        "error": {"line": 5, "message": "there is no entity L5; `list` shows what exists"},
        "entities": {"L0": {"p1": [0, 0], "p2": [4, 0]}},
        "dimensions": {"d0": {"value": 4, "broken": False}},
    }
    assert not (tmp_path / "out.json").exists()


def test_run_writes_its_output(tmp_path, capsys):
    (tmp_path / "s.txt").write_text("add_point 1,2; print P0.y")
    for name, start in (("o.json", "{"), ("o.svg", "<?xml")):
        assert main(["run", str(tmp_path / "s.txt"), "-o", str(tmp_path / name)]) == 0
        assert (tmp_path / name).read_text().startswith(start)
    assert capsys.readouterr().out == "Added P0\n2\n" * 2
    assert main(["run", str(tmp_path / "missing.txt")]) == 2
    assert "missing.txt" in capsys.readouterr().err


def test_heavy_libraries_are_imported_only_when_needed():
    code = (
        "import sys, arael_sketch; arael_sketch.Session().execute('add_rect 0,0 1,1; length L0 2');"
        "print({'mcp', 'ezdxf', 'PIL', 'scipy', 'llvmlite', 'starlette'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
def test_a_copy_is_independent_and_keeps_its_history(build, plate, duplicate):
    sketch = build(f"param s 1\n{plate}\nadd_circle 9,9 1; radius A2 L0.length / 5").sketch
    before, other = sketch.dumps(), duplicate(sketch)
    other.set_parameter("s", 2)
    assert (other.evaluate("A2.radius"), sketch.dumps()) == (pytest.approx(4), before)
    assert other.undo(2)[1].startswith("radius A2")


def test_a_pickle_of_the_first_release_opens_with_its_history():
    """It was made by release 0.1 after `param w 3; param w 5; undo`, with a solver in its cache."""
    sketch = pickle.loads(VERSION_1.with_suffix(".pickle").read_bytes())
    sizes = "A0.radius", "L0.length", "L1.length"
    assert [sketch.evaluate(size) for size in sizes] == pytest.approx([3, 9, 4])
    assert sketch.redo() == ["param w 5"]
    assert [sketch.evaluate(size) for size in sizes] == pytest.approx([5, 15, 6])
    sketch.set_parameter("w", 1)
    sketch.constrain("coincident", "A0.center", "origin")
    assert [sketch.evaluate(size) for size in sizes] == pytest.approx([1, 3, 2])
    assert sketch.dof == 0
    assert "delete P0" in sketch.undo(6)
    assert sketch.position("P0") == (9, 9)
    sketch.undo(99)
    assert sketch.geometry() == {}
