import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from arael_sketch import COMMANDS, Session, SketchError, help_text
from arael_sketch._language.reference import markdown

SCENE = """param width 3; add_line 0,0 4,0.5; add_line 1,1 2,4; add_line 6,-1 8,-4; add_point 2,2
add_circle 3,-3 1; add_arc -2,0 -5,1 -3,2; length L0 4; lock L0.p1
add_line 20,0 24,0 24,3; style L2 dashdot; undo"""


@pytest.mark.parametrize("name", COMMANDS)
def test_every_example_runs_and_every_edit_is_undone_exactly(build, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bench, command = build(f"{SCENE}\nsave part.json; export part.dxf"), COMMANDS[name]
    before = bench.snapshot()
    assert bench.run(command.example)
    assert command.summary in bench.run(f"help {name}")
    assert command.usage in help_text()
    if command.effect == "edit" or name in ("load", "import"):
        after = bench.snapshot()
        bench.run("undo")
        assert bench.snapshot() == before
        bench.run("redo")
        assert bench.snapshot() == after
    elif name not in ("undo", "redo"):
        assert bench.snapshot() == before


def test_the_reference_page_is_current():
    page = Path(__file__).parents[3] / "docs" / "sketch-commands.md"
    assert page.read_text(encoding="utf-8") == markdown(), "run `arael-sketch commands`"


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("add_line 1,1 @2,0 @0,-3; add_line @1,1", {"L1.p2": (3, -2), "L2.p2": (4, -1)}),
        ("add_line 0,0 -1,-2 # note; add_line 5,5", {"L0.p2": (-1, -2)}),
        ("add_line 0, 1 - 2  3 , -4", {"L0.p1": (0, -1), "L0.p2": (3, -4)}),
        ("add_line 0,0 4,0; add_line L0.p2 + normal(L0) * 3 (1,1)", {"L1.p1": (4, 3)}),
        ("cursor 2,2; add_line 5,5", {"L0.p1": (2, 2)}),
        ("add_line 0,0 4,0; length L0 6; add_line @0,1", {"L1.p1": (5, 0)}),
        ("add_rect 4,2 0,0", {"L0.p1": (0, 0), "L1.p1": (4, 0), "L2.p1": (4, 2), "L3.p1": (0, 2)}),
        ("add_circle 1,-2 3", {"A0.center": (1, -2), "A0.radius": 3}),
        ("add_circle2 0,0 6,8", {"A0.center": (3, 4), "A0.radius": 5}),
        ("add_circle3 0,0 6,8 6,0", {"A0.center": (3, 4), "A0.radius": 5}),
        ("add_arc 1,0 0,1 -1,0", {"A0.start": (1, 0), "A0.end": (0, 1), "A0.sweep": 270}),
        ("add_line 0,0 4,0; offset_line L0 -2", {"L1.p1": (0, -2), "L1.p2": (4, -2)}),
        (
            "add_line 0,0 0,1; add_arc 2,0 1,1 3,2; add_point 4,4; mirror A0 P0 about L0",
            {"A1.start": (-2, 0), "A1.sweep - A0.sweep": 0, "P1": (-4, 4)},
        ),
        ("base = add_line 0,0 5,0; length base 7; length _ 9", {"base.length": 9}),
        ("a, b, c, d = add_rect 0,0 4,2 hv; w = length a 5; length d w", {"b.length": 5}),
        ("add_line 0,0 1,0; let p = L0.p2; let k = -2; lock p; length L0 k^2", {"L0.p1": (-3, 0)}),
        ("add_line 0,0 1,0; p = L0.p2; drag p 5,5; add_point p", {"P0": (1, 0), "L0.p2": (5, 5)}),
        ("add_point 0,0; add_point 1,1; delete P1; add_point 2,2", {"P2": (2, 2)}),
        ("add_point 0,0; clear; add_point 1,1", {"P0": (1, 1)}),
        (
            "add_point 0,0; lock P0; unlock P0; drag P0 1,1; drag P0 2,2; undo 2; redo",
            {"P0": (1, 1)},
        ),
    ],
)
def test_spellings(build, script, expected):
    build(script).check(expected)


@pytest.mark.parametrize(
    ("second", "dof"),
    [
        ("add_line 4.0009,0 5,5", 6),
        ("add_line 4.0011,0 5,5", 8),
        ("add_line 4,0 5,5 noconnect", 8),
        ("add_arc 4,0.0005 0,0 2,1", 5),
        ("add_rect 4,0.0005 6,3 hv", 6),
        ("add_rect 4,0 6,3 noconnect hv", 8),
        ("add_circle 4,0 1", 7),
    ],
)
def test_end_points_connect(build, second, dof):
    bench = build(f"add_line 0,0 4,0; {second}")
    assert (bench.sketch.dof, bench["L0.p2"]) == (dof, (4, 0))
    assert bench.sketch.cost < 1e-24


