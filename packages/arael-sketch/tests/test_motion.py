"""No flips, little motion, and dragging."""

import math
import random

import numpy as np
import pytest


@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
def test_a_part_is_exact_at_any_size_and_follows_its_parameter(build, plate, scale):
    bench = build(f"param s {scale}\n{plate}")
    for s in (scale, 50 * scale, scale / 20):
        bench.run(f"param s {s}")
        expected = {"A0.center": (8 * s, 4 * s), "L2.p1": (8 * s, 6 * s), "L1.p2": (10 * s, 4 * s)}
        bench.check(expected | {"A1.center": (2.5 * s, 1.5 * s), "A1.radius": s / 2}, 1e-9 * s)
        assert bench.sketch.dof == 0


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("add_line 0,0 4,0; length L0 6", {"L0.p1": (-1, 0), "L0.p2": (5, 0)}),
        ("add_line 0,0 4,1; horizontal L0", {"L0.p1": (0, 0.5), "L0.p2": (4, 0.5)}),
        ("add_line 0,0 3,4; lock L0.p1; length L0 10", {"L0.p2": (6, 8)}),
        ("add_point 0,0; add_point 2,4; coincident P0 P1", {"P0": (1, 2)}),
        ("add_line 0,0 4,0; lock L0.p1; lock L0.p2; add_point 1,3; point_on P0 L0", {"P0": (1, 0)}),
        ("add_rect 0,0 4,2; length L0 9", {"L1.p2": (6.5, 2), "L0.p1": (-2.5, 0)}),
        ("add_line 0,0 4,0; add_line 0,1 2,1; length L1 L0.length * 2", {"L0.p2": (4, 0), "d0": 8}),
        ("add_line 0,0 4,0; lock L0.p1; lock L0.p1 1,1", {"L0.p1": (1, 1), "L0.p2": (4, 0)}),
    ],
)
def test_what_is_free_moves_least(build, script, expected):
    build(script).check(expected)


def test_a_line_that_must_turn_keeps_its_length(build):
    build("add_line 0,0 0,4; horizontal L0").check({"L0.length": 4, "midpoint(L0)": (0, 2)}, 1e-4)
    build("add_line 0,0 5,0; lock L0.p1; xangle L0 180").check({"L0.p2": (-5, 0)}, 1e-4)


def test_other_geometry_keeps_every_bit(build):
    bench = build("add_line 0.1,0.2 4,1 5.3,7; add_arc 9,0 7,0 8,1.1")
    before = bench.sketch.geometry()
    bench.run("length L0 7")
    after = bench.sketch.geometry()
    assert (after["A0"], after["L1"]["p2"]) == (before["A0"], before["L1"]["p2"])


@pytest.mark.parametrize("flag", ["hv", ""])
def test_a_point_stays_inside_its_box(build, flag):
    bench = build(f"add_rect 0,0 10,25 {flag}; lock L0.p1; horizontal L0 force; length L0 10")
    bench.run("length L1 25; add_point 5,22.5; distance P0 L2 2.5; distance P0 L3 5")
    for height in (11, 1e4, 3):
        bench.run(f"length L1 {height}")
        bench.check({"P0": (5, height - 2.5), "L1.p2": (10, height)})


def test_an_angle_keeps_its_side_and_passes_through_zero(build):
    bench = build("add_line 0,0 4,0; add_line 0,0 3,-1; lock L0.p1; lock L0.p2; length L1 2")
    for angle in (20, 170, 5, 0, 60, 180, 90):
        bench.run(f"angle L0 L1 {angle}")
        turn = math.radians(angle)
        bench.check({"L1.p2": (2 * math.cos(turn), -2 * math.sin(turn)), "d1": angle})
        assert bench.sketch.dof == 0


def test_an_angle_at_a_corner_may_be_the_inner_one(build):
    bench = build("add_line 0,0 4,0 2,3; lock L0.p1; lock L0.p2; length L1 2; angle L0 L1 60")
    bench.check({"L1.p2": (3, math.sqrt(3))})


