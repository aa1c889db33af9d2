"""Conversion from SymPy."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from typing import Any

from arael_sym._functions import composite
from arael_sym._functions.elementary import cos, cosh, sin, sinh, sqrt, tan, tanh, where
from arael_sym._geometry.matrices import Mat, Vec
from arael_sym._graph.expr import Expr, as_expr, symbol
from arael_sym._graph.fold import build
from arael_sym._sympy.exporting import counterparts, import_sympy

Rule = Callable[..., Any]


def _folding(combine: Rule) -> Rule:
    return lambda *operands: reduce(combine, operands)


def _piecewise(*parts: Expr) -> Expr:
    result = as_expr(math.nan)
    for test, value in zip(parts[::-2], parts[-2::-2], strict=True):
        result = where(test, value, result)
    return result


@cache
def _rules() -> dict[Any, Rule]:
    sympy = import_sympy()
    named = ["sign", "asinh", "acosh", "atanh"]
    return {
        **{kind: partial(build, op) for op, kind in counterparts().items()},
        **{getattr(sympy, name): getattr(composite, name) for name in named},
        sympy.Pow: operator.pow,
        sympy.Gt: operator.gt,
        sympy.Ge: operator.ge,
        sympy.Mod: operator.mod,
        sympy.And: _folding(operator.and_),
        sympy.Or: _folding(operator.or_),
        sympy.Min: _folding(composite.minimum),
        sympy.Max: _folding(composite.maximum),
        sympy.ITE: lambda test, a, b: (test & a) | (~test & b),
        sympy.Heaviside: lambda x, at_zero: where(x == 0, at_zero, x > 0),
        sympy.ceiling: composite.ceil,
        sympy.sec: lambda x: 1 / cos(x),
        sympy.csc: lambda x: 1 / sin(x),
        sympy.cot: lambda x: 1 / tan(x),
        sympy.sech: lambda x: 1 / cosh(x),
        sympy.csch: lambda x: 1 / sinh(x),
        sympy.coth: lambda x: 1 / tanh(x),
        # Every value here is real.
        sympy.re: operator.pos,
        sympy.im: lambda x: 0,
        sympy.conjugate: operator.pos,
    }


def _atom(value: Any) -> Expr:
    sympy = import_sympy()
    if value.is_Symbol:
        return symbol(str(value) if value.is_Dummy else value.name)
    if value is sympy.true or value is sympy.false:
        return as_expr(bool(value))
    if value is sympy.zoo:
        return as_expr(math.nan)
    if value is not sympy.nan and not value.is_extended_real:
        raise ValueError(f"cannot convert {value}: expressions are real")
    return as_expr(float(value))


def _plan(value: Any) -> tuple[Rule, Sequence[Any]]:
    """How to build `value`, and from which SymPy expressions."""
    sympy = import_sympy()
    if value.is_Atom:
        return partial(_atom, value), ()
    if value.is_Add:
        return _folding(operator.add), value.as_ordered_terms()
    if value.is_Mul or value.is_Pow:
        numerator, denominator = sympy.fraction(value, exact=True)
        if denominator != 1:
            return operator.truediv, (numerator, denominator)
    if value.is_Mul:
        return _folding(operator.mul), value.as_ordered_factors()
    if value.is_Pow and value.exp is sympy.S.Half:
        return sqrt, (value.base,)
    if isinstance(value, sympy.Piecewise):
        return _piecewise, [part for piece in value.args for part in piece.args]
    rule = getattr(value, "arael_function", None) or _rules().get(type(value))
    if rule is None:
        raise ValueError(f"cannot convert SymPy's {type(value).__name__}: rewrite it without")
    return rule, value.args


def from_sympy(value: Any) -> Any:
    """A SymPy expression as an `Expr`; a column as a `Vec`; any other matrix as a `Mat`.

    Symbols are matched by name. What has no counterpart, such as an integral, is a `ValueError`.
    """
    sympy = import_sympy()
    if isinstance(value, sympy.MatrixBase):
        matrix = Mat(map(from_sympy, row) for row in value.tolist())
        return Vec(matrix.flat()) if value.cols == 1 else matrix
    if not isinstance(value, sympy.Basic):
        raise TypeError(f"expected a SymPy expression, got {type(value).__name__}")
    done: dict[Any, Expr] = {}
    pending = [(value, *_plan(value))]
    while pending:
        current, rule, operands = pending[-1]
        missing = next((operand for operand in operands if operand not in done), None)
        if missing is None:
            done[current] = as_expr(rule(*(done[operand] for operand in operands)))
            pending.pop()
        else:
            pending.append((missing, *_plan(missing)))
    return done[value]
