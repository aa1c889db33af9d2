import math

import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import arael_sym as sym

x, y = sym.symbols("x y")
X, Y = sympy.symbols("x y", real=True)


@given(data=st.data())
def test_both_directions_keep_the_value(formulas, data):
    recipe, point = data.draw(formulas.recipes), data.draw(formulas.point)
    ours = formulas.arael(recipe)
    expected = pytest.approx(ours.eval(point), rel=1e-10, abs=1e-12)
    assert sym.from_sympy(formulas.sympy(recipe)).eval(point) == expected
    assert sym.from_sympy(sym.to_sympy(ours)).eval(point) == expected


@pytest.mark.parametrize(
    "theirs",
    [
        sympy.Max(X, Y, 1) - sympy.Min(X, Y),
        sympy.sign(X) * sympy.ceiling(Y) + sympy.Mod(X, 3) + sympy.Heaviside(Y),
        sympy.sec(X) + sympy.csc(X) * sympy.cot(Y) + sympy.sech(X) * sympy.csch(Y) / sympy.coth(X),
        sympy.Piecewise((1, (X > 0) & (Y >= 1)), (X, sympy.Ne(X, Y) | (Y < 0))),
        sympy.E * sympy.exp(-X) / (3 * sympy.sqrt(Y)) + sympy.Rational(2, 3) * Y**-X,
    ],
)
def test_sympy_functions_without_a_node_of_their_own(theirs):
    expected = float(theirs.subs({X: -0.4, Y: 1.7}))
    assert sym.from_sympy(theirs).eval(x=-0.4, y=1.7) == pytest.approx(expected)


def test_algebra():
    assert (sym.sin(x) ** 2 + sym.cos(x) ** 2).simplify() is sym.as_expr(1)
    assert str(((x + y) ** 2).expand()) == "x**2 + 2*x*y + y**2"
    assert (x * (y + x) + 2 * x).collect("x") is x**2 + x * (y + 2)
    rotation = sym.Mat2.rotation(x)
    assert sym.simplify(rotation @ rotation.T) == sym.Mat2.identity()


def test_constants_are_exact_where_they_were_meant_so():
    assert sym.to_sympy(0.5 * x + 2 * math.pi * y) == X / 2 + 2 * sympy.pi * Y
    assert (0.1 * x + 1e-300).simplify() is 0.1 * x + 1e-300


def test_barriers_and_explicit_derivatives_survive():
    guarded = sym.identity(1 - x * x) + 1e-12
    assert guarded.simplify().eval(x=1) == 1e-12
    assert (sym.safe_sqrt(x) * (y + 1) - sym.safe_sqrt(x)).simplify() is y * sym.safe_sqrt(x)
    converted = sym.to_sympy(sym.safe_sqrt(x))
    assert converted.diff(X).subs(X, 4) == sympy.Rational(1, 4)
    assert float(converted.subs(X, 4)) == 2


def test_matrices():
    for value in (sym.Vec3(x, y, 1), sym.Mat([[x, 1, 2], [3, y, 4]])):
        assert sym.from_sympy(sym.to_sympy(value)) == value


def test_latex():
    assert (sym.sqrt(x) / sym.symbol("alpha")).latex() == r"\frac{\sqrt{x}}{\alpha}"
    assert sym.symbol("L0.p_1$").latex() == r"\mathrm{L0.p\_1\ }"
    assert (x**2)._repr_latex_() == r"$\displaystyle x^{2}$"
    assert "matrix" in sym.Vec2(x, y)._repr_latex_()


def test_names_stay_names():
    awkward = sym.symbol("1/0 + I")
    assert (awkward + awkward).simplify() is 2 * awkward
    with pytest.raises(TypeError, match="SymPy expression"):
        sym.from_sympy("x + 1")


@pytest.mark.parametrize("theirs", [sympy.I * X, sympy.gamma(X), sympy.Integral(X**X, X)])
def test_what_cannot_be_converted_is_refused(theirs):
    with pytest.raises(ValueError, match="cannot convert"):
        sym.from_sympy(theirs)