def test_a_triangle_stays_on_its_branch(build):
    bench = build("add_line 0,0 4,0 4,3 0,0; lock L0.p1; horizontal L0")
    bench.run("length L0 4; length L1 3; length L2 5")
    for side in (6.999, 1.001, 5):
        bench.run(f"length L2 {side}")
        x = (side**2 + 16 - 9) / 8
        bench.check({"L1.p2": (x, math.sqrt(side**2 - x**2))})


def test_a_free_step_is_pushed_and_not_turned_inside_out(build):
    bench = build("add_line 0,0 10,0 10,20 5,20 5,25 0,25 0,0; lock L0.p1")
    bench.run("horizontal L0 L2 L4; vertical L1 L3 L5; length L5 25; length L5 11")
    assert 0 < bench["L3.p1.y"] < bench["L3.p2.y"] == pytest.approx(11)


@pytest.mark.parametrize("count", [6, 40])
def test_a_row_of_free_boxes_is_pushed_along(build, count):
    bench = build("\n".join(f"add_rect {k},{k} @1,1 hv" for k in range(count)))
    bench.run("lock L0.p1; length L0 100")
    assert all(bench[f"L{4 * k}.p2.x - L{4 * k}.p1.x"] > 0.2 for k in range(count))


def test_free_edges_that_a_turn_would_crush_keep_their_length(build):
    bench = build("\n".join(f"add_rect {i},{j} @1,1" for i in range(2) for j in range(2)))
    bench.run("lock L0.p1; length L0 3")
    lengths = {f"L{k}.length": bench[f"L{k}.length"] for k in range(16)}
    bench.run("xangle L0 70")
    bench.check(lengths | {"L12.angle": 70})


def test_a_drag_goes_on_past_an_edge_that_it_has_squeezed(build):
    bench = build("add_rect 0,0 4,2; lock L0.p1; horizontal L0; drag L1.p2 9,-3")
    bench.check({"L1.p2": (9, 0)}, 1e-3)
    bench.check({"angle(L0, L1)": 90})


def test_leaving_a_dead_centre_shifts_nothing_else(build):
    bench = build("add_point 0,0; add_point 3,0; hdistance P0 P1 3; distance P0 P1 5")
    bench.check({"midpoint(P0, P1)": (1.5, 0), "abs(P1.y)": 2})


def test_a_drag_does_not_jam_on_a_free_edge(build):
    bench = build("add_line 0,0 4,0 4,1 8,1; perpendicular L0 L1; perpendicular L1 L2")
    bench.run("horizontal L0; drag L1.p2 4,-3")
    bench.check({"L1.p2": (4, -3), "L1.length": 1})


SLOT = """add_line 0,0 6,0; add_arc 6,0 6,2 7.2,1; add_line 6,2 0,2; add_arc 0,2 0,0 -0.8,1
tangent L0 A0; tangent A0 L1; tangent L1 A1; tangent L0 A1
equal A0 A1; lock A1.center 0,0; horizontal L0; length L0 6; radius A0 1"""


def test_a_slot_stays_smooth(build):
    bench = build(SLOT)
    for radius, length in [(1, 6), (40, 6), (0.01, 300), (5, 0.1)]:
        bench.run(f"radius A0 {radius}; length L0 {length}")
        bench.check({"L0.p2": (length, -radius), "L1.p2": (0, radius), "A0.sweep": 180})
        assert bench.sketch.dof == 0
    assert bench.refuse("parallel L0 L1").reason == "redundant"


@pytest.mark.parametrize("line", ["-4,0 0,0", "0,0 -4,0"])
@pytest.mark.parametrize("arc", ["0,0 1,2", "1,2 0,0"])
def test_a_tangent_makes_a_corner_smooth(build, line, arc):
    bench = build(f"add_line {line}; lock L0.p1; lock L0.p2; add_arc {arc} 0.3,1.2; tangent L0 A0")
    bench.check({"A0.center.x": 0})
    assert bench["A0.center.y"] < 0  # the arc bends clockwise as it leaves the line
    assert bench.sketch.dof == 2


