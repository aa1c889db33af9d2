"""Every pairing, checked with plain complex arithmetic."""

import cmath
import math

import numpy as np
import pytest

from arael_sketch import Sketch

SCENE = """
add_line 0,0 4*s,s noconnect; add_line s,3*s 3*s,6*s noconnect; add_line 7*s,-s 9*s,-4*s noconnect
add_point 2*s,2*s; add_point 5*s,-3*s
add_circle 3*s,-4*s 1.5*s; add_circle -4*s,-2*s 2*s
add_arc -2*s,5*s -6*s,5*s -4*s,6.5*s noconnect; add_arc 0,-6*s 3*s,-7*s 1.5*s,-5.5*s noconnect
"""
SCENE_DOF = 3 * 4 + 2 * 2 + 2 * 3 + 2 * 5


class Shapes:
    def __init__(self, sketch, scale):
        self.sketch, self.scale = sketch, scale

    def p(self, name):
        return complex(*self.sketch.position(name)) / self.scale

    def d(self, line):
        return self.p(f"{line}.p2") - self.p(f"{line}.p1")

    def c(self, arc):
        return self.p(f"{arc}.center")

    def r(self, arc):
        return self.sketch.geometry()[arc]["radius"] / self.scale

    def local(self, point, line):
        return (self.p(point) - self.p(f"{line}.p1")) * abs(self.d(line)) / self.d(line)

    def mirrored(self, a, b):
        return self.local(a, "L0") - self.local(b, "L0").conjugate()

    def turn(self, arc, a, b):
        ratio = (self.p(b) - self.c(arc)) / (self.p(a) - self.c(arc))
        return math.degrees(cmath.phase(ratio)) % 360


