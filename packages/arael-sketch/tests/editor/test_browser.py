import asyncio
import json
import math
from concurrent.futures import ThreadPoolExecutor

import httpx2
import pytest
from mcp import Client
from mcp.client.streamable_http import streamable_http_client

from arael_sketch import Sketch

VIEW = "center 0,15; zoom 8"


def near(value):
    """To within the pixel that a click can hit."""
    return pytest.approx(value, abs=0.2)


def test_a_rectangle_from_drawing_to_reopening(serve, visit, tmp_path):
    editor = visit(serve("part.json"))
    editor.press("l")
    editor.click((-20, -10), (20, -13), (23, 12), (-22, 15), (-20, -10))
    editor.press("s")
    assert editor.sketch["dof"] == 8
    for key, lines in {"h": ("L0", "L2"), "v": ("L1", "L3")}.items():
        ends = [(editor[f"{line}.p1"], editor[f"{line}.p2"]) for line in lines]
        editor.select(*[[(p + q) / 2 for p, q in zip(*pair, strict=True)] for pair in ends])
        editor.press(key)
    x, y = editor["L0.p1"]
    editor.click((x, y))
    editor.press("k")
    assert editor.sketch["dof"] == 2
    assert editor.colour((x + 5, editor["L2.p1"][1])) == "free"

    steps = editor.sketch["undo"], editor["L1.p2"]
    editor.drag(editor["L1.p2"], (30, 20), release=False)
    assert editor["L0.p2"] == near([30, y])  # before the button is let go
    editor.mouse.up()
    assert editor["L2.p2"] == near([x, 20])
    editor.press("Control+z")
    assert (editor.sketch["undo"], editor["L1.p2"]) == steps
    editor.press("Control+Shift+Z")
    assert editor["L1.p2"] == near([30, 20])

    editor.press("d")
    editor.click((x + 5, y), (x + 25, y - 8))
    editor.enter("40")
    editor.click((x, y + 5), (x - 8, y + 10))
    editor.enter("d0 / 2")
    assert editor["L1.p2"] == pytest.approx([x + 40, y + 20])
    editor.expect("#dof").to_contain_text("Fully constrained")
    editor.press("s")
    assert editor.colour((x + 5, y + 20)) == "fixed"

    editor.mouse.dblclick(*editor.pixel("d1"))
    editor.expect("#value").to_have_value("d0 / 2")
    editor.enter("d0 / nothing")
    editor.expect("#value").to_have_attribute("aria-invalid", "true")
    editor.press("Control+a")
    editor.enter("d0 / 4 + 3")
    assert editor["L1.p2"] == pytest.approx([x + 40, y + 13])

    editor.expect("#file").to_have_text("part.json (unsaved)")
    editor.press("Control+s")
    editor.expect("#file").to_have_text("part.json")
    assert not list((tmp_path / "drafts").iterdir())
    reopened = visit(serve("part.json"))
    assert reopened["L1.p2"] == pytest.approx([x + 40, y + 13])
    assert (reopened.sketch["dof"], reopened.sketch["undo"]) == (0, None)


def test_drawing_tools_turn_snaps_into_constraints(editor):
    editor.press("r")
    editor.click((0, 0))
    editor.mouse.move(*editor.pixel((30, 20)))
    assert (len(editor.look()["overlay"]["shapes"]), editor.sketch["entities"]) == (4, {})
    editor.click((30, 20))
    editor.press("o")
    editor.click((15.3, 20.3), (20, 20))
    editor.press("a")
    editor.click((30.3, 0.3), (30.3, 20), (40, 10))
    editor.press("p")
    editor.click((8, 0.4))
    editor.press("l")
    editor.drag((-30, -10), (-10, -10.3))
    editor.press("Escape")
    editor.click((-30, -20))
    editor.press("Escape", "Escape")
    assert editor.look()["tool"] == "select"
    assert editor.constraints()[8:] == [
        "lock L0.p1",
        "midpoint A0.center L2",
        "coincident A1.start L0.p2",
        "coincident A1.end L1.p2",
        "point_on P0 L0",
        "horizontal L4",
    ]
    assert editor["A0.center"] == near([15, 20])
    assert (editor["A0.radius"], editor["A1.radius"]) == near((5, 10))
    assert (editor["P0.pos"], editor["L4.p2"]) == (near([8, 0]), near([-10, -10]))
    editor.press(*["Control+z"] * 5)
    assert editor.sketch["entities"] == {}


