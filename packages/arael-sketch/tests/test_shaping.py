"""Fillets, chamfers, trims, slots, patterns, datums and units, with answers worked out on paper."""

import math

import pytest

from arael_sketch import Sketch

PLATE = "add_rect 0,0 40,20 hv; lock L0.p1; length L0 40; length L1 20"
CROSS = "add_line 0,0 10,0; add_line 3,-2 3,2; add_line 7,-2 7,2"
BELT = """add_circle 0,0 2; add_circle 10,0 2; add_line 0,2 10,2; add_line 0,-2 10,-2
point_on L0.p1 A0; point_on L0.p2 A1; point_on L1.p1 A0; point_on L1.p2 A1
tangent L0 A0; tangent L0 A1; tangent L1 A0; tangent L1 A1"""
ROUND_ALL = "fillet L0 L1 3; fillet L1 L2 3; fillet L2 L3 3; fillet L3 L0 3"

CASES = [
    (f"{PLATE}; fillet L0 L1 5", 0, {"A0.center": (35, 5), "A0.sweep": 90, "L0.p2": (35, 0)}),
    (f"{PLATE}; fillet L1 L0 5; set_driven d0 60; radius A0 8", 0, {"A0.center": (52, 8)}),
    (f"{PLATE}; {ROUND_ALL}; set_driven d1 9", 0, {"A2.center": (3, 6), "A3.center": (3, 3)}),
    (f"add_rect 0,0 30,20 hv; {ROUND_ALL}", 4, {"L0.length": 24}),
    ("add_line 9,0 0,0 6,8; param r 1; fillet L0 L1 r; param r 2", 6, {"A0.radius": 2}),
    ("add_line 9,0 0,0 6,8; fillet L0 L1 2", 6, {"A0.center": (4, 2)}),
    (
        "add_rect 0,0 9,9 hv; lock L0.p1; equal L0 L1; fillet L0 L1 2; length L2 20",
        0,
        {"L2.p1": (20, 20)},
    ),
    (
        f"{PLATE}; add_point 20,0; midpoint P0 L0; param p L1.length; {ROUND_ALL}; radius A0 9",
        0,
        {"P0": (20, 0), "p": 20},
    ),
    (f"{PLATE}; chamfer L1 L2 4; set_driven d2 6", 0, {"L4.p1": (40, 14), "L4.p2": (34, 20)}),
    (f"{CROSS}; trim L0 9,1", 11, {"L0.p1": (0, 0), "L0.p2": (7, 0)}),
    (f"{CROSS}; trim L0 -5,0", 11, {"L0.p1": (3, 0), "L0.p2": (10, 0)}),
    (f"{CROSS}; length L0 10; trim L0 5,0", 11, {"L0.p2": (3, 0), "L3.p1": (7, 0), "d0": 10}),
    (f"{CROSS}; trim L0 5,0; trim L0 1,0", 11, {"L3.p2": (10, 0)}),
    (
        "add_circle 0,0 5; radius A0 5; add_line -9,3 9,3; trim A0 0,6",
        6,
        {"A0.start": (-4, 3), "A0.end": (4, 3), "A0.sweep": 180 + 2 * math.degrees(math.asin(0.6))},
    ),
    (
        "add_arc -5,0 5,0 0,5; add_line -9,3 9,3; trim A0 0,6",
        9,
        {"A0.end": (-4, 3), "A1.start": (4, 3), "A1.end": (5, 0), "A1.center": (0, 0)},
    ),
    ("add_circle 0,0 5; add_circle 8,0 5; trim A0 5,0", 6, {"A0.start": (4, 3)}),
    (f"{BELT}; trim A0 2,0; trim A1 8,0", 6, {"A0.sweep": 180, "A1.start": (10, -2)}),
    ("add_circle 0,0 2; add_line -5,2 5,2; tangent L0 A0; trim L0 -3,2", 5, {"L0.p1": (0, 2)}),
    (f"{PLATE}; add_line 9,-5 9,25; trim L0 20,0; trim L4 9,-3", 5, {"L4.p1": (9, 0)}),
    ("add_line 0,0 1,0; add_circle 9,3 5; extend L0 1,0", 6, {"L0.p2": (5, 0)}),
    ("add_line 1,0 0,0; add_circle 9,3 5; extend L0 1,0; extend L0 5,0", 6, {"L0.p1": (13, 0)}),
    ("add_arc 5,0 3,4 4,3; add_line -4,-9 -4,9; extend A0 3,4", 8, {"A0.end": (-4, 3)}),
    ("add_arc 5,0 3,4 4,3; add_line -4,-9 -4,9; extend A0 5,0", 8, {"A0.start": (-4, -3)}),
    ("add_slot 0,0 6,8 5", 5, {"L0.p1": (4, -3), "A0.center": (6, 8), "A1.sweep": 180}),
    ("add_arc_center 1,1 3,1 1,-8", 5, {"A0.end": (1, -1), "A0.sweep": 270}),
    ("add_line 0,2 9,9; add_arc_center 0,0 2,0 0,5", 7, {"A0.end": (0, 2)}),
    (
        "add_circle 5,0 1; pattern A0 around origin 4; lock A0.center 9,0; diameter A2 3",
        0,
        {"A1.center": (0, 9), "A3.center": (0, -9), "A1.radius": 1.5},
    ),
    (
        "add_point 1,1; add_slot 5,1 8,1 1; pattern L0 A0 L1 A1 around P0 3; radius A0 2",
        6,
        {"A4.radius": 2, "dist(L2.p2, A2.start)": 0, "L4.length - L0.length": 0},
    ),
    (
        "add_circle 0,0 1; pattern A0 by @4,0 4; lock A0.center; lock A1.center 5,1; radius A3 2",
        0,
        {"A3.center": (15, 3), "A1.radius": 2},
    ),
    ("add_point 0,0; add_arc 1,0 3,0 2,1; pattern P0 A0 by @0,-4 3", 9, {"A2.end": (3, -8)}),
    (
        f"{PLATE}; add_circle 4,-9 2; radius A0 2; distance A0 L0 3",
        1,
        {"A0.center": (4, -5)},
    ),
    (
        "add_line 1,1 9,2; coincident L0.p1 origin; angle L0 xaxis 30; length L0 2",
        0,
        {"L0.p1": (0, 0), "L0.p2": (math.sqrt(3), 1)},
    ),
    (
        "add_circle 3,4 2; tangent A0 xaxis; distance yaxis A0 1; diameter A0 6",
        0,
        {"A0.center": (4, 3), "dist(origin, A0.center)": 5},
    ),
    ("add_line 1,1 5,2; mirror L0 about yaxis; collinear L0 xaxis", 2, {"L1.p2.y": 0}),
    ("add_point 1,1; coincident P0 origin; drag P0 2,2", 0, {"P0": (0, 0)}),
    ("add_line 0,0 4,0; coincident L0.p1 origin; drag L0 @1,1", 2, {"L0.p2": (5, 1)}),
    ("origin = add_point 1,1; param xaxis 3; add_point origin * xaxis", 4, {"P1": (3, 3)}),
    ("add_line 0,0 1cm,0.5in; length L0 1in + 2", 3, {"L0.length": 27.4}),
    ("add_circle 0,0 1; param mm 2; radius A0 127mm * mm; units in", 2, {"A0.radius": 10}),
    ("param at 60; add_line 4,0 0,0 3,3; angle L0 L1 at at 2,1", 5, {"abs(angle(L0, L1))": 120}),
]