def test_a_tiny_outline_does_not_fuse(build):
    assert build("add_line 0,0 0.001,0 0.001,0.0005 0,0.0005 0,0").sketch.dof == 8


def test_deleting_an_entity_deletes_what_is_on_it(build):
    bench = build("add_line 0,0 4,0 4,3; horizontal L0; length L0 4; length L1 3; delete L0")
    state = bench.sketch.state()
    assert (state["constraints"], list(state["dimensions"]), state["dof"]) == ({}, ["d1"], 3)


@pytest.mark.parametrize(
    ("command", "reply"),
    [
        ("print L0.length / 8", "0.5"),
        ("print midpoint(L1)", "(4, 1.5)"),
        ("info L0", "d0: length L0 = 4"),
        ("info L0.p2", "coincident"),
        ("info d0", "used by p"),
        ("list lines", "L1: line, p1 (4, 0), p2 (4, 3), length 3, angle 90"),
        ("list params", "p = d0 + 1 = 5"),
        ("list coincident", "C0: coincident L0.p2 L1.p1"),
        ("measure A0", "radius 1"),
        ("measure L0 L1", "angle 90"),
        ("measure L0 A0", "distance 4, centre distance 5"),
        ("measure L0.p1 L1.p2", "distance 5, dx 4, dy 3"),
        ("measure L1 L0.p1", "distance 4"),
        ("find 0,3.5 2", "A0 at distance 0.5"),
        ("find 9,0", "Nothing"),
        ("dof", "DOF: 8"),
        ("dof analyze", "A0 can move in A0.center.x, A0.center.y, A0.radius"),
        ("cost", "Cost: 0"),
        ("history", "2: add_circle 0,5 1"),
        ("cursor", "(0, 5)"),
        ("explain horizontal L0", "DOF: 8 -> 7"),
        (
            "explain distance L0.p1 L0.p2 5",
            "Would be refused: distance L0.p1 L0.p2 5 is in conflict",
        ),
        ("explain x = add_point 1,1", "Added P0"),
        ("explain undo", "Not run"),
        ("explain clear", "DOF: 8 -> 0"),
    ],
)
def test_inspection_reports_and_changes_nothing(build, command, reply):
    bench = build("add_line 0,0 4,0 4,3; add_circle 0,5 1; length L0 4; param p d0 + 1")
    before = bench.snapshot()
    assert reply in bench.run(command)
    assert bench.snapshot() == before


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("add_lin 0,0 1,1", "did you mean add_line"),
        ("add_line 1,1 1,1", "same place"),
        ("add_line 0,0 1,1 2", "expected coordinates"),
        ("add_point 1,1 2,2", "unexpected '2'"),
        ("add_point 1e999,0", "finite"),
        ("add_circle 0,0 -1", "positive"),
        ("add_arc 0,0 2,0 1,0", "straight line"),
        ("add_rect 0,0 0,1", "differ"),
        ("length L0 2ft", "a unit (mm, cm, m, in)"),
        ("length L0 2,5", "expected a number"),
        ("length L0 widht", "did you mean width"),
        ("length L0 1/0", "finite"),
        ("length L0 0", "positive"),
        ("length A0 1", "length takes (line)"),
        ("sweep A0 90", "full circle"),
        ("sweep A1 360", "between 0 and 360"),
        ("parallel L0 L0", "different"),
        ("horizontal L1 L9", "no entity L9"),
        ("coincident P0 A0.start", "A0 has A0.center"),
        ("print intersect(L0, L0)", "parallel"),
        ("print L0.radius", "no property"),
        ("print __import__(1)", "unknown function"),
        ("print " + "(" * 500, "levels deep"),
        ("param L7 1", "reserved"),
        ("width = add_point 1,1", "in use"),
        ("a, b = add_point 1,1", "2 names"),
        ("unlock P0", "not locked"),
        ("style L0 dotted", "solid, dashed, dashdot"),
        ("undo 1 2", "unexpected"),
        ("zoom 0", "positive"),
    ],
)
def test_bad_input_is_explained(build, command, message):
    assert message in str(build(SCENE).refuse(command))