CASES = [
    ("horizontal L0", 1, lambda g: g.d("L0").imag),
    ("horizontal L0 L1", 2, lambda g: [g.d("L0").imag, g.d("L1").imag]),
    ("horizontal P0 P1", 1, lambda g: (g.p("P0") - g.p("P1")).imag),
    ("vertical L0", 1, lambda g: g.d("L0").real),
    ("vertical P0 A0.center", 1, lambda g: (g.p("P0") - g.c("A0")).real),
    ("parallel L0 L1", 1, lambda g: (g.d("L0") / g.d("L1")).imag),
    ("perpendicular L0 L1", 1, lambda g: (g.d("L0") / g.d("L1")).real),
    ("collinear L0 L1", 2, lambda g: [g.local(p, "L0").imag for p in ("L1.p1", "L1.p2")]),
    ("collinear L0 L2", 2, lambda g: [g.local(p, "L0").imag for p in ("L2.p1", "L2.p2")]),
    ("equal L0 L1", 1, lambda g: abs(g.d("L0")) - abs(g.d("L1"))),
    ("equal A0 A1", 1, lambda g: g.r("A0") - g.r("A1")),
    ("equal A0 A2", 1, lambda g: g.r("A0") - g.r("A2")),
    ("tangent L0 A0", 1, lambda g: g.local("A0.center", "L0").imag + g.r("A0")),
    ("tangent A2 L0", 1, lambda g: g.local("A2.center", "L0").imag - g.r("A2")),
    ("tangent A0 A1", 1, lambda g: abs(g.c("A0") - g.c("A1")) - g.r("A0") - g.r("A1")),
    ("tangent A2 A1", 1, lambda g: abs(g.c("A2") - g.c("A1")) - g.r("A2") - g.r("A1")),
    ("coincident P0 P1", 2, lambda g: g.p("P0") - g.p("P1")),
    ("coincident L0.p2 A2.start", 2, lambda g: g.p("L0.p2") - g.p("A2.start")),
    ("coincident A0.center A3.end", 2, lambda g: g.c("A0") - g.p("A3.end")),
    ("concentric A0 A2", 2, lambda g: g.c("A0") - g.c("A2")),
    ("midpoint P0 L0", 2, lambda g: g.p("P0") - g.p("L0.p1") - g.d("L0") / 2),
    ("midpoint L1.p1 L0", 2, lambda g: g.p("L1.p1") - g.p("L0.p1") - g.d("L0") / 2),
    (
        "midpoint P0 A2",
        2,
        lambda g: [
            abs(g.p("P0") - g.c("A2")) - g.r("A2"),
            2 * g.turn("A2", "A2.start", "P0") - g.turn("A2", "A2.start", "A2.end"),
        ],
    ),
    (
        "midpoint P1 A3",
        2,
        lambda g: 2 * g.turn("A3", "A3.end", "P1") - g.turn("A3", "A3.end", "A3.start"),
    ),
    ("point_on P0 L0", 1, lambda g: g.local("P0", "L0").imag),
    ("point_on L0.p1 A0", 1, lambda g: abs(g.p("L0.p1") - g.c("A0")) - g.r("A0")),
    ("point_on P0 A2", 1, lambda g: abs(g.p("P0") - g.c("A2")) - g.r("A2")),
    ("symmetry P0 L0 P1", 2, lambda g: g.mirrored("P0", "P1")),
    ("symmetry L1 L0 L2", 4, lambda g: [g.mirrored(f"L1.{p}", f"L2.{p}") for p in ("p1", "p2")]),
    (
        "symmetry A0 L0 A1",
        3,
        lambda g: [g.mirrored("A0.center", "A1.center"), g.r("A0") - g.r("A1")],
    ),
    (
        "symmetry A2 L0 A0",
        3,
        lambda g: [g.mirrored("A2.center", "A0.center"), g.r("A0") - g.r("A2")],
    ),
    (
        "symmetry A2 L0 A3",
        5,
        lambda g: [g.mirrored(f"A2.{p}", f"A3.{p}") for p in ("center", "start", "end")],
    ),
    ("lock P0", 2, lambda g: g.p("P0") - (2 + 2j)),
    ("lock A2.start s,s", 2, lambda g: g.p("A2.start") - (1 + 1j)),
    ("length L0 7*s", 1, lambda g: abs(g.d("L0")) - 7),
    ("radius A0 4*s", 1, lambda g: g.r("A0") - 4),
    ("radius A2 0.5*s", 1, lambda g: abs(g.p("A2.end") - g.c("A2")) - 0.5),
    ("sweep A2 300", 1, lambda g: g.turn("A2", "A2.start", "A2.end") - 300),
    ("sweep A3 20", 1, lambda g: g.turn("A3", "A3.end", "A3.start") - 20),
    ("angle L0 L1 100", 1, lambda g: math.degrees(cmath.phase(g.d("L1") / g.d("L0"))) - 100),
    ("angle L0 L2 30", 1, lambda g: math.degrees(cmath.phase(g.d("L2") / g.d("L0"))) + 30),
    ("xangle L0 -135", 1, lambda g: math.degrees(cmath.phase(g.d("L0"))) + 135),
    ("distance P0 P1 2*s", 1, lambda g: abs(g.p("P0") - g.p("P1")) - 2),
    ("distance P1 L0 s", 1, lambda g: g.local("P1", "L0").imag + 1),
    ("distance L0 P0 s", 1, lambda g: g.local("P0", "L0").imag - 1),
    ("distance L0 L1 2*s", 2, lambda g: [g.local(p, "L0").imag - 2 for p in ("L1.p1", "L1.p2")]),
    ("hdistance P1 P0 8*s", 1, lambda g: (g.p("P1") - g.p("P0")).real - 8),
    ("vdistance P0 P1 s", 1, lambda g: (g.p("P0") - g.p("P1")).imag - 1),
]


