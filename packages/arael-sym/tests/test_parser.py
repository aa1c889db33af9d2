import contextlib
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import arael_sym as sym
from arael_sym import FunctionBag, ParseError, parse, parse_equation
from arael_sym.grammar import Parser

x, y = sym.symbols("x y")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*3 - 4/8", 6.5),
        ("8/4/2 - 3 - 1", -3),
        ("2^3**2", 512),
        ("-2^2", -4),
        ("2^-1*4", 2),
        ("2^-1^2", 0.5),
        ("8/-2/2", -2),
        ("-7 % 3", 2),
        ("1.5e3 + .5 + 2. + 25E-1", 1505),
        ("2 \u00d7 \u03c0 \u2212 pi", math.pi),
        ("ln(exp(2)) + arctan(0) + pow(2, 3) + abs(-1)", 11),
        ("min(3, 1, 2) + max(3, 5)", 6),
        ("1 < 3 < 2", 0),
        ("3 > 2 > 1", 1),
        ("not 1 > 2 and 2 > 3 or 0", 0),
        ("where(1 < 2 && !(2 == 3), 4, 5)", 4),
    ],
)
def test_values(text, expected):
    assert parse(text).value == pytest.approx(expected)


def test_names():
    found = parse(
        "L0.p1.x * e + pose[3].x + `time (s)` + `pi` + lambda + sin + \u03c9"
    ).free_symbols
    expected = ["L0.p1.x", "e", "lambda", "pi", "pose[3].x", "sin", "time (s)", "\u03c9"]
    assert [s.name for s in found] == expected
    assert parse("e * pi", names={"e": 2, "pi": x}) is 2 * x


@pytest.mark.parametrize(
    ("text", "column", "reason"),
    [
        ("", 1, "the end of the formula"),
        ("x + ", 5, "expected a number"),
        ("x + * y", 5, "got '\\*'"),
        ("2x", 2, "write \\*"),
        ("(x)(y)", 4, "write \\*"),
        ("1.2.3", 4, "operator"),
        ("a*(x + 1", 9, "column 3"),
        ("x)", 2, "got '\\)'"),
        ("x $ y", 3, "unexpected character"),
        ("x\u00b2", 2, "x\\^2"),
        ("`x", 1, "backquotes"),
        ("1 + Exp(x)", 5, "did you mean exp"),
        ("atan2(x)", 1, "takes 2 .* got 1"),
        ("min(x)", 1, "at least 2"),
        ("sin(x,)", 7, "expected a number"),
        ("1e999", 1, "too large"),
        ("y = x", 3, "got '='"),
        ("__import__('os')", 12, "unexpected character"),
        ("x+" * 5000 + "x", 10_001, "limit is 10000"),
        ("(" * 101 + "x" + ")" * 101, 102, "limit of 100"),
        ("-" * 5000 + "x", 102, "limit of 100"),
        ("x^" * 2000 + "x", 203, "limit of 100"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_mistakes_report_their_column(text, column, reason):
    with pytest.raises(ParseError, match=reason) as caught:
        parse(text)
    assert pickle.loads(pickle.dumps(caught.value)).column == column


def test_input_at_the_limits_is_accepted():
    assert parse("x+" * 4999 + "x").eval(x=1) == 5000
    assert parse("abs(" * 100 + "x" + ")" * 100).eval(x=-1) == 1


@settings(max_examples=200)
@given(st.lists(st.sampled_from([*"x10.e()+-*/^,<=&~%` ", "sin(", "max(", "where("])).map("".join))
def test_any_text_gives_an_expression_or_a_parse_error(text):
    with contextlib.suppress(ParseError):
        assert isinstance(parse(text), sym.Expr)


@given(data=st.data())
def test_printed_text_parses_to_the_same_node(formulas, data):
    f = formulas.arael(data.draw(formulas.recipes))
    assert parse(str(f)) is f


@pytest.mark.parametrize(
    "text",
    [
        "a*x + b",
        "x - (y - 1)",
        "x/(2*y)",
        "(-2)**x",
        "(x**y)**2",
        "-(x + y)",
        "2*`a b`*sin(pi*x)",
        "where((x > 0) & (~(y <= x)), safe_sqrt(x), 1e-12)",
    ],
)
def test_text_reads_as_written(text):
    assert parse(str(parse(text))) is parse(text)
    assert str(parse(text)) == text


def test_equations():
    assert parse_equation("log(y) = 2*x") == (sym.log(y), 2 * x)
    for text, column in [("y + x", 6), ("y = x = 1", 7), ("y = 2 x", 7)]:
        with pytest.raises(ParseError, match=f"column {column}"):
            parse_equation(text)


def test_nist_equations_agree_with_sympy(data_dir):
    rows = (data_dir / "nist" / "equations.tsv").read_text().splitlines()[1:]
    assert rows
    for row in rows:
        equation = row.split("\t")[1]
        _, model = parse_equation(equation)
        point = {s.name: 1.1 + i / 7 for i, s in enumerate(model.free_symbols)}
        expected = sympy.sympify(equation.split("=")[1]).subs(point)
        assert model.eval(point) == pytest.approx(float(expected), rel=1e-12)


def test_bag():
    @sym.function
    def sigmoid(t):
        return 1 / (1 + sym.exp(-t))

    bag = FunctionBag([sigmoid, np.square])
    bag.add(lambda a, b=2: a * b, "scale")
    assert bag.define("f(x, y) = scale(x) - square(y)") == "f"
    assert parse("f(y, x) + sigmoid(0)", bag) is 2 * y - x * x + 0.5
    with pytest.raises(ParseError, match="f takes 2"):
        parse("f(1)", bag)
    with pytest.raises(ValueError, match="another name"):
        bag.add(lambda a: a)


def test_definitions_capture_nothing_and_survive_mistakes():
    bag = FunctionBag()
    bag.define("f(t) = t * x")
    bag.define("g(x) = f(2) + x")
    for bad in ("g(a, a) = a", "g(a) = h(a)", "g() = 1", "g(a)", "g = 1"):
        with pytest.raises(ParseError):
            bag.define(bad)
    assert parse("g(y)", pickle.loads(pickle.dumps(bag))) is 2 * x + y


def test_definitions_cannot_grow_without_limit():
    bag = FunctionBag()
    bag.define("f(t) = " + "+".join(["x"] * 2000))
    with pytest.raises(ParseError, match="limit of 100000"):
        parse("+".join(["f(1)"] * 51), bag)


def test_a_subclass_keeps_the_grammar_and_gives_it_other_values():
    class Exact(Parser):
        def number(self, token):
            return Fraction(token.text)

    assert Exact("-2^2 + 0.1 * (3 - 1/3)").rest() == Fraction(-56, 15)