VOCABULARY = """L0 L1 L2 L9 A0 A1 P0 C0 d0 d1 width L0.p1 L1.p2 A1.start A0.center L1.length 0 1 -2
90 1e15 1e-300 0,0 3,1 @1,2 1e15,1 derived force hv noconnect about = _ , ( ) + * ^ . ; explain
dashed midpoint(L1) sqrt(-1) offset origin xaxis yaxis around by at 2in L3 L4"""
WORDS = st.sampled_from(VOCABULARY.split())
SAFE = sorted(name for name, command in COMMANDS.items() if command.effect != "file")
JUMBLE = st.builds(
    lambda n, w: " ".join([n, *w]), st.sampled_from(SAFE), st.lists(WORDS, max_size=3)
)
EDITS = st.sampled_from([c.example for c in COMMANDS.values() if c.effect == "edit"])


@settings(max_examples=80)
@given(st.lists(JUMBLE | st.text() | st.text().map("print ".__add__), min_size=1, max_size=8))
def test_any_text_gives_a_result_or_an_error(build, commands):
    session = build(SCENE).session
    for command in commands:
        result = session.execute(command, files=False)
        assert result.ok or (isinstance(result.error, SketchError) and str(result.error))
    json.dumps(session.state(), allow_nan=False)


@settings(max_examples=15)
@given(st.lists(EDITS, min_size=1, max_size=10))
def test_undo_and_redo_restore_the_state_exactly(build, commands):
    bench = build(SCENE)
    states = [(bench.snapshot(), bench.sketch.state())]
    for command in commands:
        if bench.session.execute(command).ok:
            states.append((bench.snapshot(), bench.sketch.state()))
        assert (bench.snapshot(), bench.sketch.state()) == states[-1]
    for verb, expected in (("undo", states[-2::-1]), ("redo", states[1:])):
        for state in expected if len(states) > 1 else ():
            bench.run(verb)
            assert (bench.snapshot(), bench.sketch.state()) == state


def test_a_group_is_one_step_and_all_or_nothing():
    session = Session()
    result = session.execute("add_line 0,0 4,1\nhorizontal _\nvertical _", group="line")
    assert (result.refusal["line"], result.refusal["blockers"]) == (3, ["C0"])
    assert (session.sketch.geometry(), session.revision) == ({}, 0)
    assert session.execute("add_line 0,0 4,1; horizontal _", group="line").created == ["L0", "C0"]
    assert session.sketch.undo() == ["line"]
    assert not session.execute("redo", group="again").ok


def test_a_gesture_is_one_step(build):
    bench = build("add_line 0,0 4,0; length L0 4")
    before = bench.snapshot()
    for y in range(1, 5):
        assert bench.session.execute(f"drag L0.p2 5,{y}", gesture="pointer").ok
    after = bench.snapshot()
    bench.run("undo")
    assert bench.snapshot() == before
    bench.run("redo")
    assert bench.snapshot() == after


def test_listeners_hear_of_changes_only():
    session, heard = Session(), []
    stop = session.subscribe(lambda s: heard.append(s.revision))
    for command in ("add_point 1,1", "list", "nonsense", "explain clear", "select P0", "undo"):
        session.execute(command)
    stop()
    session.execute("redo")
    assert heard == [1, 2, 3]


def test_saving_and_asking_for_the_cursor_are_no_changes(build, tmp_path):
    bench = build("add_point 1,1")
    bench.run(f"cursor; save '{tmp_path}/a.json'; export '{tmp_path}/a.svg'")
    assert bench.session.revision == 1
    bench.run(f"load '{tmp_path}/a.json'")
    assert (bench.session.revision, len(bench.sketch.history()[0])) == (2, 2)


@pytest.mark.parametrize("command", ["set_driven {}", "set_derived {}", "dim_pos {} offset 1"])
@pytest.mark.parametrize("name", ["depth", "C0", "L0"])
def test_a_command_for_dimensions_refuses_other_names(build, command, name):
    bench = build("param depth 3; add_line 0,0 1,0; horizontal L0")
    assert f"there is no dimension {name}" in str(bench.refuse(command.format(name)))


def test_the_state_holds_selection_view_and_looks(build):
    bench = build("add_line 0,0 4,0; add_point 1,1; length L0 4; dim_pos d0 offset 2")
    bench.run("select L0.p1 P0 d0; deselect d0; delete P0; center L0; zoom 50; constr L0")
    bench.run("style L0 dashed")
    state = bench.session.state()
    assert (state["selection"], state["view"]) == (["L0.p1"], {"center": [2, 0], "zoom": 50})
    assert state["dimensions"]["d0"]["annotation"]["label"] == [2, 2]
    assert (state["entities"]["L0"]["style"], state["entities"]["L0"]["construction"]) == (
        "dashed",
        True,
    )
    assert state["undo"] == "style L0 dashed"


def test_the_time_limit_stops_a_script():
    session = Session()
    assert session.execute("add_point 1,1", time_limit=-1).error.reason == "limit"
    assert session.execute("add_point 1,1").ok