@pytest.mark.parametrize(("rest", "outside"), [("-3,-0.4 -2,-0.9", True), ("2,-1 0,-1.5", False)])
def test_arcs_join_smoothly(build, rest, outside):
    bench = build(f"add_arc 1,0 -1,0 0,1; add_arc -1,0 {rest}; lock A0.center; lock A0.end")
    bench.run("tangent A0 A1")
    bench.check({"A1.center.y": 0})
    assert (bench["A1.center.x"] < -1) == outside


def test_a_tangent_adapts_to_a_joint_made_or_removed_later(build):
    bench = build("add_line -4,0 0,0; add_arc 0.3,0.1 2,2 1.5,0.6; tangent L0 A0")
    bench.run("coincident L0.p2 A0.start")
    bench.check({"dist(A0.center, L0) - A0.radius": 0, "dist(project(A0.center, L0), L0.p2)": 0})
    assert bench.sketch.dof == 6
    bench.run("delete C1; drag L0.p2 @1,1")
    bench.check({"dist(A0.center, L0) - A0.radius": 0})
    assert bench.sketch.dof == 8


@pytest.mark.parametrize("contact", ["point_on L0.p1 A0", "lock L0.p1"])
def test_a_tangent_from_a_point_on_a_circle(build, contact):
    bench = build(f"add_circle 0,0 1; lock A0.center; radius A0 1; add_line 0,1 3,1; {contact}")
    dof = bench.sketch.dof
    bench.run("tangent L0 A0; drag L0.p2 3,3")
    bench.check({"dist(A0.center, L0)": 1, "dist(A0.center, L0.p1)": 1})
    assert bench.sketch.dof == dof - 1


ARM = "add_line 0,0 3,0; lock L0.p1; length L0 3"
ELBOW = "add_line 0,0 3,0 5,0; lock L0.p1; length L0 3; length L1 2"


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("add_point 1,1; drag P0 @2,3", {"P0": (3, 4)}),
        ("add_line 0,0 3,0; drag L0.p2 5,5", {"L0.p1": (0, 0), "L0.p2": (5, 5)}),
        ("add_line 0,0 3,0; drag L0 @1,-2", {"L0.p1": (1, -2), "L0.p2": (4, -2)}),
        ("add_circle 0,0 3; drag A0 @1,2", {"A0.center": (1, 2), "A0.radius": 3}),
        ("add_arc 1,0 -1,0 0,1; drag A0 @1,2", {"A0.start": (2, 2), "A0.radius": 1}),
        ("add_point 1,1; lock P0; drag P0 5,5", {"P0": (1, 1)}),
        (f"{ARM}; drag L0.p2 0,10", {"L0.p2": (0, 3)}),
        (f"{ARM}; drag L0.p2 -3000,4000", {"L0.p2": (-1.8, 2.4)}),
        (f"{ARM}; drag L0.p2 0.3,-0.4", {"L0.p2": (1.8, -2.4)}),
        (f"{ARM}; drag L0.p2 -7,0", {"L0.p2": (-3, 0)}),
        (f"{ELBOW}; drag L1.p2 2,0", {"L1.p2": (2, 0), "L0.length": 3, "L1.length": 2}),
        (f"{ELBOW}; drag L1.p2 1,2; drag L1.p2 -6,8", {"L1.p2": (-3, 4)}),
        ("add_line 0,0 3,0; lock L0.p1; horizontal L0; drag L0.p2 7,5", {"L0.p2": (7, 0)}),
        ("add_rect 0,0 4,2 hv; lock L0.p1; length L0 4; drag L1.p2 9,7", {"L1.p2": (4, 7)}),
        ("add_rect 0,0 4,2 hv; length L0 4; length L1 2; drag L0 @90,7", {"L1.p2": (94, 9)}),
        ("add_rect 0,0 4,2; lock L0.p1; drag L1.p2 3,8", {"L1.p2": (3, 8), "angle(L0,L1)": 90}),
    ],
)
def test_dragging_goes_as_far_as_it_can(build, script, expected):
    bench = build(script)
    bench.check(expected, 1e-6)
    assert bench.sketch.cost < 1e-20


def test_dragging_collapses_nothing(build):
    bench = build("add_rect 0,0 4,2 hv; lock L0.p1; drag L1.p2 0,0")
    assert 0 < bench["L0.length"] < 0.01


