"""What NumPy's functions mean for expressions, where NumPy's own code would need their values."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from arael_sym._errors import ShapeError, SymbolicValueError
from arael_sym._functions import special
from arael_sym._functions.composite import maximum, minimum
from arael_sym._functions.elementary import sqrt, where
from arael_sym._geometry.matrices import Mat
from arael_sym._graph.aggregate import to_arrays
from arael_sym._graph.expr import provide
from arael_sym._numpy.ufuncs import is_symbolic, reduced

_MOST_KNOTS = 256  # every piece of an interpolation is evaluated


def _clip(a: Any, a_min: Any = None, a_max: Any = None, min: Any = None, max: Any = None) -> Any:
    for limit, side in ((a_min, maximum), (min, maximum), (a_max, minimum), (max, minimum)):
        a = a if limit is None else side(a, limit)
    return a


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    pieces = list(zip(condlist, choicelist, strict=True))
    return reduce(lambda rest, piece: where(piece[0], piece[1], rest), reversed(pieces), default)


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    if len(xp) != len(fp) or not len(xp):
        raise ShapeError(f"expected as many values as knots, got {len(fp)} and {len(xp)}")
    if len(xp) > _MOST_KNOTS:
        raise SymbolicValueError(
            f"numpy.interp takes at most {_MOST_KNOTS} knots here; use @arael.function for more"
        )
    xp, fp = list(xp), list(fp)
    result = fp[-1] if right is None else where(x > xp[-1], right, fp[-1])
    for k in reversed(range(len(xp) - 1)):
        piece = fp[k] + (x - xp[k]) * (fp[k + 1] - fp[k]) / (xp[k + 1] - xp[k])
        result = where(x >= xp[k + 1], result, piece)  # a NaN falls through to a piece
    return where(x < xp[0], fp[0] if left is None else left, result)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    cells, along = np.asarray(x), {"axis": axis, "keepdims": keepdims}
    of_vectors = cells.ndim < 2 or isinstance(axis, int)
    if ord is None or ord == (2 if of_vectors else "fro"):
        return sqrt(np.sum(cells * cells, **along))
    if not of_vectors or ord == 0:
        raise SymbolicValueError(f"this norm has no symbolic form with ord={ord!r}; write it out")
    if math.isinf(ord):
        return reduced(maximum if ord > 0 else minimum, abs(cells), **along)
    return np.sum(abs(cells) ** ord, **along) ** (1 / ord)


def _reduction(combine: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda a, axis=None, keepdims=False: reduced(combine, a, axis, keepdims)


def _round(a: Any, decimals: int = 0) -> Any:
    return np.rint(a * 10.0**decimals) / 10.0**decimals


_RULES: dict[object, Callable[..., Any]] = {
    np.where: where,
    np.clip: _clip,
    np.select: _select,
    np.sinc: special.sinc,
    np.interp: _interp,
    **dict.fromkeys((np.round, np.around), _round),
    **dict.fromkeys((np.max, np.amax), _reduction(maximum)),
    **dict.fromkeys((np.min, np.amin), _reduction(minimum)),
    np.all: _reduction(np.logical_and),
    np.any: _reduction(np.logical_or),
    np.linalg.norm: _norm,
    np.linalg.det: lambda a: Mat(a).det(),
    np.linalg.inv: lambda a: Mat(a).inverse(),
    np.linalg.solve: lambda a, b: Mat(a).inverse() @ b,
}


@provide
def apply_function(function: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """A function without a rule runs NumPy's own code on arrays of objects."""
    symbolic = is_symbolic([*args, *options.values()])
    if symbolic and function in _RULES:
        return _RULES[function](*args, **options)
    options = {name: to_arrays(value) for name, value in options.items()}
    return np.empty(0).__array_function__(function, (np.ndarray,), to_arrays(args), options)
