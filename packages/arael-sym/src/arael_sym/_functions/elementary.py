"""The functions that are single nodes. Each takes expressions, numbers, arrays or geometry."""

from functools import partial
from typing import Any, TypeVar

from arael_sym._functions.broadcast import broadcast
from arael_sym._graph.expr import Expr, Scalar
from arael_sym._graph.fold import build
from arael_sym._graph.ops import compute

T = TypeVar("T")


def apply(op: str, *args: T) -> T:
    if all(isinstance(arg, float | int) for arg in args):
        numbers: Any = args
        # Adding zero drops the sign of a zero, as a constant node does.
        return compute(op, *(number + 0.0 for number in numbers)) + 0.0  # type: ignore[return-value]
    return broadcast(partial(build, op), *args)  # type: ignore[no-any-return]


def sqrt(x: T) -> T:
    """The square root."""
    return apply("sqrt", x)


def exp(x: T) -> T:
    """The exponential."""
    return apply("exp", x)


def expm1(x: T) -> T:
    """`exp(x) - 1`, accurate near 0."""
    return apply("expm1", x)


def log(x: T) -> T:
    """The natural logarithm."""
    return apply("log", x)


def log1p(x: T) -> T:
    """`log(1 + x)`, accurate near 0."""
    return apply("log1p", x)


def sin(x: T) -> T:
    """The sine of radians."""
    return apply("sin", x)


def cos(x: T) -> T:
    """The cosine of radians."""
    return apply("cos", x)


def tan(x: T) -> T:
    """The tangent of radians."""
    return apply("tan", x)


def asin(x: T) -> T:
    """The inverse sine, in [-pi/2, pi/2]."""
    return apply("asin", x)


def acos(x: T) -> T:
    """The inverse cosine, in [0, pi]."""
    return apply("acos", x)


def atan(x: T) -> T:
    """The inverse tangent, in (-pi/2, pi/2)."""
    return apply("atan", x)


def sinh(x: T) -> T:
    """The hyperbolic sine."""
    return apply("sinh", x)


def cosh(x: T) -> T:
    """The hyperbolic cosine."""
    return apply("cosh", x)


def tanh(x: T) -> T:
    """The hyperbolic tangent."""
    return apply("tanh", x)


def floor(x: T) -> T:
    """The largest integer not above `x`. Its derivative is 0."""
    return apply("floor", x)


def identity(x: T) -> T:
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
