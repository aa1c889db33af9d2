"""Evaluating graphs with NumPy."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from arael_sym._graph.expr import Expr, Scalar, as_symbol, provide
from arael_sym._graph.ops import NUMPY
from arael_sym._graph.walk import flatten, inline, topological, use_counts


def _inputs(order: list[Expr], values: Mapping[Any, Any], dtype: DTypeLike) -> dict[Expr, Any]:
    given = {as_symbol(key): value for key, value in values.items()}
    needed = [current for current in order if current.op == "symbol"]
    missing = sorted(repr(s.name) for s in needed if s not in given or given[s] is None)
    if missing:
        raise ValueError(f"no value was given for {', '.join(missing)}")
    return {s: np.asarray(given[s], dtype) for s in needed}


@provide
def evaluate(
    exprs: Iterable[Scalar], values: Mapping[Any, Any], dtype: DTypeLike = np.float64
) -> list[NDArray[Any]]:
    """Compute the expressions from a number or an array for each symbol (or name).

    Each result has the broadcast shape of the inputs that it depends on, so a constant is 0-d,
    and may be one of the input arrays itself. A condition gives booleans. Arithmetic is in
    `dtype` by IEEE rules: a domain error gives NaN, without a warning.
    """
    roots = flatten(exprs)
    order = topological(roots)
    if any(current.op == "call" for current in order):
        roots = inline(roots)
        order = topological(roots)
    uses = use_counts(order, roots)
    with np.errstate(all="ignore"):
        live = _inputs(order, values, dtype)
        for current in order:
            args = [live[arg] for arg in current.args]
            if current.op == "const":
                live[current] = np.asarray(current.value, dtype)
            elif current.function is not None:
                live[current] = np.vectorize(current.function._compute, [np.dtype(dtype)])(*args)
            elif args:
                live[current] = NUMPY[current.op](*args)
            for arg in current.args:
                uses[arg] -= 1
                if not uses[arg]:
                    del live[arg]
    return [np.asarray(live[root]) for root in roots]
