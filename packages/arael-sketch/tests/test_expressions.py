import math

import pytest

SCENE = "add_line 0,0 4,0; add_line 1,-1 1,2; add_point 2,3; add_arc 7,0 5,2 5+sqrt(2),sqrt(2)"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2 + 7 % 4 * 2 - 1 -1", 0),
        ("2**3^2 / 2^-1", 1024),
        ("where(1 < 2 and not 3 <= 2, min(4, 9), 0) + cos(pi)", 3),
        ("where(0 < 50 < 10, 1, 2) + where(0 < 5 < 10, 10, 20)", 12),
        ("L0.length + L1.angle", 94),
        ("A0.radius + A0.diameter + A0.sweep", 96),
        ("P0.x * L0.p2.x + A0.center.x + A0.end.y", 15),
        ("L0.p2 + normal(L0) * 3", (4, 3)),
        ("2 * tangent(L1) - (1,1) / 2", (-0.5, 1.5)),
        ("midpoint(L0)", (2, 0)),
        ("midpoint(L1).y", 0.5),
        ("intersect(L0, L1)", (1, 0)),
        ("project(P0, L1)", (1, 3)),
        ("along(L0, 0.25)", (1, 0)),
        ("arc_point(A0, 180)", (3, 0)),
        ("rotate(L0.p2, L0.p1, 90)", (0, 4)),
        ("mirror(P0, L0)", (2, -3)),
        ("dist(P0, L0.p1)", math.sqrt(13)),
        ("dist(P0, L1)", 1),
        ("angle(L0, L1), angle(L1, L0)", (90, -90)),
    ],
)
def test_values(build, text, value):
    bench = build(SCENE)
    bench.check({text: value})
    if not isinstance(value, tuple):
        bench.run(f"param live {text}")
        bench.check({"live": value})


def test_a_change_propagates(build):
    bench = build("param w 4; param h w / 2; add_rect 0,0 1,1 hv; length L0 w; length L1 h")
    bench.run("add_circle 0,0 1; radius A0 d0 * 2 + 3; param w 10")
    bench.check({"L0.length": 10, "L1.length": 5, "A0.radius": 23})
    bench.run("length L0 1")
    bench.check({"A0.radius": 5, "L1.length": 5})
    assert list(bench.sketch.state()["dimensions"]) == ["d0", "d1", "d2"]


def test_an_expression_of_geometry_is_live(build):
    bench = build("add_line 0,0 4,0; lock L0.p1; length L0 derived; add_circle 9,9 1")
    bench.run("param half d0 / 2; radius A0 half; drag L0.p2 0,6")
    bench.check({"A0.radius": 3, "d0": 6, "d1": 3, "half": 3})
    bench.run("add_line 0,1 1,1; xangle L1 L0.angle / 2; drag L0.p2 3,3")
    bench.check({"L1.angle": 22.5})
    assert bench.sketch.dof == 7


def test_an_expression_may_read_what_it_drives(build):
    bench = build("add_rect 0,0 4,3 hv; lock L0.p1; length L0 L1.length * 2")
    bench.check({"L1.p2": (6, 3)})
    bench.run("distance L0.p1 L1.p2 sqrt(20)")
    bench.check({"L1.p2": (4, 2)})
    assert bench.sketch.dof == 0


def test_cycles_are_refused_by_name(build):
    bench = build("param a 1; param b a + 1; add_line 0,0 1,0; length L0 b")
    error = bench.refuse("param a d0")
    assert (error.reason, error.blockers) == ("cycle", ("a", "d0", "b"))
    assert "a -> d0 -> b -> a" in str(error)
    assert bench.refuse("length L0 d0 + 1").blockers == ("d0",)


def test_a_broken_reference_keeps_its_value(build):
    bench = build("add_line 0,0 4,0; length L0 4; add_line 0,1 1,1; length L1 d0 * 2")
    bench.run("add_circle 0,0 1; radius A0 L0.length; param p d1 + 1; delete L0; drag L1.p2 20,1")
    state = bench.sketch.state()
    assert {n: (d["value"], d["broken"]) for n, d in state["dimensions"].items()} == {
        "d1": (8, True),
        "d2": (4, True),
    }
    bench.check({"L1.length": 8, "p": 9})
    assert "broken" in bench.run("info d1")
    bench.sketch.loads(bench.sketch.dumps())
    assert bench.sketch.state() == state
    bench.run("length L1 3")
    assert not bench.sketch.state()["dimensions"]["d1"]["broken"]


def test_parameters_are_renamed_deleted_and_restored(build):
    bench = build("param w 2; param ww w * 2; add_line 0,0 1,0; length L0 w + ww; rename_param w v")
    assert bench.sketch.state()["dimensions"]["d0"]["expression"] == "v + ww"
    bench.run("del_param v")
    assert bench.sketch.state()["parameters"]["ww"] == {
        "value": 4,
        "expression": "v * 2",
        "broken": True,
    }
    bench.run("param v 5")
    bench.check({"L0.length": 15})


def test_a_parameter_cannot_spoil_a_dimension(build):
    bench = build("param w 2; add_line 0,0 1,0; length L0 6 / w")
    assert "d0" in str(bench.refuse("param w 0"))
    assert "positive" in str(bench.refuse("param w -1"))


def test_driven_and_derived(build):
    bench = build("add_line 0,0 3,4; lock L0.p1; length L0 derived; set_driven d0; drag L0.p2 9,0")
    bench.check({"L0.p2": (5, 0)}, 1e-6)
    bench.run("set_derived d0; drag L0.p2 9,0")
    bench.check({"d0": 9})
    bench.run("set_driven d0 2; set_derived d0; lock L0.p2")
    bench.check({"d0": 2})
    assert bench.refuse("set_driven d0").reason == "redundant"


def test_a_derived_dimension_drives_on_the_side_where_it_has_got_to(build):
    bench = build("add_line 0,0 4,0; lock L0.p1; lock L0.p2; add_point 1,1; distance P0 L0 derived")
    bench.run("drag P0 1,-3; set_driven d0")
    bench.check({"P0": (1, -3), "d0": 3})


def test_a_long_chain_of_definitions(build):
    bench = build("param p0 1\n" + "\n".join(f"param p{k + 1} p{k} + 1" for k in range(1500)))
    bench.run("param p0 2")
    assert bench["p1500"] == 1502
