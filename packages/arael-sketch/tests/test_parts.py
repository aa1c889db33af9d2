"""Parts and mechanisms as a designer would draw them, with answers worked out on paper."""

import math

import pytest

from arael_sketch import Sketch, SketchError
from arael_sketch._solver.system import LARGE_COMPONENT, System

QUARTER = "add_arc 5,0 0,5 3,4"
CRANK = """add_line 0,0 1,1 5,0; lock L0.p1; length L0 2; length L1 5
vdistance L0.p1 L1.p2 0; xangle L0 90"""
SLOT = """add_line 0,0 10,0; add_arc 10,0 10,4 12,2; add_line 10,4 0,4; add_arc 0,4 0,0 -2,2
tangent L0 A0; tangent L1 A0; tangent L1 A1; tangent L0 A1; equal A0 A1"""


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("add_rect 0,0 3,1; lock L0.p1; length L0 40; length L1 20", {"L1.p2": (40, 20)}),
        ("add_rect 0,0 4,2; lock L0.p1; equal L0 L1", {"L0.angle": 0}),
        ("add_rect 0,0 4,2; lock L0.p1; xangle L0 30; delete d0; length L1 9", {"L0.angle": 30}),
        (f"{SLOT}; lock L0.p1; radius A0 7", {"A1.center": (0, 7), "L0.angle": 0}),
        (f"{QUARTER}; radius A0 70", {"A0.center": (0, 0), "A0.start": (70, 0)}),
        (f"{QUARTER}; sweep A0 270", {"A0.center": (0, 0), "A0.radius": 5}),
        ("add_circle 0,0 2; add_point 2,0; point_on P0 A0; radius A0 5", {"P0": (5, 0)}),
        ("add_rect 0,0 4,2; drag L1.p2 6,5", {"L0.p1": (0, 0), "L0.p2": (6, 0)}),
        (
            "add_line 0,0 1,0; add_line 0,1 1,1; length L1 L0.length * 2; drag L0.p2 5,0",
            {"L0.p1": (0, 0), "L1.length": 10},
        ),
    ],
)
def test_resizing_neither_tilts_nor_shifts(build, script, expected):
    build(script).check(expected)


def test_what_has_to_tilt_or_shift_still_does(build):
    bench = build("add_rect 0,0 4,3; lock L0.p1; length L0 4; length L1 3; hdistance L0.p1 L1.p2 3")
    bench.check({"L1.p2": (3, 4)})
    bench.run("delete d2; drag L1.p2 0,5")
    bench.check({"L1.p2": (0, 5)}, 1e-6)
    bench = build("add_circle 0,0 2; add_point 2,0; lock P0; point_on P0 A0; radius A0 5")
    bench.check({"dist(A0.center, P0)": 5})


@pytest.mark.parametrize(("bulge", "side"), [(0.3, -1), (3, 1), (-0.3, 1), (-3, -1)])
def test_an_arc_leaves_a_semicircle_as_it_came(build, bulge, side):
    bench = build(f"add_arc -1,0 1,0 0,{bulge}; lock A0.start; lock A0.end")
    bench.run("radius A0 1; radius A0 100000; radius A0 1; radius A0 2")
    bench.check({"A0.center": (0, side * math.sqrt(3))})


def test_a_slider_is_dragged_out_of_its_dead_centres(build):
    bench = build(f"{CRANK}; set_derived d3; add_line 0,0 0,-3; length L2 3; vertical L2")
    for pointer, reached in [(0, 3), (5, 5), (100, 7), (4, 4)]:
        bench.run(f"drag L1.p2 {pointer},0")
        bench.check({"L1.p2": (reached, 0)}, 1e-6)


def test_a_drag_works_right_after_points_were_joined(build):
    bench = build("add_rect 0,0 4,2; add_line 5,3 8,3; coincident L1.p2 L4.p1; drag L4.p2 9,9")
    bench.check({"L4.p2": (9, 9)})


