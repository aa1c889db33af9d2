"""Conversion to SymPy."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable
from functools import cache
from typing import Any

from arael_sym._functions.composite import acosh, asinh, atanh
from arael_sym._functions.elementary import identity
from arael_sym._functions.function import Function
from arael_sym._geometry.matrices import Mat
from arael_sym._graph.aggregate import is_scalar
from arael_sym._graph.expr import Expr, symbol
from arael_sym._graph.walk import flatten, topological

_LARGEST_EXACT = 1e6  # a larger constant is taken to be a measurement
_EXACT_DENOMINATOR = 8  # halves, quarters and eighths
_ANGLE_DENOMINATOR = 12  # multiples of pi down to 15 degrees
_IDENTITY = Function(lambda x: x, derivs=lambda x: 1, name="identity")


def import_sympy() -> Any:
    try:
        import sympy
        import sympy.codegen.cfunctions
    except ImportError as error:
        raise ImportError("this needs SymPy: pip install sympy") from error
    return sympy


@cache
def counterparts() -> dict[str, Any]:
    """SymPy's class for each operation that has one of the same meaning."""
    sympy = import_sympy()
    same = ["exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "atan2", "floor"]
    return {
        **{op: getattr(sympy, op) for op in [*same, "sinh", "cosh", "tanh"]},
        **{op: getattr(sympy, op.title()) for op in ["abs", "lt", "le", "eq", "ne", "not"]},
        **{op: getattr(sympy.codegen.cfunctions, op) for op in ["expm1", "log1p"]},
    }


@cache
def _function_class(function: Function) -> Any:
    """A SymPy function that algebra cannot see into, with the derivatives of `function`."""
    sympy = import_sympy()
    if function in (asinh, acosh, atanh):
        return getattr(sympy, function.name)

    def fdiff(self: Any, argindex: int = 1) -> Any:
        slots = [symbol(f"argument {i}") for i in range(function.arity)]
        partial = to_sympy(function._partials(slots)[argindex - 1])
        return partial.xreplace(dict(zip(map(to_sympy, slots), self.args, strict=True)))

    members = {
        "arael_function": staticmethod(identity if function is _IDENTITY else function),
        "fdiff": fdiff,
        "is_real": True,
        "_imp_": staticmethod(lambda *args: function(*map(_as_numeric, args))),  # evalf, lambdify
    }
    return type(re.sub(r"\W", "_", function.name), (sympy.Function,), members)


def _as_numeric(value: Any) -> Any:
    return value if hasattr(value, "shape") else float(value)


def _constant(value: float) -> Any:
    """Exact where the number was evidently meant exactly: 3, 1/2, pi/2."""
    sympy = import_sympy()
    if abs(value) <= _LARGEST_EXACT:
        if (_EXACT_DENOMINATOR * value).is_integer():
            return sympy.Rational(value)
        turns = sympy.Rational(value / math.pi).limit_denominator(_ANGLE_DENOMINATOR)
        if math.pi * turns.p / turns.q == value:
            return turns * sympy.pi
    return sympy.Float(value)


def to_sympy(value: object) -> Any:
    """An expression as a SymPy expression; a vector, list or matrix as a SymPy matrix.

    Symbols become `Symbol(name, real=True)`. `identity` and functions with explicit derivatives
    become SymPy functions that `from_sympy` turns back.
    """
    sympy = import_sympy()
    rules: dict[str, Callable[..., Any]] = {
        **counterparts(),
        **{op: getattr(operator, op) for op in ["add", "sub", "mul", "neg", "pow"]},
        "div": operator.truediv,
        "sqrt": sympy.sqrt,
        "and": sympy.And,
        "or": sympy.Or,
        "where": lambda test, a, b: sympy.Piecewise((a, test), (b, True)),
        "identity": _function_class(_IDENTITY),
    }
    roots = flatten(value)
    done: dict[Expr, Any] = {}
    for node in topological(roots):
        if node.args:
            rule = _function_class(node.function) if node.function else rules[node.op]
            done[node] = rule(*(done[arg] for arg in node.args))
        elif node.op == "const":
            done[node] = _constant(node.value)
        else:
            done[node] = sympy.Symbol(node.name, real=True)
    cells = [done[root] for root in roots]
    if is_scalar(value):
        return cells[0]
    return sympy.Matrix(*(value.shape if isinstance(value, Mat) else (len(cells), 1)), cells)
