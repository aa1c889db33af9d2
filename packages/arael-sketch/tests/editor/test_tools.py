"""Real parts, drawn with the mouse."""

import io
import math

import ezdxf
import pytest
from PIL import Image

from arael_sketch import Session


def dimension(editor, picks, label, value):
    editor.click(*picks, label)
    editor.expect("#value").to_be_focused()
    editor.enter(str(value))
    editor.expect("#value").to_be_hidden()


def test_a_bracket_is_drawn_and_fully_constrained_with_no_tangent_applied_by_hand(editor):
    editor.run("center 30,14; zoom 6")  # only the view
    editor.press("o")
    editor.click((0, 0), (18, 0))
    editor.click((0, 0), (7, 7))
    editor.click((18, 0), (21.3, 0))
    editor.press("l")
    corners = [(90, -27), (90, 3), (27, 3), (27, 31), (-30, 31), (-30, -27)]
    editor.click(corners[-1], *corners)
    editor.press("Shift+F")
    for k, corner in enumerate(corners):
        editor.click(corner)
        editor.enter("d0" if k else "7")
    editor.press("Shift+O")
    editor.click((57, -12), (77, -12), (70, -8))

    editor.press("d")
    bottom, right, left, hub = (10, -27), (90, -8), (-30, 15), (0, 0)
    for picks, label, value in [
        ([left, right], (40, 42), 120),
        ([bottom, (-10, 31)], (-35, 10), 58),
        ([left, (27, 20)], (-8, 36), 57),
        ([bottom, (45, 3)], (40, -20), 30),
        ([hub, left], (-15, -33), 30),
        ([hub, bottom], (-25, -15), 27),
        ([(-12.7, 12.7)], (-20, 22), 18),
        ([(-7, -7)], (-3, -4), 10),
        ([(20.3, 2.3)], (23, 9), 3.3),
        ([(81, -12)], (85, -15), 4),
        ([(57, -12), (77, -12)], (67, -21), 20),
        ([(77, -12), right], (84, -33), 13),
        ([(57, -12), bottom], (48, -20), 15),
    ]:
        dimension(editor, picks, label, value)
    editor.press("s")
    editor.select(hub, editor["A2.center"])
    editor.press("h")
    editor.click((12.7, -12.7))
    editor.press("q")
    x, y = editor["A2.center"]
    editor.click((x + 2.3, y - 2.3))
    editor.button("rotated").click()
    editor.click(hub)
    editor.enter("6")

    editor.expect("#dof").to_contain_text("Fully constrained")
    assert sum(name.startswith("tangent") for name in editor.constraints()) == 16
    curves = [e for e in editor.sketch["entities"].values() if "radius" in e]
    found = {(*(round(v, 6) for v in e["center"]), round(e["radius"], 6)) for e in curves}
    fillets = [(83, -20), (83, -4), (34, 10), (20, 24), (-23, 24), (-23, -20)]
    holes = [(18 * math.cos(k * math.pi / 3), 18 * math.sin(k * math.pi / 3)) for k in range(6)]
    assert found == {
        *((x, y, 7) for x, y in fillets),
        *((round(x, 6), round(y, 6), 3.3) for x, y in holes),
        *[(0, 0, 18), (0, 0, 10), (57, -12, 4), (77, -12, 4)],
    }


def test_typed_lengths_automatic_tangents_and_wedges(editor):
    editor.press("l")
    editor.click((-40, 10))
    editor.mouse.move(*editor.pixel((-30, 10.2)))
    editor.press("2")
    editor.enter("5")
    editor.expect("#value").to_be_hidden()
    assert editor["L0.p2"] == pytest.approx([editor["L0.p1"][0] + 25, editor["L0.p1"][1]])
    editor.press("a")
    editor.click(editor["L0.p2"], (-5, 20), (-8.2, 13.2))
    editor.press("l")
    editor.click(editor["A0.end"], (-5.2, 32))
    editor.press("Escape", "a")
    editor.click(editor["L0.p1"], (-40, 30), (-36, 20))  # with a corner
    assert [c for c in editor.constraints() if c.startswith("tangent")] == [
        "tangent L0 A0",
        "tangent L1 A0",
    ]
    editor.run("clear; add_line 0,-9 45,-9; lock L0.p1; lock L0.p2; add_line 35,11 11,-9")
    editor.press("d")
    editor.click((40, -9), (29, 6), (30, -4))
    editor.expect("#value").to_have_value("39.8056")
    editor.enter("65")
    (x1, y1), (x2, y2) = editor["L1.p1"], editor["L1.p2"]
    assert math.degrees(math.atan2(y1 - y2, x1 - x2)) == pytest.approx(65)


