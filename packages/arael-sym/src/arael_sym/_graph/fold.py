"""Node constructors. They fold locally and never reassociate, so rounding stays the user's."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

from arael_sym._graph.expr import Expr, const, node, provide
from arael_sym._graph.ops import CONDITIONS, NUMPY, compute

_ODD = frozenset({"sin", "tan", "asin", "atan", "sinh", "tanh"})
_EVEN = frozenset({"cos", "cosh", "abs"})
# Factors are ordered so that a*b and b*a are one node, and so that they read as 2*x*sin(x).
_FACTOR_RANK = {"const": 0, "mul": 1, "div": 1, "symbol": 2}

# `value` is NaN unless a node is constant, so `value == 1` also tests for a constant.
# `value < 0` needs its own test: on NaN it raises a flag that NumPy would turn into a warning.


def _negative(a: Expr) -> bool:
    return a.op == "neg" or (a.op == "const" and a.value < 0)


def _factor_order(a: Expr) -> tuple[int, tuple[str, int]]:
    return _FACTOR_RANK.get(a.op, len(_FACTOR_RANK)), a._order


def _power_of_two(a: Expr) -> bool:
    return math.frexp(a.value)[0] == 0.5


def neg(a: Expr) -> Expr:
    if a.op == "neg":
        return a.args[0]
    return const(-a.value) if a.op == "const" else node("neg", a)


def add(a: Expr, b: Expr) -> Expr:
    if a.value == 0:
        return b
    if b.value == 0:
        return a
    if a.op == "const" == b.op:
        return const(a.value + b.value)
    if _negative(b):
        return sub(a, neg(b))
    if a.op == "neg":
        return sub(b, a.args[0])
    return node("add", a, b)


def sub(a: Expr, b: Expr) -> Expr:
    if b.value == 0:
        return a
    if a.op == "const" == b.op:
        return const(a.value - b.value)
    if a is b:
        return const(0.0)
    if a.value == 0:
        return neg(b)
    if _negative(b):
        return add(a, neg(b))
    if a.op == "neg":
        return neg(add(a.args[0], b))
    return node("sub", a, b)


def mul(a: Expr, b: Expr) -> Expr:
    if a.op == "const" == b.op:
        return const(a.value * b.value)
    if a.value == 0 or b.value == 1:
        return a
    if b.value == 0 or a.value == 1:
        return b
    if _negative(a):
        return neg(mul(neg(a), b))
    if _negative(b):
        return neg(mul(a, neg(b)))
    if _factor_order(b) < _factor_order(a):
        a, b = b, a
    if a.op == "const" and b.op == "mul" and b.args[0].op == "const":
        inner, rest = b.args
        # Scaling by a power of two is exact, so merging the two constants changes no bit.
        if 0 < a.value * inner.value < math.inf and (_power_of_two(a) or _power_of_two(inner)):
            return mul(mul(a, inner), rest)
    return node("mul", a, b)


def div(a: Expr, b: Expr) -> Expr:
    if a.op == "const" == b.op:
        return const(compute("div", a.value, b.value))
    if a.value == 0 or b.value == 1:
        return a
    if _negative(a):
        return neg(div(neg(a), b))
    if _negative(b):
        return neg(div(a, neg(b)))
    return node("div", a, b)


def power(a: Expr, b: Expr) -> Expr:
    if b.value == 1:
        return a
    if b.value == 0 or a.value == 1:
        return const(1.0)
    if a.op == "neg" and b.value.is_integer():
        magnitude = power(a.args[0], b)
        return neg(magnitude) if b.value % 2 else magnitude
    return _generic("pow", a, b)


def _generic(op: str, *args: Expr) -> Expr:
    first = args[0]
    if first.op == "const" == args[-1].op:
        return const(compute(op, *(arg.value for arg in args)))
    if first.op == "neg" and op in _EVEN:
        return node(op, first.args[0])
    if first.op == "neg" and op in _ODD:
        return neg(node(op, first.args[0]))
    return node(op, *args)


def _equality(op: str, a: Expr, b: Expr) -> Expr:
    if a.op == "const":
        return _generic(op, b, a)
    return const(float(op == "eq")) if a is b else node(op, a, b)


@provide
def number(a: Expr) -> Expr:
    """`a` as a number: a condition counts as 1 or 0."""
    return where(a, const(1.0), const(0.0)) if a.op in CONDITIONS else a


def condition(a: Expr) -> Expr:
    """`a` as a condition, or as the constant 1 or 0: a number means `a != 0`."""
    if a.op == "where" and {a.args[1].value, a.args[2].value} == {0, 1}:
        return a.args[0] if a.args[1].value else _not(a.args[0])
    return a if a.op in CONDITIONS else _equality("ne", a, const(0.0))


def _connective(op: str, a: Expr, b: Expr) -> Expr:
    a, b = condition(a), condition(b)
    neutral = float(op == "and")
    if a.op == "const":
        return b if a.value == neutral else a
    if b.op == "const":
        return a if b.value == neutral else b
    return a if a is b else node(op, a, b)


def _not(a: Expr) -> Expr:
    a = condition(a)
    return a.args[0] if a.op == "not" else _generic("not", a)


def where(test: Expr, a: Expr, b: Expr) -> Expr:
    test = condition(test)
    if test.op == "const":
        return a if test.value else b
    if a is b:
        return a
    if test.op == "not":
        return where(test.args[0], b, a)
    if a.op == "neg" == b.op:
        return neg(where(test, a.args[0], b.args[0]))
    return node("where", test, a, b)


BUILD: dict[str, Callable[..., Expr]] = {op: partial(_generic, op) for op in NUMPY} | {
    "add": add,
    "sub": sub,
    "mul": mul,
    "div": div,
    "neg": neg,
    "pow": power,
    "eq": partial(_equality, "eq"),
    "ne": partial(_equality, "ne"),
    "and": partial(_connective, "and"),
    "or": partial(_connective, "or"),
    "not": _not,
    "where": where,
}


@provide
def build(op: str, *args: Expr) -> Expr:
    """The folded node of `op` on any expressions, be they numbers or conditions."""
    for arg in args:
        if arg.op in CONDITIONS:
            return BUILD[op](*map(number, args))
    return BUILD[op](*args)
