"""Evaluating graphs with NumPy."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from arael_sym._graph.expr import Expr, Scalar, as_symbol, provide
from arael_sym._graph.ops import NUMPY
from arael_sym._graph.walk import flatten, inline, topological


class Program:
    """Expressions as a list of NumPy calls, for running many times."""

    def __init__(self, exprs: Iterable[Scalar]) -> None:
        self.roots = flatten(exprs)
        order = topological(self.roots)
        if any(current.op == "call" for current in order):
            self.roots = inline(self.roots)
            order = topological(self.roots)
        self._symbols = [current for current in order if current.op == "symbol"]
        self._constants = [current for current in order if current.op == "const"]
        # Each operation, with the operands that nothing after it needs.
        self._steps: list[tuple[Expr, set[Expr]]] = []
        needed = set(self.roots)
        for current in reversed(order):
            if current.args:
                self._steps.append((current, set(current.args) - needed))
                needed.update(current.args)
        self._steps.reverse()

    def run(self, values: Mapping[Expr, Any], dtype: DTypeLike = np.float64) -> list[Any]:
        if missing := [repr(s.name) for s in self._symbols if values.get(s) is None]:
            raise ValueError(f"no value was given for {', '.join(sorted(missing))}")
        with np.errstate(all="ignore"):
            live = {s: np.asarray(values[s], dtype) for s in self._symbols}
            live |= {c: np.asarray(c.value, dtype) for c in self._constants}
            for current, finished in self._steps:
                if current.function is None:
                    operation = NUMPY[current.op]
                else:
                    operation = np.vectorize(current.function._compute, [np.dtype(dtype)])
                live[current] = operation(*[live[arg] for arg in current.args])
                for arg in finished:
                    del live[arg]
        return [live[root] for root in self.roots]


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
