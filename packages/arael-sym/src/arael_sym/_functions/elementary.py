"""The functions that are single nodes. Each takes expressions, numbers, arrays or geometry."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol, TypeVar, cast, overload

from arael_sym._functions.broadcast import broadcast
from arael_sym._graph.aggregate import Aggregate
from arael_sym._graph.expr import Expr, Scalar
from arael_sym._graph.fold import build
from arael_sym._graph.ops import compute

A = TypeVar("A", bound=Aggregate)


class Unary(Protocol):
    """For type checkers: what a function of one argument gives for each kind of argument."""

    @overload
    def __call__(self, x: float) -> float: ...
    @overload
    def __call__(self, x: Expr) -> Expr: ...
    @overload
    def __call__(self, x: A) -> A: ...
    @overload
    def __call__(self, x: Any) -> Any: ...


def _unary(function: Callable[[Any], Any]) -> Unary:
    return cast(Unary, function)


def apply(op: str, *args: Any) -> Any:
    if all(isinstance(arg, float | int) for arg in args):
        # Adding zero drops the sign of a zero, as a constant node does.
        return compute(op, *(arg + 0.0 for arg in args)) + 0.0
    return broadcast(partial(build, op), *args)


@_unary
def sqrt(x: Any) -> Any:
    """The square root."""
    return apply("sqrt", x)


@_unary
def exp(x: Any) -> Any:
    """The exponential."""
    return apply("exp", x)


@_unary
def expm1(x: Any) -> Any:
    """`exp(x) - 1`, accurate near 0."""
    return apply("expm1", x)


@_unary
def log(x: Any) -> Any:
    """The natural logarithm."""
    return apply("log", x)


@_unary
def log1p(x: Any) -> Any:
    """`log(1 + x)`, accurate near 0."""
    return apply("log1p", x)


@_unary
def sin(x: Any) -> Any:
    """The sine of radians."""
    return apply("sin", x)


@_unary
def cos(x: Any) -> Any:
    """The cosine of radians."""
    return apply("cos", x)


@_unary
def tan(x: Any) -> Any:
    """The tangent of radians."""
    return apply("tan", x)


@_unary
def asin(x: Any) -> Any:
    """The inverse sine, in [-pi/2, pi/2]."""
    return apply("asin", x)


@_unary
def acos(x: Any) -> Any:
    """The inverse cosine, in [0, pi]."""
    return apply("acos", x)


@_unary
def atan(x: Any) -> Any:
    """The inverse tangent, in (-pi/2, pi/2)."""
    return apply("atan", x)


@_unary
def sinh(x: Any) -> Any:
    """The hyperbolic sine."""
    return apply("sinh", x)


@_unary
def cosh(x: Any) -> Any:
    """The hyperbolic cosine."""
    return apply("cosh", x)


@_unary
def tanh(x: Any) -> Any:
    """The hyperbolic tangent."""
    return apply("tanh", x)


@_unary
def floor(x: Any) -> Any:
    """The largest integer not above `x`. Its derivative is 0."""
    return apply("floor", x)


@_unary
def identity(x: Any) -> Any:
    """`x` itself, as a barrier that no folding or simplification reaches across."""
    return apply("identity", x)


def atan2(y: Any, x: Any) -> Any:
    """The angle of the point (x, y), in [-pi, pi]."""
    return apply("atan2", y, x)


def power(base: Any, exponent: Any) -> Any:
    """`base ** exponent`; NaN, never a complex number, outside the real domain."""
    return apply("pow", base, exponent)


def where(condition: Any, a: Any, b: Any) -> Any:
    """`a` if the condition holds, otherwise `b`. A number as condition means `!= 0`.

    Value and derivatives are those of the selected branch alone: the other may be NaN.
    """
    return apply("where", condition, a, b)


def quotient(a: Scalar, b: Scalar) -> Scalar:
    """`a / b`, where a float divided by zero gives what an expression would: inf or NaN."""
    if isinstance(a, Expr) or isinstance(b, Expr) or b:
        return a / b
    return compute("div", a, b)
