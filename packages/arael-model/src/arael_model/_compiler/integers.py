"""Exact sums and differences of `int` fields, in kernels that know only floating point.

A timestamp in nanoseconds needs 61 bits, so two of them cannot be rounded and then subtracted.
Instead each integer is read as four digits of 16 bits. Digits add exactly even in float32, and
Horner's rule then rounds only what is left after the large parts have cancelled.
"""

from __future__ import annotations

import operator
from typing import Any

import arael_sym as sym
from arael_model._compiler.standins import Field, Recorder
from arael_model._schema.members import IntegerField
from arael_sym import Expr

DIGITS, DIGIT_BITS = 4, 16
_LARGEST_FACTOR = 64  # times a digit, this leaves room for sums in float32's 24 bits
_EXACT_CONSTANT = 1 << 24  # float32 holds whole numbers up to this

_COMPARISONS = {"lt": operator.lt, "le": operator.le, "eq": operator.eq, "ne": operator.ne}
_ONE = sym.as_expr(1)
_Sum = dict[Expr, int]  # the coefficient of each field's symbol, and of _ONE


def exact_integer_sums(exprs: list[Expr], recorder: Recorder) -> list[Expr]:
    """The same expressions, with each sum or comparison of several integers made exact."""
    fields = {
        variable: source
        for variable, source in recorder.inputs.items()
        if isinstance(source, Field) and isinstance(source.member, IntegerField)
        if source.member.kind is int and source.component == 0
    }
    if not fields:
        return exprs
    sums: dict[Expr, _Sum] = {variable: {variable: 1} for variable in fields}
    exact: dict[Expr, Expr] = {}
    for node in sym.topological(exprs):
        if node.op == "const" and node.value.is_integer():
            sums[node] = {_ONE: int(node.value)}
        elif node.args and all(operand in sums for operand in node.args):
            found = _combined(node, [sums[operand] for operand in node.args])
            if found is not None and node.op not in _COMPARISONS:
                sums[node] = found
            if found is not None and _may_cancel(found):
                value = _by_digits(found, fields, recorder)
                exact[node] = _COMPARISONS[node.op](value, 0) if node not in sums else value
    return sym.substitute(exprs, exact) if exact else exprs


def _combined(node: Expr, operands: list[_Sum]) -> _Sum | None:
    """The node as a sum; for a comparison, the difference of its sides."""
    factors: tuple[int, ...]
    if node.op == "add":
        factors = (1, 1)
    elif node.op == "sub" or node.op in _COMPARISONS:
        factors = (1, -1)
    elif node.op == "neg":
        factors = (-1,)
    elif node.op == "mul" and node.args[0].op == "const" and node.args[0].value <= _LARGEST_FACTOR:
        factors = (0, int(node.args[0].value))
    else:
        return None
    total: _Sum = {}
    for factor, operand in zip(factors, operands, strict=True):
        for term, coefficient in operand.items():
            total[term] = total.get(term, 0) + factor * coefficient
    return {term: coefficient for term, coefficient in total.items() if coefficient}


def _may_cancel(total: _Sum) -> bool:
    return len(total.keys() - {_ONE}) > 1 or abs(total.get(_ONE, 0)) > _EXACT_CONSTANT


def _by_digits(total: _Sum, fields: dict[Expr, Field], recorder: Recorder) -> Expr:
    value = sym.as_expr(0)
    for place in reversed(range(DIGITS)):
        column = sym.as_expr(digit(total.get(_ONE, 0), place))
        for variable, coefficient in total.items():
            if variable is not _ONE:
                source = fields[variable]._replace(component=1 + place)
                column += coefficient * recorder.input(f"digit({variable.name}, {place})", source)
        value = value * (1 << DIGIT_BITS) + column
    return value


def digit(number: Any, place: int) -> Any:
    """Of an integer or an array of them. Only the highest digit has a sign."""
    shifted = number >> DIGIT_BITS * place
    return shifted if place == DIGITS - 1 else shifted & (1 << DIGIT_BITS) - 1
