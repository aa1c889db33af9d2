"""From a Python function to a curve: by tracing it or, failing that, by calling it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

import arael_sym as sym
from arael._fit.curves import complex_curve
from arael._fit.curves.curve import CACHED, Curve, SymbolicCurve, lift_constants
from arael._fit.curves.purity import Reads, reads_of
from arael._fit.curves.signature import Call, Function, call_of
from arael._fit.errors import FitError
from arael._fit.inputs.frame import Columns, Frame
from arael._fit.inputs.times import TimeScale
from arael_sym import Expr

_PROBE_ROWS = 16
_PROBE_RANGES = ((0.5, 1.5), (0.05, 0.5), (1.5, 3))  # of the parameters
_AGREEMENT = 1e-9
# The last curve of a call, and what it depends on. A `Call` is pickled, so it cannot hold modules.
_last_traces: WeakKeyDictionary[Call, tuple[Reads, Curve]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False, kw_only=True)
class NumericCurve(Curve):
    function: Function
    call: Call
    exact = False

    def width(self, columns: Columns) -> int:
        return 2 if columns[self.response].dtype.kind == "c" else 1

    def left(self, columns: Columns, values: Sequence[float]) -> NDArray[Any]:
        return columns[self.response]

    def right(self, columns: Columns, values: Sequence[float]) -> NDArray[Any]:
        # Copies, because the function may work in place.
        given: dict[str, Any] = {name: columns[name].copy() for name in self.predictors}
        shape = given[self.predictors[0]].shape
        given |= zip(self.parameters, np.array(values), strict=True)
        arguments = [
            given[s] if isinstance(s, str) else np.array([given[name] for name in s])
            for s in self.call.sources
        ]
        try:
            result = self.call.apply(self.function, arguments)
        except ArithmeticError:
            result = np.nan
        except (TypeError, ValueError) as error:  # perhaps it is written for one point at a time
            result = self._point_by_point(arguments, shape, error)
        if result is None:
            raise FitError("the function returned None; it must return the curve's values")
        result = np.asarray(result)
        if result.shape == shape and result.dtype.kind in "fc":
            return result.copy()  # the function may use the same array again
        if len(shape) > 1 and result.shape == (math.prod(shape),):  # as curve_fit wants an image
            result = result.reshape(shape)
        if result.shape not in (shape, ()) or result.dtype.kind not in "fiubcO":
            raise FitError(
                f"the function returned {result.dtype} of shape {result.shape}; "
                f"it must return numbers of shape {shape}"
            )
        return np.broadcast_to(result if result.dtype.kind in "fc" else result.astype(float), shape)

    def _point_by_point(
        self, arguments: list[Any], shape: tuple[int, ...], error: Exception
    ) -> NDArray[Any]:
        result = np.empty(shape, complex)
        for at in np.ndindex(shape):
            point = [a[..., *at][()] if a.ndim else a for a in arguments]
            try:
                result[at] = self.call.apply(self.function, point)
            except (ArithmeticError, ValueError) as fault:
                if isinstance(fault, ValueError) and "domain" not in str(fault):
                    raise error from None
                result[at] = np.nan
        return result if result.imag.any() else result.real


def from_function(
    function: Function, frame: Frame, response: str, declared: tuple[str, ...], count: int | None
) -> Curve:
    """The function is traced on every call, unless nothing that it reads can have changed."""
    call = call_of(function, frame, response, declared, count)
    columns = frame.read((response, *call.predictors))
    has_complex_data = "c" in frame.kinds
    if has_complex_data and any(np.iscomplexobj(columns[name]) for name in call.predictors):
        return _numeric(function, call, "a predictor is complex")
    if has_complex_data:
        return _traced(function, call, frame, has_complex_data)
    if (last := _last_traces.get(call)) and last[0].hold_for(function):
        return last[1]
    reads = reads_of(function)
    curve = _traced(function, call, frame, has_complex_data)
    if reads and curve.exact:
        _last_traces[call] = reads, curve
    return curve


def _traced(function: Function, call: Call, frame: Frame, has_complex_data: bool) -> Curve:
    """A numeric curve if the function cannot be traced."""
    response = call.response
    try:
        traced, is_complex = _trace(function, call, has_complex_data)
    except Exception as error:
        return _numeric(function, call, f"{type(error).__name__}: {str(error).split(';')[0]}")
    if (known := call.traces.get((traced, has_complex_data))) is not None:
        return known
    right, constants = lift_constants(traced, "constant")
    real = SymbolicCurve(
        **_description(function, call),
        warnings=tuple(call.warnings),
        sides=(sym.symbol(response), right),
        constants=constants,
    )
    try:
        curve: Curve = real
        if is_complex:
            curve = complex_curve.split(real, (response,) if has_complex_data else ())
    except complex_curve.NoComplexFormError as error:
        return _numeric(function, call, str(error).split(";")[0])
    if right not in call.verified:
        if not _agree(curve, _numeric(function, call, ""), frame):
            return _numeric(function, call, "it works across rows, as a sum or a mean does")
        call.verified.add(right)
    if len(call.traces) >= CACHED:
        call.traces.clear()
        call.verified.clear()
    call.traces[traced, has_complex_data] = curve
    return curve


def _trace(function: Function, call: Call, is_complex: bool) -> tuple[Expr, bool]:
    """The right side, and whether complex numbers had to be allowed in it."""
    if not is_complex:
        try:
            return sym.as_expr(call.apply(function, call.symbols)), False
        except TypeError as error:
            if "complex" not in str(error):
                raise
    return complex_curve.trace(partial(call.apply, function), call.symbols), True


def _description(function: Function, call: Call) -> dict[str, Any]:
    """The fields that every `Curve` has."""
    name = getattr(function, "__name__", "f").replace("<lambda>", "f")
    return {
        "text": f"{call.response} = {name}({', '.join(call.predictors + call.parameters)})",
        "response": call.response,
        "columns": (call.response, *call.predictors),
        "predictors": call.predictors,
        "parameters": call.parameters,
        "defaults": call.defaults,
    }


def _numeric(function: Function, call: Call, reason: str) -> Curve:
    warning = (
        f"the function cannot be traced ({reason}), so its derivatives are finite differences, "
        "which are slower and give fewer digits"
    )
    return NumericCurve(
        **_description(function, call),
        warnings=(*call.warnings, warning),
        function=function,
        call=call,
    )


def _agree(traced: Curve, called: Curve, frame: Frame) -> bool:
    """NumPy takes a symbol for an array of one, so `np.mean(x)` traces without complaint."""
    random = np.random.default_rng(0)
    given = frame.read(traced.predictors)
    scale = TimeScale.of(given.items(), None, None, frame.utc)
    columns = {name: _probe(scale.numbers(given[name]).ravel(), random) for name in given}
    for low, high in _PROBE_RANGES:
        values = random.uniform(low, high, len(traced.parameters)).tolist()
        try:
            expected = called.right(columns, values)
        except Exception:
            # It is written for symbols alone, unless it needs the shape of a grid.
            return all(column.ndim == 1 for column in given.values())
        if not np.allclose(traced.right(columns, values), expected, _AGREEMENT, 0, equal_nan=True):
            return False
    return True


def _probe(column: NDArray[Any], random: np.random.Generator) -> NDArray[Any]:
    """Made-up rows, and real ones to reach the branches of an `np.where` that those miss."""
    rows = np.linspace(0, len(column) - 1, _PROBE_ROWS, dtype=int)
    real = column[rows] if len(column) else np.ones(_PROBE_ROWS)
    return np.append(random.uniform(0.5, 1.5, _PROBE_ROWS), real)
