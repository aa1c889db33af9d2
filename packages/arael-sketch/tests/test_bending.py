"""Dragging an arc flat, back again, and through to the other side."""

import math

import pytest

BOW = "add_arc 0,0 4,0 2,1; lock A0.start; lock A0.end; add_point 2,1"
CROWN = f"{BOW}; midpoint P0 A0"
HOOK = "add_line -4,0 0,0; lock L0.p1; lock L0.p2; add_arc 0,0 2,2 1.414,0.586; tangent L0 A0"
SWEEP = math.degrees(2 * math.asin(2 / 2.5))  # of a chord of 4 with a rise of 1


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        (CROWN, {"A0.center": (2, 1.5), "A0.radius": 2.5, "A0.sweep": SWEEP}),
        (f"{BOW}; point_on P0 A0", {"A0.center": (2, 1.5), "A0.sweep": SWEEP}),
        (
            f"{CROWN}; add_line -1,-3 -1,3; lock L0.p1; lock L0.p2; mirror A0 about L0",
            {"A1.center": (-4, 1.5), "A1.sweep": SWEEP},
        ),
        (
            f"{CROWN}; add_arc 0,9 4,9 2,10; lock A1.start; lock A1.end; equal A0 A1",
            {"A0.center": (2, 1.5), "A1.center": (2, 7.5)},
        ),
        (
            f"{CROWN}; sweep A0 derived; param s A0.sweep; add_line 9,9 12,9; length L0 1 + d0/100",
            {"s": SWEEP, "L0.length": 1 + SWEEP / 100},
        ),
    ],
)
def test_an_arc_bends_through_straight(build, script, expected):
    bench = build(script)
    before = bench.sketch.dumps()
    bench.run("drag P0 2,-1")
    bench.check(expected | {"P0": (2, -1)}, 1e-6)
    assert bench.sketch.cost < 1e-18
    bench.run("undo")
    assert bench.sketch.dumps() == before


def test_a_tangent_arc_follows_the_pointer_across_its_line(build):
    bench = build(HOOK)
    for y in (0.01, 0, 1, 0, -0.01, -2):
        bench.run(f"drag A0.end 3,{y}")
        if y:
            bench.check({"A0.end": (3, y), "A0.center.x": 0}, 1e-6)
            assert bench["A0.center.y"] == pytest.approx((9 + y * y) / (2 * y), rel=1e-5)
            assert bench["A0.sweep"] < 180


@pytest.mark.parametrize("dimension", ["radius A0 500", "sweep A0 0.5"])
def test_an_arc_that_is_held_flat_keeps_its_side(build, dimension):
    bench = build(f"{CROWN}; {dimension}")
    before = bench.sketch.dumps()
    bench.run("drag P0 2,-1")
    assert bench.sketch.dumps() == before