@pytest.mark.parametrize(("script", "dof", "expected"), CASES)
def test_the_result_has_no_redundant_constraint_and_survives_saving(build, script, dof, expected):
    bench = build(script)
    bench.check(expected, 1e-7)
    sketch = bench.sketch
    assert (sketch.dof, sketch.cost < 1e-18) == (dof, True)
    for name in sketch.state()["constraints"]:
        with sketch.trial():
            sketch.delete(name)
            assert sketch.dof > dof, name
    copy = Sketch()
    copy.loads(sketch.dumps())
    assert (copy.dumps(), copy.dof) == (sketch.dumps(), dof)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fillet L0 L1 20", "below 20 to fit"),
        ("chamfer L0 L1 -1", "above 0"),
        ("fillet L0 L2 1", "do not meet"),
        ("fillet L0 xaxis 1", "fixed"),
        ("extend L0 40,0", "no curve lies beyond L0.p2"),
        ("pattern L0 by @1,0 1", "at least 2"),
        ("pattern L0 by @1,0 2.5", "whole number"),
        ("pattern L0 around origin 1e9", "at most"),
        ("angle L0 L2 5 at 1,1", "no wedge"),
        ("units ft", "one of mm, cm, m, in"),
        ("length xaxis 2", "fixed"),
        ("equal L0 yaxis", "endless"),
        ("coincident L0.p2 xaxis.p2", "no points"),
        ("drag origin 1,1", "fixed"),
        ("delete origin", "fixed"),
        ("coincident L0.p1 origin", "redundant"),
        ("coincident L0.p2 origin", "conflict"),
    ],
)
def test_bad_input_is_explained(build, command, message):
    assert message in str(build(PLATE).refuse(command))