@pytest.mark.parametrize(("command", "removed", "error"), CASES, ids=[c[0] for c in CASES])
def test_pairing_holds_alike_at_every_scale(build, command, removed, error):
    results = []
    for scale in (1, 1e-4, 1e4):
        bench = build(f"param s {scale}\n{SCENE}\n{command}")
        shapes = Shapes(bench.sketch, scale)
        assert np.abs(error(shapes)).max() < 1e-9
        assert bench.sketch.dof == SCENE_DOF - removed
        parts = [part for e in bench.sketch.geometry().values() for part in e.values()]
        results.append(np.hstack(parts) / scale)
    assert np.allclose(results[0], results[1:], atol=1e-6)
    copy = Sketch()
    copy.loads(bench.sketch.dumps())
    assert copy.dumps() == bench.sketch.dumps()
    assert copy.dof == bench.sketch.dof
    assert bench.sketch.render("svg").startswith(b"<?xml")


@pytest.mark.parametrize("command", [case[0] for case in CASES[:33] if "L0 L1" not in case[0]])
def test_a_repeated_constraint_is_redundant(build, command):
    bench = build(f"param s 1\n{SCENE}\n{command}")
    error = bench.refuse(command)
    assert (error.reason, error.blockers) == ("redundant", ("C0",))
    dof = bench.sketch.dof
    bench.run(f"{command} force")
    assert bench.sketch.dof == dof


def test_the_rectangle_through_the_python_api():
    sketch = Sketch()
    bottom = sketch.add_line((0, 0), (3, 0.1))
    right = sketch.add_line((3.1, 0), (3, 2.1))
    top = sketch.add_line((2.9, 2), (0.1, 1.9))
    left = sketch.add_line((0, 2.1), (0.1, 0.1))
    sides = [bottom, right, top, left]
    for side, kind in zip(sides, ["horizontal", "vertical"] * 2, strict=True):
        sketch.constrain(kind, side)
    for k in range(4):
        sketch.constrain("coincident", f"{sides[k]}.p2", f"{sides[(k + 1) % 4]}.p1")
    sketch.lock(f"{bottom}.p1", (0, 0))
    sketch.dimension("length", bottom, value=4)
    sketch.dimension("length", left, value=2)
    corners = [sketch.position(f"{side}.p1") for side in sides]
    assert np.allclose(corners, [(0, 0), (4, 0), (4, 2), (0, 2)], rtol=0, atol=1e-12)
    assert sketch.freedom() == (0, {})
    assert sketch.cost < 1e-24


@pytest.mark.parametrize(
    ("script", "command", "reason", "blockers"),
    [
        ("add_rect 0,0 4,2 hv", "parallel L0 L2", "redundant", "C4 C6"),
        ("add_rect 0,0 4,2 hv", "parallel L0 L1", "conflict", "C4 C5"),
        ("add_rect 0,0 4,2", "perpendicular L2 L3", "redundant", "C4 C5 C6"),
        ("add_line 0,0 4,0; horizontal L0", "vertical L0", "conflict", "C0"),
        ("add_line 0,0 4,0; horizontal L0; length L0 4", "vertical L0", "conflict", "C0"),
        ("add_line 0,0 4,0; horizontal L0", "xangle L0 30", "conflict", "C0"),
        ("add_line 0,0 4,0; length L0 4", "coincident L0.p1 L0.p2", "conflict", "d0"),
        ("add_line 0,0 4,0", "coincident L0.p1 L0.p2", "conflict", ""),
        ("add_line 0,0 4,0; lock L0.p1; lock L0.p2", "length L0 5", "conflict", "C0 C1"),
        ("add_line 0,0 4,0; lock L0.p1; lock L0.p2", "length L0 4", "redundant", "C0 C1"),
        ("add_line 0,0 4,0; lock L0.p1; lock L0.p2", "length L0 5 force", "conflict", "C0 C1"),
        ("add_line 0,0 4,0; lock L0.p1; lock L0.p2", "length L0 4.000001", "conflict", "C0 C1"),
        (
            "add_rect 0,0 4,2 hv; lock L0.p1; length L0 4; length L1 2",
            "length L2 5",
            "conflict",
            "C0 C1 C2 C3 C5 C6 C7 d0",  # without C6, the top could slope and be longer
        ),
        (
            "add_line 0,0 4,0 4,3 0,0; lock L0.p1; horizontal L0; length L0 4; length L1 3",
            "length L2 8",
            "conflict",
            "C0 C1 C2 d0 d1",
        ),
        (
            "add_line 0,0 4,0 4,3 0,0; angle L0 L1 90; angle L0 L2 30",
            "angle L1 L2 70",
            "conflict",
            "d0 d1",
        ),
        (
            "add_circle 0,0 1; add_circle 3,0 1; equal A0 A1; radius A0 2",
            "radius A1 3",
            "conflict",
            "C0 d0",
        ),
        (
            "add_circle 0,0 1; add_point 3,0; point_on P0 A0",
            "coincident P0 A0.center",
            "conflict",
            "C0",
        ),
        ("add_arc 1,0 0,1 .7,.7", "point_on A0.start A0", "redundant", ""),
        ("add_arc 1,0 0,1 .7,.7", "coincident A0.start A0.end", "conflict", ""),
        (
            "add_line 0,0 4,0; add_line 0,1 4,1; length L0 4; equal L0 L1; length L1 4 force",
            "length L0 5",
            "conflict",
            "C0 d1",
        ),
    ],
)
def test_blame_names_what_blocks_and_nothing_else(build, script, command, reason, blockers):
    error = build(script).refuse(command)
    assert (error.reason, list(error.blockers)) == (reason, blockers.split())
    joints = build(script).run("list coincident")
    assert all(name in str(error) or f"{name}:" in joints for name in error.blockers)


