"""What NumPy's ufuncs mean for expressions and geometry."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from arael_sym._errors import SymbolicValueError
from arael_sym._functions import composite, special
from arael_sym._functions.broadcast import broadcast
from arael_sym._functions.elementary import exp, floor, log1p, where
from arael_sym._geometry.matrices import Mat, Vec
from arael_sym._graph.aggregate import Aggregate, to_arrays
from arael_sym._graph.expr import Expr, provide
from arael_sym._graph.fold import build
from arael_sym._graph.ops import CONDITIONS, NUMPY


def _rint(x: Any) -> Any:
    nearest = floor(x + 0.5)
    return where(nearest - x == 0.5, 2 * floor(nearest / 2), nearest)  # a tie goes to the even one


def _trunc(x: Any) -> Any:
    return where(x < 0, -floor(-x), floor(x))


def _logaddexp(a: Any, b: Any) -> Any:
    return where(a < b, b + log1p(exp(a - b)), a + log1p(exp(b - a)))


_TESTS: dict[object, Callable[..., Any]] = {
    **{NUMPY[op]: partial(build, op) for op in CONDITIONS},
    np.greater: operator.gt,
    np.greater_equal: operator.ge,
    np.bitwise_and: operator.and_,
    np.bitwise_or: operator.or_,
    np.invert: operator.invert,
    np.isnan: lambda x: ~(abs(x) >= 0),
    np.isinf: lambda x: abs(x) == math.inf,
    np.isfinite: lambda x: abs(x) < math.inf,
}
_RULES: dict[object, Callable[..., Any]] = {
    **{ufunc: partial(build, op) for op, ufunc in NUMPY.items()},
    **_TESTS,
    np.positive: operator.pos,
    np.fabs: abs,
    np.float_power: operator.pow,
    np.floor_divide: operator.floordiv,
    np.remainder: operator.mod,
    np.square: lambda x: x * x,
    np.reciprocal: lambda x: 1 / x,
    np.exp2: lambda x: 2**x,
    np.radians: composite.radians,
    np.deg2rad: composite.radians,
    np.degrees: composite.degrees,
    np.rad2deg: composite.degrees,
    np.ceil: composite.ceil,
    np.sign: composite.sign,
    np.minimum: composite.minimum,
    np.maximum: composite.maximum,
    np.fmin: lambda a, b: where(np.isnan(a) | (b < a), b, a),
    np.fmax: lambda a, b: where(np.isnan(a) | (b > a), b, a),
    np.rint: _rint,
    np.trunc: _trunc,
    np.fmod: lambda a, b: a - b * _trunc(a / b),
    np.copysign: lambda a, b: where(b < 0, -abs(a), abs(a)),
    np.heaviside: lambda x, at_zero: where(x == 0, at_zero, (composite.sign(x) + 1) / 2),
    np.cbrt: lambda x: where(x < 0, -((-x) ** (1 / 3)), x ** (1 / 3)),
    np.logaddexp: _logaddexp,
    np.conjugate: operator.pos,
    np.hypot: composite.hypot,
    np.log2: composite.log2,
    np.log10: composite.log10,
    np.arcsinh: composite.asinh,
    np.arccosh: composite.acosh,
    np.arctanh: composite.atanh,
}
# The ufuncs of scipy.special go by name, so that SciPy need not be imported.
_SCIPY_RULES: dict[str, Callable[..., Any]] = {
    **{name: getattr(special, name) for name in ("erf", "erfc", "erfcx", "gamma", "j0", "j1")},
    "gammaln": special.lgamma,
    "voigt_profile": special.voigt,
}


def is_symbolic(value: object) -> bool:
    if isinstance(value, Aggregate):
        value = value.flat()
    elif isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.flat)
    if isinstance(value, list | tuple):
        return any(map(is_symbolic, value))
    return isinstance(value, Expr)


def reduced(combine: Callable[[Any, Any], Any], value: Any, axis: Any, keepdims: bool) -> Any:
    """NumPy's `reduce`, for a function of two expressions."""
    cells = np.asarray(value, object)
    if axis is None and not keepdims:
        cells, axis = cells.ravel(), 0
    return np.frompyfunc(combine, 2, 1).reduce(cells, axis, keepdims=keepdims)


@provide
def apply_ufunc(
    ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]
) -> Any:
    symbolic = any(map(is_symbolic, inputs))
    if method == "__call__" and not options:
        if ufunc is np.matmul and isinstance(inputs[1], Vec | Mat):
            return inputs[1].__rmatmul__(inputs[0])
        if ufunc is np.matmul and isinstance(inputs[0], Vec | Mat):
            return inputs[0] @ inputs[1]
        if ufunc in _RULES and (symbolic or ufunc not in _TESTS):
            return broadcast(_RULES[ufunc], *inputs)
        if symbolic and ufunc.__name__ in _SCIPY_RULES:
            return _SCIPY_RULES[ufunc.__name__](*inputs)
    if any(isinstance(target, Aggregate | Expr) for target in options.get("out", ())):
        raise TypeError("expressions, vectors and matrices are immutable: they cannot be `out`")
    if not symbolic:
        return getattr(ufunc, method)(*to_arrays(inputs), **options)
    if method == "reduce":
        return ufunc.reduce(np.asarray(inputs[0]), **options)
    if options.keys() == {"out"} and options["out"][0].dtype == object:
        options["out"][0][...] = np.asarray(apply_ufunc(ufunc, method, inputs, {}), object)
        return options["out"][0]
    if "out" in options:
        raise SymbolicValueError("an array cannot hold a symbolic value: write a = a + x, not +=")
    raise SymbolicValueError(
        f"numpy.{ufunc.__name__} has no symbolic form when called this way: "
        "compose it from arael's functions, or declare it with @arael.function"
    )
