"""Evaluating graphs with NumPy."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from arael_sym._graph.expr import Expr, Scalar, as_symbol, provide
from arael_sym._graph.ops import NUMPY
from arael_sym._graph.walk import flatten, inline, topological

# Where the result goes, the operation, its operands, and those of them that nothing later needs.
_Step = tuple[int, Callable[..., Any], list[int], set[int]]


class Program:
    """Expressions as a list of NumPy calls, for running many times."""

    def __init__(self, exprs: Iterable[Scalar]) -> None:
        roots = flatten(exprs)
        order = topological(roots)
        if any(current.op == "call" for current in order):
            roots = inline(roots)
            order = topological(roots)
        place = {current: k for k, current in enumerate(order)}
        self._size = len(order)
        self._results = [place[root] for root in roots]
        self._symbols = [(place[n], n) for n in order if n.op == "symbol"]
        self._constants = [(place[n], n.value) for n in order if n.op == "const"]
        self._steps: list[_Step] = []
        needed = set(self._results)
        for current in reversed(order):
            if current.args:
                operands = [place[arg] for arg in current.args]
                operation = NUMPY.get(current.op) or _opaque(current.function)
                self._steps.append((place[current], operation, operands, set(operands) - needed))
                needed.update(operands)
        self._steps.reverse()

    def run(self, values: Mapping[Expr, Any], dtype: DTypeLike = np.float64) -> list[Any]:
        if missing := [repr(s.name) for _, s in self._symbols if values.get(s) is None]:
            raise ValueError(f"no value was given for {', '.join(sorted(missing))}")
        live: list[Any] = [None] * self._size
        fetch = live.__getitem__
        with np.errstate(all="ignore"):
            for k, variable in self._symbols:
                live[k] = np.asarray(values[variable], dtype)
            for k, constant in self._constants:
                live[k] = np.asarray(constant, dtype)
            for k, operation, operands, finished in self._steps:
                live[k] = operation(*map(fetch, operands))
                for operand in finished:
                    live[operand] = None
        return list(map(fetch, self._results))


def _opaque(function: Any) -> Callable[..., Any]:
    return lambda *args: np.vectorize(function._compute, [np.result_type(*args)])(*args)


@provide
def evaluate(
    exprs: Iterable[Scalar], values: Mapping[Any, Any], dtype: DTypeLike = np.float64
) -> list[NDArray[Any]]:
    """Compute the expressions from a number or an array for each symbol (or name).

    Each result has the broadcast shape of the inputs that it depends on, so a constant is 0-d,
    and may be one of the input arrays itself. A condition gives booleans. Arithmetic is in
    `dtype` by IEEE rules: a domain error gives NaN, without a warning.
    """
    given = {as_symbol(key): value for key, value in values.items()}
    return [np.asarray(result) for result in Program(exprs).run(given, dtype)]