@pytest.mark.parametrize(
    ("script", "dof"),
    [
        ("", 0),
        ("add_rect 0,0 4,2", 5),
        ("add_rect 0,0 4,2 hv", 4),
        ("add_rect 0,0 4,2 hv; add_rect 4,0 6,2 hv", 5),
        ("add_line 0,0 4,0 6,1; collinear L0 L1", 5),
        ("add_line 0,0 4,0; add_line 0,1 4,2; parallel L0 L1; distance L0 L1 2", 6),
        ("add_line 0,-1 0,5; add_line 1,0 2,1 1,3; mirror L1 L2 about L0", 10),
        ("add_line 0,0 4,0; length L0 derived", 4),
        ("add_line 0,-1 0,5; add_line -1,0 0.2,2 2,0; symmetry L1 L0 L2", 7),
        ("add_line 0,-1 0,5; add_line -1,0 2,0.5; symmetry L1.p1 L0 L1.p2", 6),
        ("add_arc 0,0 2,0 1,1; lock A0.start; lock A0.end; radius A0 1", 0),
        ("add_arc 0,0 2,0 1,0.7; lock A0.start; lock A0.end; radius A0 1", 0),
        ("add_arc 0,0 2,0 1,1; lock A0.start; lock A0.end; radius A0 1; radius A0 2", 0),
        ("add_line 0,0 4,0; lock L0.p1; hdistance L0.p1 L0.p2 4; length L0 4", 0),
        ("add_rect 0,0 4,2; perpendicular L2 L3 force; equal L0 L2 force", 5),
        ("add_point 1,1; add_point 1,1; distance P0 P1 2", 3),
        ("add_circle 1,1 2; add_point 1,1; point_on P0 A0", 4),
        ("add_circle 0,0 2; add_circle 0,0 1; tangent A0 A1", 5),
        ("add_arc 1,0 -1,0 0,1; add_point A0.center; midpoint P0 A0", 5),
        ("add_line 0,0 2,0 4,0; lock L0.p1; lock L1.p2; length L0 3; length L1 3", 0),
    ],
)
def test_degrees_of_freedom(build, script, dof):
    bench = build(script)
    assert bench.sketch.dof == dof
    assert bench.sketch.cost < 1e-20


def test_what_can_still_move(build):
    bench = build("add_rect 0,0 4,2 hv; lock L0.p1; length L0 4; add_circle 0,0 1; lock A0.center")
    assert bench.sketch.freedom().movable == {
        "A0": ["A0.radius"],
        "L1": ["L1.p2.y"],
        "L2": ["L2.p1.y", "L2.p2.y"],
        "L3": ["L3.p1.y"],
    }
