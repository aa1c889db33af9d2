"""Evaluating expression graphs on plain floats, which suits a handful of equations best."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

import arael_sym as sym
from arael_lm.arrays import Doubles

_FEWEST_FOR_NUMPY = 50  # rows
_INFIX = {"add": "+", "sub": "-", "mul": "*", "div": "/", "lt": "<", "le": "<="}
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
        self._steps = [(node.op, [slot[arg] for arg in node.args]) for node in operations]
        self._outputs = [slot[root] for root in roots]

    def table(self, inputs: Doubles) -> Doubles:
        """A row of outputs for each row of inputs."""
        if len(inputs) < _FEWEST_FOR_NUMPY:
            return np.array(list(map(self, inputs.tolist())), np.float64)
        outputs = np.empty((len(inputs), len(self._outputs)))
        columns = sym.evaluate(self._roots, dict(zip(self._inputs, inputs.T, strict=True)))
        for k, column in enumerate(columns):
            outputs[:, k] = column
        return outputs

    def __call__(self, inputs: Sequence[float]) -> list[float]:
        try:
            return self._function(*inputs, *self._constants)
        except (ArithmeticError, ValueError):  # perhaps only in a branch that is not taken
            return self.interpret(inputs)

    def interpret(self, inputs: Sequence[float]) -> list[float]:
        """Slower than a call, but with nothing to prepare."""
        values = [*inputs, *self._constants]
        for op, arguments in self._steps:
            try:
                values.append(_OPERATIONS[op](*(values[k] for k in arguments)))
            except (ArithmeticError, ValueError):
                values.append(math.nan)
        return [values[k] for k in self._outputs]

    @cached_property
    def _function(self) -> Callable[..., list[float]]:
        """Straight-line Python. Its source has only slot numbers and the names of `_OPERATIONS`."""

        def names(slots: Iterable[int], separator: str = ", ") -> str:
            return separator.join(f"v{k}" for k in slots)

        first = len(self._inputs) + len(self._constants)
        lines = [f"def function({names(range(first))}):"]
        for k, (op, slots) in enumerate(self._steps, first):
            value = names(slots, _INFIX[op]) if op in _INFIX else f"do_{op}({names(slots)})"
            lines.append(f"    v{k} = {value}")
        lines.append(f"    return [{names(self._outputs)}]")
        scope = {f"do_{op}": operation for op, operation in _OPERATIONS.items()}
        exec("\n".join(lines), scope)
        return scope["function"]