def test_each_constraint_button_applies_only_where_it_can(editor):
    editor.run(
        "add_line -40,-20 -10,-18; add_line -40,0 -12,6; add_line 0,-25 0,25; add_point 12,20; "
        f"add_point -15,22; add_circle 20,-10 8; add_circle 38,10 5; {VIEW}"
    )
    low, high, axis, point, other = (-34, -19.6), (-33, 1.5), (0, 10), (12, 20), (-15, 22)
    big, small = (28, -10), (43, 10)
    cases = [
        ("parallel", [low, high], "parallel L0 L1"),
        ("perpendicular", [low, high], "perpendicular L0 L1"),
        ("collinear", [low, high], "collinear L0 L1"),
        ("equal", [big, small], "equal A0 A1"),
        ("tangent", [big, axis], "tangent L2 A0"),
        ("coincident", [point, other], "coincident P0 P1"),
        ("coincident", [axis, point], "point_on P0 L2"),
        ("coincident", [big, small], "concentric A0 A1"),
        ("midpoint", [point, high], "midpoint P0 L1"),
        ("symmetry", [axis, point, other], "symmetry P0 L2 P1"),
    ]
    for action, places, expected in cases:
        assert editor.button(action).is_disabled()
        editor.select(*places)
        assert editor.button("lock").is_enabled() == (places == [point, other])
        editor.button(action).click()
        assert editor.constraints() == [expected]
        editor.press("Control+z")
    editor.click(low)
    editor.press("x", "q")
    assert (editor["L0.style"], editor["L0.construction"]) == ("dashed", True)


def test_blockers_symbols_and_box_selection(editor):
    editor.run(f"add_rect 0,0 30,20 hv; add_circle -20,10 5; {VIEW}")
    editor.click((6, 0))
    editor.press("v")
    assert editor.look()["blockers"] == ["C4"]
    editor.expect(".notice.error").to_contain_text("C4")
    editor.select((6, 0), "C4")
    editor.drag("C4", (15, 10))  # a symbol is no handle, even beside geometry that can move
    assert editor["L0.p1"] == [0, 0]
    editor.click((-40, 30), "C4")
    editor.press("Delete")
    assert "horizontal L0" not in editor.constraints()
    editor.drag((-30, 25), (10, -5))
    assert editor.look()["selection"] == ["A0", "L3"]
    editor.drag((10, 25), (-10, -5))
    assert editor.look()["selection"] == ["L0", "L2", "L3"]
    editor.press("Backspace")
    assert list(editor.sketch["entities"]) == ["A0", "L1"]


def test_a_circle_is_resized_by_its_rim_until_it_has_a_radius(editor):
    editor.run(f"add_circle 0,10 5; {VIEW}")
    editor.drag((5, 10), (0, 22))
    assert (editor["A0.center"], editor["A0.radius"]) == ([0, 10], near(12))
    editor.run("radius A0 10")
    editor.drag((-10, 10), (-20, 10))
    assert (editor["A0.center"], editor["A0.radius"]) == (near([-10, 10]), pytest.approx(10))