@pytest.mark.parametrize("base", ["0,0 45,0", "45,0 0,0"])
@pytest.mark.parametrize("rib", ["35,20 11,0", "11,0 35,20"])
@pytest.mark.parametrize(
    ("place", "slope"), [((30, 5), 65), ((0, -2), 65), ((9, 9), 115), ((20, -9), 115)]
)
def test_an_angle_is_that_of_the_wedge(build, base, rib, place, slope):
    bench = build(f"add_line {base}; lock L0.p1; lock L0.p2; add_line {rib}")
    bench.run(f"angle L0 L1 65 at {place}")
    assert bench["L1.angle"] % 180 == pytest.approx(slope)


def test_a_paste_keeps_what_lies_within_the_copy(build):
    bench = build(f"param r 3; {PLATE}; fillet L0 L1 r; add_line 0,0 -5,5")
    text = bench.sketch.copy("L0", "L1", "L2", "L3", "A0", "P0")
    assert bench.sketch.paste(text, (120, 10)) == ["A1", "L5", "L6", "L7", "L8", "P1"]
    bench.check({"A1.center": (137, 3)})
    bench.run("param r 5")
    bench.check({"A1.radius": 5, "dist(L5.p1, P1)": 40})
    assert bench.sketch.dof == 4


def test_free_fillets_stay_when_a_plate_is_widened(build):
    script = f"add_rect 0,0 30,20 hv; {ROUND_ALL}; delete d0 d1 d2 d3; equal A0 A1; equal A0 A2"
    for edit in ("distance L1 L3 120", "lock L3.p2; drag L1 @90,0"):
        bench = build(f"{script}; {edit}")
        expected = {"A0.radius": 3, "A3.radius": 3, "dist(L0.p1, L2)": 20, "dist(L1.p1, L3)": 120}
        bench.check(expected, 1e-6)


def test_arcs_on_one_circle_can_be_tangent(build):
    bench = build("add_arc 5,0 0,5 3,4; add_arc -3,4 -5,0 -4,3; concentric A0 A1; tangent A0 A1")
    assert bench.sketch.dof == 7
    bench.run("radius A0 9")
    bench.check({"A1.radius": 9})


@pytest.mark.parametrize("s", [1e-3, 1, 1e3])
def test_a_semicircle_on_a_fixed_chord_is_exact_and_rigid(build, s):
    bench = build(f"param s {s}; add_line 0,0 50*s,0; horizontal L0; lock L0.p1; length L0 50*s")
    bench.run("add_arc L0.p2 L0.p1 25*s,20*s; radius A0 25*s")
    for _ in range(2):
        bench.check({"A0.center / s": (25, 0), "A0.sweep": 180}, 1e-10)
        bench.run("drag A0.center 25*s,10*s")
    assert bench.refuse("vdistance L0.p1 A0.center 0").reason == "redundant"


def test_a_conflict_leads_with_the_dimensions_that_matter(build):
    bench = build(f"add_rect 0,0 57,30 hv; {ROUND_ALL}; distance L3 L1 57; distance L0 L2 30")
    bench.run("add_line 90,0 90,9; vertical L4; distance L3 L4 90")
    error = bench.refuse("length L2 50")
    assert [name for name in error.blockers if name[0] == "d"] == ["d1", "d2", "d4"]
    lead = "with d1 (radius A1 = 3), d2 (radius A2 = 3), d4 (distance L3 L1 = 57), C"
    assert lead in str(error)
    assert "4 coincidences" in str(error)