def chain(count, flag="hv"):
    lines = ["add_rect 0,0 4,2 hv; lock L0.p1; length L0 4; length L1 2"]
    for k in range(1, count):
        lines.append(f"add_rect L{4 * k - 3}.p2 @4.5,2 {flag}")
        lines += [] if flag else [f"parallel L{4 * k} L{4 * k - 4}"]
        lines.append(f"length L{4 * k} 4; length L{4 * k + 1} 2")
    return "\n".join(lines)


@pytest.mark.parametrize("flag", ["hv", ""])
def test_a_long_chain(build, flag):
    bench = build(chain(70, flag))
    assert bench.sketch.dof == 0
    bench.run("length L0 9")
    bench.check({"L277.p2": (285, 140)})
    assert {"d0", "d138"} <= set(bench.refuse("hdistance L0.p1 L277.p2 285").blockers)
    error = bench.refuse("hdistance L0.p1 L277.p2 280")
    assert error.reason == "conflict"
    assert {name for name in error.blockers if name[0] == "d"} == {f"d{2 * k}" for k in range(70)}
    bench.run("unlock L0.p1; drag L277.p2 @3,-5")
    bench.check({"L0.p1": (3, -5)})
    assert bench.sketch.dof == 2


def test_a_new_number_compiles_nothing(build, monkeypatch, tmp_path):
    from arael_sketch._solver import compiled

    bench = build(chain(70) + "\nlength L0 L4.length * 2 + 1")
    before = compiled._item_class.cache_info().misses
    assert before
    monkeypatch.setenv("ARAEL_CACHE_DIR", str(tmp_path))
    bench.run("length L4 5; length L0 L4.length * 3 + 0.5; length L1 7")
    bench.check({"L0.length": 15.5})
    assert compiled._item_class.cache_info().misses == before
    assert not list(tmp_path.iterdir())


def random_command(rng):
    def line():
        return f"L{rng.randrange(4)}"

    def arc():
        return f"A{rng.randrange(2)}"

    def point():
        return rng.choice([f"{line()}.p1", f"{line()}.p2", f"{arc()}.center", "A1.start", "A1.end"])

    size = round(rng.uniform(1, 8), 1)
    return rng.choice(
        [
            f"{rng.choice(['horizontal', 'vertical'])} {line()}",
            f"{rng.choice(['parallel', 'perpendicular', 'equal', 'collinear'])} {line()} {line()}",
            f"tangent {line()} {arc()}",
            f"coincident {point()} {point()}",
            f"point_on {point()} {rng.choice([line(), arc()])}",
            f"lock {point()}",
            f"length {line()} {size}",
            f"radius {arc()} {size}",
            f"angle {line()} {line()} {20 * size}",
            f"distance {point()} {rng.choice([line(), point()])} {size}",
            f"drag {point()} @{size},{rng.uniform(-5, 5)}",
        ]
    )


@pytest.mark.parametrize("seed", range(4))
def test_random_edits_keep_every_constraint_and_agree_with_a_dense_rank(build, seed):
    rng = random.Random(seed)
    bench = build(
        "add_line 0,0 5,1 6,5 1,4; add_line 8,0 9,7; add_circle 3,8 1; add_arc -1,0 -2,4 -3,2"
    )
    doc = bench.sketch._doc
    for _ in range(25):
        bench.session.execute(random_command(rng))
        assert bench.sketch.cost < 1e-16
    equations = [e for own in doc.equations.values() for e in own]
    steps = 1e-6 * np.eye(len(doc.x))[:26]
    jacobian = [[(e.at(doc.x + h) - e.at(doc.x - h)) / 2e-6 for h in steps] for e in equations]
    assert bench.sketch.dof == 26 - np.linalg.matrix_rank(jacobian, 1e-7)


def test_a_corner_pulled_past_the_opposite_one_does_not_flatten_a_free_rectangle(build):
    bench = build("add_rect -5,5 -20,0; drag L2.p1 -24.43,-4.24")
    bench.check({"L2.p1": (-24.43, -4.24)})
    assert min(bench["L0.length"], bench["L1.length"]) > 0.1