def test_every_kind_of_dimension_is_placed_and_can_be_moved(editor):
    editor.run(f"add_line -30,-20 10,-20 -10,0; add_circle 30,10 6; add_point -30,15; {VIEW}")
    cases = [
        ([(36, 10)], (42, 20), "radius", 6),
        ([(-20, -20), (-5, -5)], (-4, -15), "angle", 45),
        ([(-30, 15), (-24, -20)], (-40, 0), "distance", 35),
        ([(-30, 15), (30, 10)], (0, 28), "hdistance", 60),
    ]
    for k, (picks, label, kind, value) in enumerate(cases):
        editor.press("d")
        editor.click(*picks)
        editor.mouse.move(*editor.pixel(label))
        assert editor.look()["overlay"]["dimension"]["value"] == pytest.approx(value)
        editor.click(label)
        editor.expect("#value").to_have_value(str(value))
        editor.press("Enter")
        made = editor.sketch["dimensions"][f"d{k}"]
        assert (made["kind"], made["annotation"]["label"]) == (kind, near(list(label)))
    editor.press("s")
    editor.drag("d3", (10, 32))
    assert editor.sketch["dimensions"]["d3"]["annotation"]["label"] == near([10, 32])
    editor.press("Control+z", "Control+z")
    assert list(editor.sketch["dimensions"]) == ["d0", "d1", "d2"]


def test_parameters_drive_geometry_and_break_visibly(editor):
    editor.page.get_by_label("New parameter").fill("width")
    editor.page.get_by_label("Its value").click()
    editor.enter("30")
    editor.run("add_line 0,0 10,0; lock L0.p1; length L0 width")
    for text in ("1; clear", "50"):
        editor.page.get_by_label("Value of width").fill(text)
        editor.press("Enter")
    assert editor["L0.p2"] == pytest.approx([50, 0])
    editor.page.get_by_label("Name of width").fill("span")
    editor.press("Enter")
    editor.expect("#dimensions input").to_have_value("span")
    editor.page.get_by_label("Delete span").click()
    editor.expect("#dimensions .broken output").to_have_text("broken")


def test_the_panel_completes_recalls_helps_and_shows_only_text(editor, tmp_path):
    editor.press("/")
    editor.keyboard.type("add_po")
    editor.press("Tab")
    editor.expect("#suggestions").to_contain_text("add_point XY")
    editor.enter("3,4")
    editor.press("ArrowUp", "Enter")
    assert editor["P1.pos"] == [3, 4]
    for command, reply in {
        "help tangent": "tangent L A",
        "<b>bold</b>": "unknown command '<b>bold</b>'",
        "save other.json": "blocked",
    }.items():
        editor.enter(command)
        editor.expect("#log > :last-child").to_contain_text(reply)
    editor.expect("#log b").to_have_count(0)
    assert not (tmp_path / "other.json").exists()


def test_view_and_themes_on_a_dense_screen(serve, visit):
    editor = visit(serve(), device_scale_factor=2, color_scheme="dark")
    editor.run("add_rect 100,100 300,200 hv")
    fitted = editor.look()["view"]
    assert editor.page.locator("#canvas").evaluate("c => c.width") == 2 * fitted["width"]
    anchor = editor.pixel((120, 180))
    editor.mouse.move(*anchor)
    editor.mouse.wheel(0, -300)
    while editor.look()["view"] == fitted:  # the wheel's event is delivered later
        pass
    assert editor.look()["view"]["zoom"] > fitted["zoom"]
    assert math.dist(editor.pixel((120, 180)), anchor) < 1
    target = editor.pixel((150, 160))
    editor.drag((120, 180), (150, 160), button="right")
    assert math.dist(editor.pixel((120, 180)), target) < 1
    editor.press("f")
    assert editor.look()["view"] == fitted
    editor.expect("html").to_have_attribute("data-theme", "dark")
    editor.button("theme").click()
    editor.page.reload()
    editor.expect("html").to_have_attribute("data-theme", "light")
    assert editor.colour((130, 100)) == "free"