TRAPEZIUM = """
    add_line 0,0 40,0 30,20 8,20 0,0; horizontal L0 L2; length L0 40; distance L2.p1 L0 20
    angle L0 L1 60; angle L0 L3 70; fillet L1 L2 4; fillet L0 L3 3
"""
ROUNDED = """
    add_rect 0,0 60,40; length L0 60; length L1 40; coincident L0.p1 origin; horizontal L0
    fillet L0 L1 5; chamfer L1 L2 6; fillet L3 L2 10; fillet L3 L0 4
"""


@pytest.mark.parametrize(
    ("script", "command"),
    [(ROUNDED, "length L0 100"), (TRAPEZIUM, "length L1 41"), (TRAPEZIUM, "length L0 53")],
)
def test_a_conflict_leads_with_each_dimension_whose_deletion_ends_it(build, script, command):
    bench, helpful = build(script), []
    for name in bench.sketch.state()["dimensions"]:
        with bench.sketch.trial():
            if bench.session.execute(f"delete {name}; {command}").ok:
                helpful.append(name)
    error = bench.refuse(command)
    named = [name for name in error.blockers if name[0] == "d"]
    assert helpful
    assert named[: len(helpful)] == helpful
    assert f"delete {'one of those' if named == helpful else ' or '.join(helpful)}" in str(error)


def test_an_angle_is_drawn_at_its_lines_however_far_off_they_meet(build):
    bench = build("add_line 100,0 140,0; add_line 100,10 140,14; angle L0 L1 derived")
    note = bench.sketch.state()["dimensions"]["d0"]["annotation"]
    assert all(100 < x < 140 for x, _ in note["path"])
    assert all(foot == pytest.approx(end) for foot, end in note["extensions"])
    bench.run("dim_pos d0 at 80,4")
    note = bench.sketch.state()["dimensions"]["d0"]["annotation"]
    assert [*note["extensions"][0][0], *note["extensions"][1][0]] == pytest.approx(
        [100, 0, 100, 10]
    )


def test_fillets_that_would_use_up_a_side_exactly_are_refused(build):
    bench = build(
        "add_rect 0,0 40,20 hv; length L0 40; length L1 20; lock L0.p1;"
        "fillet L0 L1 10; fillet L1 L2 9"
    )
    assert "would collapse L1" in str(bench.refuse("radius A0 11"))
    bench.run("radius A0 10.999")
    bench.check({"A0.radius": 10.999, "L1.length": 0.001})


def test_a_side_that_its_fillet_would_use_up_is_refused_though_the_part_can_turn(build):
    bench = build("add_rect 0,0 8,6; length L0 8; length L1 6; fillet L0 L1 2; fillet L3 L0 3")
    assert "would collapse L3" in str(bench.refuse("set_driven d1 3"))


def test_a_belt_does_not_shrink_to_nothing_as_its_pulleys_come_to_touch_inside(build):
    bench = build(
        "add_circle 0,0 3; add_circle 5,0 2; radius A0 3; radius A1 2; add_line 0,3 5,2;"
        "tangent L0 A0; tangent L0 A1; point_on L0.p1 A0; point_on L0.p2 A1;"
        "distance A0.center A1.center 5"
    )
    assert "would collapse L0" in str(bench.refuse("radius A0 7"))


def test_dimensions_along_one_edge_are_stacked_with_the_shortest_inside(build):
    bench = build(
        "add_line 0,0 40,0; add_line 10,0 20,0; add_line 20,0 25,0; add_line 5,0 30,0;"
        "length L0 40; length L1 10; length L2 5; length L3 25"
    )

    def levels():
        return [d["annotation"]["path"][0][1] for d in bench.sketch.state()["dimensions"].values()]

    whole, first, second, middle = levels()
    assert whole < middle < first == second < 0
    bench.run(f"dim_pos d0 offset {first}")  # a place that was chosen stays
    assert levels()[0] == pytest.approx(first)
