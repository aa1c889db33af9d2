import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import arael_sym as sym

x, y, z = sym.symbols("x y z")


def check_against_sympy(formulas, recipe, point):
    ours, theirs = formulas.arael(recipe), formulas.sympy(recipe)
    variables = [sympy.Symbol(name, real=True) for name in point]
    oracle = sympy.lambdify(variables, [theirs, *map(theirs.diff, variables)], "math")
    values = sym.evaluate([ours, sym.jacobian(ours, point)], point)
    np.testing.assert_allclose(values, oracle(*point.values()), rtol=1e-10, atol=1e-12)


def test_each_rule_against_sympy(formulas):
    for recipe in formulas.each_rule:
        check_against_sympy(formulas, recipe, {"x": 0.3, "y": 1.1, "z": -0.7})


@given(data=st.data())
def test_random_formulas_against_sympy(formulas, data):
    check_against_sympy(formulas, data.draw(formulas.recipes), data.draw(formulas.point))


@given(data=st.data())
def test_first_and_second_directional_derivatives_against_differences(formulas, data):
    f, point = formulas.arael(data.draw(formulas.recipes)), data.draw(formulas.point)
    direction, steps = {"x": 0.5, "y": -1.0, "z": 2.0}, np.array([-1e-6, 1e-6])
    for _ in range(2):
        line = {name: point[name] + steps * rate for name, rate in direction.items()}
        before, after = np.broadcast_to(f.eval(line), 2)
        (f,) = sym.derivative([f], direction)
        assert f.eval(point) == pytest.approx((after - before) / 2e-6, rel=1e-5, abs=1e-6)


def test_unselected_branch_leaks_no_nan():
    f = 3 * sym.where(x > 0, sym.sqrt(x) * sym.log(x), x * x)
    assert f.diff(x).eval(x=[-2, 0, 1]).tolist() == [-12, 0, 3]


def test_power_at_a_zero_base():
    assert "log" not in str((x**2.5).diff(x))
    assert sym.jacobian(x**y, [x, y]).eval(x=0, y=2) == [[0, 0]]
    assert (x**y).diff(x).eval(x=0, y=1) == 1
    assert (x**0.5).diff(x).eval(x=0) == np.inf
    # A dose of zero in Hill's equation: the value is 0 whatever the parameters are.
    assert sym.jacobian((x / z) ** y, [y, z]).eval(x=0, y=0.5, z=2) == [[0, 0]]
    assert ((x * x + 1) ** 0.5).diff(x, x).eval(x=0) == 1


def test_piecewise_operations():
    assert abs(x).diff(x).eval(x=[-2, 0, 2]).tolist() == [-1, 1, 1]
    assert sym.identity(x * y).diff(x) is y
    for flat in (sym.floor(x), sym.sign(x), x < y, sym.sin(y)):
        assert flat.diff(x) is sym.as_expr(0)


def test_directions_share_the_expensive_operations():
    variables = sym.symbols("a b c d e f")
    u, v = sum(s * s for s in variables), sum(variables)
    f = sym.atan2(u, v) + sym.sqrt(u) / v + sym.exp(v)
    before = [node.op for node in sym.topological([f])]
    after = [node.op for node in sym.topological([f, sym.jacobian(f, variables)])]
    assert after.count("div") == before.count("div") + 3
    assert [after.count(op) for op in ("sqrt", "exp", "atan2")] == [1, 1, 1]


def test_diff_keeps_the_shape():
    assert sym.Mat2.rotation(x).diff("x").eval(x=0) == [[0, -1], [1, 0]]
    assert sym.diff([x * y, y], y) == [x, sym.as_expr(1)]
    assert sym.jacobian([x * y, z], [x, y, z]).shape == (2, 3)
    with pytest.raises(TypeError, match="expected a symbol"):
        x.diff(x + 1)


def test_a_zero_exponent_gives_no_slope_in_the_base():
    base, exponent = sym.symbols("base exponent")
    slopes = sym.jacobian(base**exponent, [base, exponent])
    assert slopes.eval(base=0, exponent=0) == [[0, 0]]
    assert slopes.eval(base=2, exponent=0) == [[0, np.log(2)]]
    # The mixed derivative is 1 / base there, whichever comes first.
    for order in ((base, exponent), (exponent, base)):
        assert (base**exponent).diff(*order).eval(base=2, exponent=0) == 0.5