def test_the_tools_that_modify(editor):
    editor.run(
        "add_rect 10,5 40,25 hv; add_line 20,-9 20,15; add_circle 30,15 3; center 0,5; zoom 8"
    )
    editor.press("Shift+T")
    editor.click((20, -6))
    editor.press("Shift+E")
    editor.click((20, 13))
    assert (editor["L4.p1"], editor["L4.p2"]) == ([20, 5], [20, 25])
    editor.press("Shift+H")
    editor.click((35, 25), (40, 20))
    editor.enter("4")
    assert editor["L5.p1"] == pytest.approx([36, 25])
    editor.button("offset").click()
    editor.click((10, 10), (4, 9))
    editor.enter("5")
    assert editor["L6.p1"][0] == pytest.approx(5)
    editor.press("Shift+D")
    dimension(editor, [(33, 15)], (46, 12), 8)
    dimension(editor, [(34, 15), (28, 5)], (50, 8), 6)
    assert [d["value"] for d in editor.sketch["dimensions"].values()] == [4, 5, 8, 6]
    assert (editor["A0.radius"], editor["A0.center"]) == (4, pytest.approx([30, 15]))

    editor.press("s")
    editor.click((26, 15))
    editor.press("Shift+M")
    editor.click((0, -15))
    assert editor["A1.center"] == pytest.approx([-30, 15])
    editor.press("Control+c", "Control+v")
    editor.click((-40, -15))
    assert (editor["A2.center"], editor.look()["selection"]) == (
        pytest.approx([-40, -15], abs=0.2),
        ["A2"],
    )
    editor.button("shifted").click()
    editor.click((-40, -15), (-30, -15))
    editor.enter("3")
    assert editor["A4.center"] == pytest.approx([-20, -15], abs=0.5)
    editor.press("Shift+A")
    editor.click((30, -20), (40, -20), (30, -8))
    assert editor["A5.sweep"] == pytest.approx(90, abs=2)
    editor.press("s")
    editor.select(editor["A5.center"], (-10, 0))
    editor.press("c")
    assert editor.constraints()[-1] == "point_on A5.center xaxis"


def test_an_offset_curve_keeps_its_distance(editor):
    editor.run("add_circle -20,20 10; add_arc 10,20 30,20 20,30; center 0,15; zoom 8")
    editor.button("offset").click()
    editor.click((-20, 30), (-20, 26))
    editor.enter("3")
    editor.click((20, 30), (20, 35))
    editor.enter("1 + 1")
    editor.expect("#value").to_be_hidden()
    assert (editor["A2.radius"], editor["A2.center"]) == (pytest.approx(7), [-20, 20])
    assert [*editor["A3.start"], *editor["A3.end"]] == pytest.approx([32, 20, 8, 20])
    editor.run("radius A0 12; radius A1 6")
    assert (editor["A2.radius"], editor["A3.radius"]) == pytest.approx((9, 8))


def test_a_conflict_stays_clear_of_the_drawing_and_offers_a_way_out(editor):
    editor.run("add_rect 5,5 35,25 hv; length L0 30; center 0,15; zoom 8")
    editor.press("d")
    editor.click((12, 25), (15, 33))
    editor.enter("20")
    editor.expect(".notice.error").to_contain_text("d0 (length L0 = 30)")
    notice, canvas = (editor.page.locator(s).bounding_box() for s in (".notice.error", "#canvas"))
    assert notice["y"] >= canvas["y"] + canvas["height"] - 1
    editor.page.locator(".notice .reference", has_text="d0").hover()
    assert editor.look()["hover"] == "d0"
    editor.page.get_by_role("button", name="Remove d0").click()
    editor.expect("#value").to_be_hidden()
    assert [(d["operands"], d["value"]) for d in editor.sketch["dimensions"].values()] == [
        (["L2"], 20)
    ]
    editor.press("Control+z")
    assert list(editor.sketch["dimensions"]) == ["d0"]


def test_a_dxf_goes_in_and_every_export_comes_out(editor, tmp_path):
    session = Session()
    session.execute("units in; add_slot 0,0 4,0 1")
    with editor.page.expect_file_chooser() as chooser:
        editor.button("import").click()
    chooser.value.set_files(
        {"name": "a.dxf", "mimeType": "", "buffer": session.sketch.render("dxf")}
    )
    editor.expect(".notice").to_contain_text("Imported 4 entities, in in")
    editor.page.get_by_label("Unit").select_option("cm")
    editor.run("radius A0 1")

    def exported(label, cutting=False):
        editor.button("export").click()
        editor.page.get_by_label("Geometry only").set_checked(cutting)
        with editor.page.expect_download() as download:
            editor.page.get_by_role("button", name=label).click()
        return download.value.path()

    for cutting in (False, True):
        drawing = ezdxf.readfile(exported("DXF for CAD", cutting))
        assert (drawing.units, len(drawing.modelspace())) == (5, 5 - cutting)
    picture = Image.open(io.BytesIO(exported("PNG").read_bytes()))
    assert picture.convert("L").getextrema()[0] < 100


def test_the_site_keeps_its_draft_and_fetches_scipy_only_for_a_large_sketch(site, visit):
    site.requested.clear()
    editor = visit(site)
    editor.run("add_rect 0,0 4,2; length L0 9")
    editor.page.reload()
    editor.expect(".notice progress").to_be_visible()
    assert editor["L0.p2"] == pytest.approx([6.5, 0])
    editor.expect("#file").to_have_text("untitled.json (unsaved)")
    assert not any("scipy" in path or "ezdxf" in path for path in site.requested)
    editor.run("add_circle 30,0 1; pattern A0 around origin 70; lock A0.center 40,0")
    assert editor["A35.center"] == pytest.approx([-40, 0], abs=1e-9)
    assert any("scipy" in path for path in site.requested)
