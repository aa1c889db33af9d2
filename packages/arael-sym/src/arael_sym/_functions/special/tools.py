"""What the approximations of the special functions share."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from arael_sym._functions.derivative import partials
from arael_sym._functions.elementary import floor, sin
from arael_sym._functions.function import Function
from arael_sym._graph.expr import Expr, symbol
from arael_sym._graph.walk import flatten, substitute


def polynomial(coefficients: Sequence[float], x: Any) -> Any:
    """`c0 + c1 x + ...` by Horner's rule."""
    value: Any = 0.0
    for coefficient in reversed(coefficients):
        value = coefficient + x * value
    return value


def sin_pi(x: Any) -> Any:
    """`sin(pi x)`, exactly zero at the integers."""
    nearest = floor(x + 0.5)
    odd = nearest - 2 * floor(0.5 * nearest)
    return (1 - 2 * odd) * sin(math.pi * (x - nearest))


def differentiated_as_written(body: Callable[..., Any]) -> Function:
    """A function that keeps its name in formulas, and whose derivatives are those of its body.

    It suits an approximation whose own slope is accurate, where the textbook's formula for the
    derivative would cancel.
    """

    @cache
    def rates(arity: int) -> tuple[list[Expr], list[Expr]]:
        slots = [symbol(f"\0special {k}") for k in range(arity)]
        return slots, flatten(partials(body(*slots), slots))

    def derivs(*args: Expr) -> list[Expr]:
        slots, by_slot = rates(len(args))
        return substitute(by_slot, dict(zip(slots, args, strict=True)))

    return Function(body, derivs=derivs)
