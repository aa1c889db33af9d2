"""Random formulas that can be built in arael or, independently, in SymPy."""

from types import SimpleNamespace

import pytest
import sympy
from hypothesis import strategies as st

import arael_sym

# Every rule keeps its argument inside the domain, so a formula is defined everywhere.
UNARY = {
    "neg": lambda m, a: -a,
    "square": lambda m, a: a * a,
    "cube": lambda m, a: a**3,
    "inverse": lambda m, a: (2 + m.sin(a)) ** -1,
    "sqrt": lambda m, a: m.sqrt(1 + a * a),
    "exp": lambda m, a: m.exp(m.sin(a)),
    "expm1": lambda m, a: m.expm1(m.cos(a)),
    "log": lambda m, a: m.log(2 + m.cos(a)),
    "log1p": lambda m, a: m.log1p(a * a),
    "tan": lambda m, a: m.tan(m.sin(a)),
    "asin": lambda m, a: m.asin(m.sin(a) / 2),
    "acos": lambda m, a: m.acos(m.cos(a) / 2),
    "atan": lambda m, a: m.atan(a),
    "sinh": lambda m, a: m.sinh(m.atan(a)),
    "cosh": lambda m, a: m.cosh(m.atan(a)),
    "tanh": lambda m, a: m.tanh(a),
    "asinh": lambda m, a: m.asinh(a),
    "acosh": lambda m, a: m.acosh(2 + a * a),
    "atanh": lambda m, a: m.atanh(m.sin(a) / 2),
}
BINARY = {
    "add": lambda m, a, b: a + b,
    "sub": lambda m, a, b: a - b,
    "mul": lambda m, a, b: a * b,
    "div": lambda m, a, b: a / (1 + b * b),
    "pow": lambda m, a, b: (2 + m.sin(a)) ** m.cos(b),
    "atan2": lambda m, a, b: m.atan2(a, 2 + m.sin(b)),
    "where": lambda m, a, b: m.where(m.leaf("x") < m.leaf("y"), a, b),
}


def build(recipe, module):
    if not isinstance(recipe, tuple):
        return module.leaf(recipe)
    rule, *operands = recipe
    return (UNARY | BINARY)[rule](module, *(build(operand, module) for operand in operands))


ARAEL = SimpleNamespace(
    **vars(arael_sym),
    leaf=lambda v: arael_sym.symbol(v) if isinstance(v, str) else arael_sym.as_expr(v),
)
SYMPY = SimpleNamespace(
    **vars(sympy),
    leaf=lambda v: sympy.Symbol(v, real=True) if isinstance(v, str) else sympy.Rational(v),
    expm1=lambda a: sympy.exp(a) - 1,
    log1p=lambda a: sympy.log(1 + a),
    where=lambda test, a, b: sympy.Piecewise((a, test), (b, True)),
)


@pytest.fixture(scope="session")
def formulas():
    """`recipes` is a strategy; `arael` and `sympy` build a recipe; `point` is where to compare."""
    recipes = st.recursive(
        st.sampled_from(["x", "y", "z", "x", "y", 0, 1, -1, 2, -0.5, 3]),
        lambda inner: (
            st.tuples(st.sampled_from(list(BINARY)), inner, inner)
            | st.tuples(st.sampled_from(list(UNARY)), inner)
        ),
        max_leaves=7,
    )
    return SimpleNamespace(
        recipes=st.tuples(st.sampled_from(list(BINARY)), recipes, recipes),
        each_rule=[(r, ("sub", "x", "z")) for r in UNARY] + [(r, "x", "z") for r in BINARY],
        arael=lambda recipe: build(recipe, ARAEL),
        sympy=lambda recipe: build(recipe, SYMPY),
        point=st.sampled_from([{"x": 0.3, "y": 1.1, "z": -0.7}, {"x": 0.9, "y": -0.4, "z": 1.3}]),
    )
