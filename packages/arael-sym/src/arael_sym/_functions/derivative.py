"""Forward-mode differentiation that keeps the operation count of its result low."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from arael_sym._functions.elementary import cos, cosh, exp, log, sin, sinh, sqrt
from arael_sym._graph.aggregate import shaped_like
from arael_sym._graph.expr import Expr, Scalar, as_expr, as_symbol, provide
from arael_sym._graph.fold import add, mul, neg, number, sub, where
from arael_sym._graph.ops import CONDITIONS
from arael_sym._graph.walk import flatten, topological

T = TypeVar("T")

_ZERO, _ONE = as_expr(0), as_expr(1)
_FLAT = CONDITIONS | {"floor"}

# The derivative of f = op(x), from x and f.
_SLOPES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "sqrt": lambda x, f: 0.5 / f,
    "exp": lambda x, f: f,
    "expm1": lambda x, f: exp(x),
    "log": lambda x, f: 1 / x,
    "log1p": lambda x, f: 1 / (1 + x),
    "sin": lambda x, f: cos(x),
    "cos": lambda x, f: -sin(x),
    "tan": lambda x, f: 1 + f * f,
    "asin": lambda x, f: 1 / sqrt((1 - x) * (1 + x)),
    "acos": lambda x, f: -1 / sqrt((1 - x) * (1 + x)),
    "atan": lambda x, f: 1 / (1 + x * x),
    "sinh": lambda x, f: cosh(x),
    "cosh": lambda x, f: sinh(x),
    "tanh": lambda x, f: 1 - f * f,
    "abs": lambda x, f: where(x < 0, -_ONE, _ONE),
    "identity": lambda x, f: _ONE,
}


def _product(f: Expr, da: Expr, db: Expr) -> Expr:
    a, b = f.args
    return _scale(2 * a, da) if a is b else add(_scale(b, da), _scale(a, db))


def _quotient(f: Expr, da: Expr, db: Expr) -> Expr:
    reciprocal = 1 / f.args[1]
    if da is _ZERO:
        return neg(mul(f * reciprocal, db))
    return mul(sub(da, _scale(f, db)), reciprocal)


def _power(f: Expr, dx: Expr, dy: Expr) -> Expr:
    x, y = f.args
    by_base = by_exponent = _ZERO
    if dx is not _ZERO:
        by_base = y * x ** (y - 1) * dx
        if y.op != "const" or 0 < y.value < 1:
            # The slope at x = 0 may be infinite, but a base that stays at 0 changes nothing.
            by_base = where((x == 0) & (dx == 0), _ZERO, by_base)
        if y.op != "const":
            by_base = where((x == 0) & (y == 0), _ZERO, by_base)  # x**0 is 1 everywhere
    if dy is not _ZERO:
        by_exponent = f * log(where(x == 0, _ONE, x)) * dy  # x**y * log(x) tends to 0 with x
    return add(by_base, by_exponent)


def _angle(f: Expr, dy: Expr, dx: Expr) -> Expr:
    y, x = f.args
    reciprocal = 1 / (x * x + y * y)
    return sub(_scale(x * reciprocal, dy), _scale(y * reciprocal, dx))


def _scale(partial: Expr, tangent: Expr) -> Expr:
    """An exact zero stays zero, even against a constant partial that is not finite."""
    return tangent if tangent is _ZERO else mul(partial, tangent)


# The tangent of a node, from the node and the tangents of its operands. Each local partial is
# formed before a tangent enters, so hash-consing shares it between all directions.
_RULES: dict[str, Callable[..., Expr]] = {
    "add": lambda f, da, db: add(da, db),
    "sub": lambda f, da, db: sub(da, db),
    "neg": lambda f, da: neg(da),
    "mul": _product,
    "div": _quotient,
    "pow": _power,
    "atan2": _angle,
    "where": lambda f, _, da, db: where(f.args[0], da, db),
}


def _tangent(f: Expr, tangents: list[Expr]) -> Expr:
    if f.op in _RULES:
        return _RULES[f.op](f, *tangents)
    if f.function is None:
        return mul(_SLOPES[f.op](f.args[0], f), tangents[0])
    total = _ZERO
    for partial, tangent in zip(f.function._partials(f.args), tangents, strict=True):
        total = add(total, _scale(partial, tangent))
    return total


def _push(order: list[Expr], roots: Sequence[Expr], seeds: Mapping[Any, Scalar]) -> list[Expr]:
    tangents = {as_symbol(key): number(as_expr(seed)) for key, seed in seeds.items()}
    moving = {key for key, seed in tangents.items() if seed is not _ZERO}
    for current in order:
        if moving.isdisjoint(current.args) or current.op in _FLAT:
            continue
        tangent = _tangent(current, [tangents.get(arg, _ZERO) for arg in current.args])
        if tangent is not _ZERO:
            tangents[current] = tangent
            moving.add(current)
    return [tangents.get(root, _ZERO) for root in roots]


def derivative(exprs: Iterable[Scalar], seeds: Mapping[Any, Scalar]) -> list[Expr]:
    """The directional derivatives when each symbol of `seeds` moves at the rate given there.

    The derivative of `where` is the selected branch's, so the other one cannot leak a NaN.
    """
    roots = flatten(exprs)
    return _push(topological(roots), roots, seeds)


def partials(exprs: object, variables: Iterable[Expr | str]) -> list[list[Expr]]:
    """For each symbol (or name), the derivatives of all scalars of `exprs` by it."""
    roots = flatten(exprs)
    order = topological(roots)
    return [_push(order, roots, {variable: 1}) for variable in variables]


@provide
def diff(value: T, *variables: Expr | str) -> T:
    """Differentiate an expression, vector or matrix by each of the symbols (or names) in turn."""
    if not variables:
        raise TypeError("diff needs a symbol to differentiate by")
    scalars = flatten(value)
    for variable in variables:
        scalars = derivative(scalars, {as_symbol(variable): 1})
    return shaped_like(value, scalars)