def test_downloads_and_uploads_leave_the_named_file_alone(serve, visit, tmp_path):
    editor = visit(serve("part.json"))
    editor.run("add_circle 1,2 3; select A0")
    editor.press("Control+s")
    editor.expect("#file").to_have_text("part.json")
    editor.button("export").click()
    with editor.page.expect_download() as export:
        editor.page.get_by_text("DXF").click()
    assert export.value.suggested_filename == "part.dxf"
    assert "CIRCLE" in export.value.path().read_text()

    def upload(name, text):
        with editor.page.expect_file_chooser() as chooser:
            editor.button("open").click()
        chooser.value.set_files({"name": name, "mimeType": "text/plain", "buffer": text.encode()})

    upload("bad.json", "{")
    editor.expect(".notice.error").to_contain_text("bad.json")
    assert editor["A0.radius"] == 3
    other = Sketch()
    other.add_point((7, 8))
    upload("<i>other.json", other.dumps())
    editor.expect("#file").to_have_text("<i>other.json")
    with editor.page.expect_download() as saved:
        editor.press("Control+s")
    assert json.loads(saved.value.path().read_text())["entities"]["P0"]["pos"] == [7, 8]
    assert list(json.loads((tmp_path / "part.json").read_text())["entities"]) == ["A0"]


def test_an_mcp_edit_arrives_and_shares_the_history(serve, visit):
    server = serve("--mcp")
    editor = visit(server)

    async def edit():
        headers = {"Authorization": f"Bearer {server.printed['Token']}"}
        async with (
            httpx2.AsyncClient(headers=headers, trust_env=False, timeout=60) as http,
            Client(streamable_http_client(server.printed["MCP server"], http_client=http)) as mcp,
        ):
            await mcp.call_tool("execute_command", {"command": "add_circle 500,500 4; radius _ 9"})

    with ThreadPoolExecutor() as thread:
        thread.submit(asyncio.run, edit()).result()
    editor.expect("#dof").to_have_text("2 degrees of freedom")
    assert editor["A0.radius"] == pytest.approx(9)
    for text in ("connected over MCP", "MCP \u203a add_circle 500,500 4", "d0 radius A0 = 9"):
        editor.expect("#log").to_contain_text(text)
    assert editor.colour((509, 500)) == "free"
    editor.press("Control+z")
    assert editor["A0.radius"] == 4


def test_moves_made_while_one_is_being_solved_are_dropped(serve, visit):
    held, moves, sockets = [], [], []

    def relay(page_side):
        sockets.append(page_side.connect_to_server())

        @page_side.on_message
        def forward(text):
            is_move = json.loads(text)["op"] == "move"
            moves.extend([text] * is_move)
            (held.append if is_move and len(moves) == 1 else sockets[0].send)(text)

    editor = visit(serve(), lambda page: page.route_web_socket("**/socket*", relay))
    editor.run(f"add_point 5,5; {VIEW}")
    editor.drag((5, 5), (35, 25))
    while not held:
        editor.page.evaluate("0")
    sockets[0].send(held[0])
    assert (editor["P0.pos"], len(moves)) == (near([35, 25]), 2)
    editor.drag((35, 25), (10, 10), release=False)
    editor.press("Escape")
    editor.mouse.up()
    assert editor["P0.pos"] == near([35, 25])


def test_nothing_is_lost_to_a_reload_a_dropped_connection_or_a_kill(serve, visit):
    server = serve()
    editor = visit(server)
    editor.run(f"add_line 1,2 30,4; {VIEW}")
    editor.drag((30, 4), (20, 20))
    expected = editor["L0.p2"]
    editor.page.reload()
    assert editor["L0.p2"] == expected == near([20, 20])

    second = visit(server)
    editor.page.evaluate("async () => (await import('/static/link.js')).link.socket.close()")
    second.run("add_point 9,9")
    editor.expect("#dof").to_have_text("6 degrees of freedom")
    editor.expect(".notice").to_have_count(0)

    server.kill()
    editor.expect(".notice").to_contain_text("Reconnecting")
    restarted = visit(serve())
    assert restarted.sketch["entities"] == {}
    restarted.page.get_by_role("button", name="Restore").click()
    assert (restarted["L0.p2"], restarted["P0.pos"]) == (expected, [9, 9])
