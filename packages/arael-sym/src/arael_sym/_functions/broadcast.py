"""One definition on expressions serves numbers, arrays, vectors and matrices as well."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import Any, TypeVar

import numpy as np

from arael_sym._graph.aggregate import Aggregate, is_scalar
from arael_sym._graph.evaluate import evaluate
from arael_sym._graph.expr import Expr, as_expr, as_scalar, hooks, symbol

F = TypeVar("F", bound=Callable[..., Any])


def broadcast(build: Callable[..., Any], *args: Any) -> Any:
    """Apply a function of expressions element by element; numbers in give numbers out."""
    if all(map(is_scalar, args)):
        result = as_expr(build(*map(as_expr, args)))
        symbolic = result.op != "const" or any(isinstance(arg, Expr) for arg in args)
        return result if symbolic else result.value
    model = next((arg for arg in args if isinstance(arg, Aggregate)), None)
    if model is not None and not any(map(model._is_batch, args)):
        rows = zip(*map(model._match, args), strict=True)
        return model._like([broadcast(build, *row) for row in rows])
    arrays = [np.asarray(arg) for arg in args]
    if all(array.dtype.kind in "biuf" for array in arrays):
        return _on_arrays(build, args)
    cells = np.frompyfunc(lambda *row: broadcast(build, *map(as_scalar, row)), len(args), 1)(
        *arrays
    )
    return hooks.vector_or_matrix(cells)


def _on_arrays(build: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    slots = [symbol(f"\0array {i}") for i in range(len(args))]
    arrays = [np.asarray(arg) for arg in args if not is_scalar(arg)]
    floats = {array.dtype for array in arrays if array.dtype.kind == "f"}
    dtype = np.float32 if floats == {np.dtype(np.float32)} else np.float64
    result = evaluate([build(*slots)], dict(zip(slots, args, strict=True)), dtype)[0]
    return np.broadcast_to(result, np.broadcast_shapes(*(a.shape for a in arrays))).copy()


def elementwise(build: F) -> F:
    """Decorate a function of expressions so that it broadcasts."""

    @wraps(build)
    def lifted(*args: Any, **named: Any) -> Any:
        return broadcast(build, *(signature(build).bind(*args, **named).args if named else args))

    return lifted  # type: ignore[return-value]