def test_many_moves_do_not_squeeze_an_edge_away(build):
    bench = build("add_rect 0,0 4,2; lock L0.p1; horizontal L0")
    bench.run("\n".join(f"drag L1.p2 4,-{k}" for k in range(1, 6)))
    assert bench["L1.length"] > 1e-6
    bench.run("drag L1.p2 5,3")
    bench.check({"L1.p2": (5, 3)})


@pytest.mark.parametrize(
    ("script", "command", "blockers"),
    [
        (CRANK, "length L1 1", "C0 d0 d2 d3"),
        (SLOT, "parallel L0 L1", "C0 C1 C2 C3 C4 C5 C6 C7 C8"),
        ("add_rect 0,0 4,2 hv; length L0 4", "length L2 4", "C0 C1 C2 C3 C4 C5 C6 C7 d0"),
    ],
)
def test_blame_includes_what_bears_no_force(build, script, command, blockers):
    assert build(script).refuse(command).blockers == tuple(blockers.split())


@pytest.mark.parametrize(
    ("width", "flag", "most_set_ups"),
    [(4.2, "hv", 0), (3.7, "hv", 0), (1, "hv", 0), (4.2, "", 0), (1, "", 0)],
)
def test_a_large_sketch_is_dimensioned_after_it_was_drawn(
    build, monkeypatch, width, flag, most_set_ups
):
    count, sizes, set_up = 30, [], System.__init__
    bench = build(
        "\n".join(f"add_rect {k * width},{2 * k} @{width},2 {flag}" for k in range(count))
    )

    def counted(system, *arguments, **options):
        set_up(system, *arguments, **options)
        sizes.append(len(system.free))

    monkeypatch.setattr(System, "__init__", counted)
    bench.run("lock L0.p1\n" + "\n".join(f"length L{4 * k} 4" for k in range(count)))
    assert sum(size > LARGE_COMPONENT for size in sizes) <= most_set_ups
    bench.check({f"L{4 * count - 3}.p2": (4 * count, 2 * count)})


def test_a_long_row_of_hinged_boxes_is_pushed_and_not_swung(build):
    bench = build("\n".join(f"add_rect {4 * k},{2 * k} @4,2" for k in range(20)))
    bench.run(
        "lock L0.p1;" + ";".join(f"length L{4 * k} 4; length L{4 * k + 1} 2" for k in range(20))
    )
    bench.run("length L0 3.9; length L40 5")
    bench.check({"L77.p2": (80.9, 40), "L4.angle": 0, "L44.angle": 0})


def test_a_hexagon_by_its_width_across_flats(build):
    corners = [f"{5 * math.cos(k % 6 * 1.03)},{5 * math.sin(k % 6 * 1.03)}" for k in range(7)]
    bench = build(f"add_circle 0,0 5; lock A0.center; add_line {' '.join(corners)}; horizontal L1")
    bench.run(";".join(f"point_on L{k}.p1 A0" for k in range(6)))
    bench.run(";".join(f"equal L0 L{k}" for k in range(1, 6)))
    for width in (10, 1e4, 0.01):
        bench.run(f"distance L1 L4 {width}")
        bench.check({"L0.p1": (width / math.sqrt(3), 0)}, 1e-9 * width)
    assert bench.refuse("parallel L0 L3").reason == "redundant"


def test_a_circle_between_three_that_touch(build):
    bench = build("add_circle 0,0 1; add_circle 3,0 2; add_circle 0,4 3; add_circle 1,1 0.2")
    bench.run("radius A0 1; radius A1 2; radius A2 3")
    bench.run(";".join(f"tangent A{i} A{j}" for j in range(4) for i in range(j)))
    bench.check({"A3.radius": 6 / 23})  # Descartes' theorem


def test_operands_in_a_list_are_explained():
    sketch = Sketch()
    with pytest.raises(SketchError, match="one to an argument"):
        sketch.constrain("equal", sketch.add_rect((0, 0), (1, 2))[:2])
