"""Evaluating expression graphs on plain floats, which suits a handful of equations best."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import arael_sym as sym
from arael_lm.arrays import Doubles

_FEWEST_FOR_NUMPY = 20  # rows
_FROM_MATH = "sqrt exp expm1 log log1p sin cos tan asin acos atan sinh cosh tanh floor pow atan2"
_FROM_OPERATOR = "neg abs add sub mul lt le eq ne"
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in _FROM_MATH.split()},
    **{name: getattr(operator, name) for name in _FROM_OPERATOR.split()},
    "div": operator.truediv,
    "identity": operator.pos,
    "not": operator.not_,
    "and": lambda a, b: bool(a and b),
    "or": lambda a, b: bool(a or b),
    "where": lambda condition, a, b: a if condition else b,
}


class Tape:
    """A function from the values of `inputs` to those of `outputs`. Domain errors give NaN."""

    def __init__(self, outputs: Sequence[sym.Expr], inputs: Sequence[sym.Expr]) -> None:
        roots = sym.inline(outputs)
        nodes = sym.topological(roots)
        constants = [node for node in nodes if node.op == "const"]
        operations = [node for node in nodes if node.args]
        slot = {node: k for k, node in enumerate([*inputs, *constants, *operations])}
        self._roots, self._inputs = roots, list(inputs)
        self._constants = [node.value for node in constants]
        self._steps = [
            (_OPERATIONS[node.op], operator.itemgetter(*map(slot.get, node.args)), len(node.args))
            for node in operations
        ]
        self._outputs = [slot[root] for root in roots]

    def table(self, inputs: Doubles) -> Doubles:
        """A row of outputs for each row of inputs."""
        outputs = np.empty((len(inputs), len(self._outputs)))
        if len(inputs) < _FEWEST_FOR_NUMPY:
            outputs.ravel()[:] = [value for row in inputs.tolist() for value in self(row)]
        else:
            columns = sym.evaluate(self._roots, dict(zip(self._inputs, inputs.T, strict=True)))
            for k, column in enumerate(columns):
                outputs[:, k] = column
        return outputs

    def __call__(self, inputs: Sequence[float]) -> list[float]:
        values = [*inputs, *self._constants]
        push = values.append
        for operation, fetch, arity in self._steps:
            try:
                push(operation(fetch(values)) if arity == 1 else operation(*fetch(values)))
            except (ArithmeticError, ValueError):
                push(math.nan)
        return [values[k] for k in self._outputs]
