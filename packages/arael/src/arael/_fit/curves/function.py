"""From a Python function to a curve: by tracing it or, failing that, by calling it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import arael_sym as sym
from arael._fit.curves.curve import Curve, Rows, SymbolicCurve, lift_constants
from arael._fit.curves.differences import DifferencedRows
from arael._fit.curves.signature import Call, Function, call_of
from arael._fit.errors import FitError
from arael._fit.inputs.data import Columns, Frame
from arael_lm.arrays import Doubles
from arael_model import Loss

_MOST_TRACES = 256
_PROBE_ROWS = 16


@dataclass(frozen=True, eq=False, kw_only=True)
class _NumericCurve(Curve):
    function: Function
    call: Call
    exact = False

    def left(self, columns: Columns, values: Sequence[float]) -> Doubles:
        return columns[self.response]

    def right(self, columns: Columns, values: Sequence[float]) -> Doubles:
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
        if np.iscomplexobj(result) or np.shape(result) not in (shape, ()):
            raise FitError(
                f"the function returned {np.asarray(result).dtype} of shape {np.shape(result)}; "
                f"it must return real numbers of shape {shape}"
            )
        return np.broadcast_to(np.asarray(result, np.float64), shape)

    def bind(
        self, columns: Columns, values: list[float], free: tuple[int, ...], loss: Loss | None
    ) -> Rows:
        return DifferencedRows(self, columns, values, free, loss)

    def _point_by_point(
        self, arguments: list[Any], shape: tuple[int, ...], error: Exception
    ) -> Doubles:
        result = np.empty(shape)
        for at in np.ndindex(shape):
            point = [a[..., *at][()] if a.ndim else a for a in arguments]
            try:
                result[at] = self.call.apply(self.function, point)
            except (ArithmeticError, ValueError) as fault:
                if isinstance(fault, ValueError) and "domain" not in str(fault):
                    raise error from None
                result[at] = np.nan
        return result


def from_function(
    function: Function, frame: Frame, response: str, declared: tuple[str, ...], count: int | None
) -> Curve:
    """The function is traced on every call, since what it reads may have changed."""
    call = call_of(function, frame, response, declared, count)
    try:
        traced = sym.as_expr(call.apply(function, call.symbols))
    except Exception as error:
        return _numeric(function, call, f"{type(error).__name__}: {str(error).split(';')[0]}")
    if (known := call.traces.get(traced)) is not None:
        return known
    right, constants = lift_constants(traced, "constant")
    curve = SymbolicCurve(
        **_description(function, call),
        warnings=tuple(call.warnings),
        sides=(sym.symbol(response), right),
        constants=constants,
    )
    if right not in call.verified:
        if not _agree(curve, _numeric(function, call, ""), frame):
            return _numeric(function, call, "it works across rows, as a sum or a mean does")
        call.verified.add(right)
    if len(call.traces) >= _MOST_TRACES:
        call.traces.clear()
        call.verified.clear()
    call.traces[traced] = curve
    return curve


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
    return _NumericCurve(
        **_description(function, call),
        warnings=(*call.warnings, warning),
        function=function,
        call=call,
    )


def _agree(traced: Curve, called: Curve, frame: Frame) -> bool:
    """NumPy takes a symbol for an array of one, so `np.mean(x)` traces without complaint."""
    random = np.random.default_rng(0)
    columns = {name: _probe(frame.column(name), random) for name in traced.predictors}
    for low, high in ((0.5, 1.5), (0.05, 0.5), (1.5, 3)):
        values = random.uniform(low, high, len(traced.parameters)).tolist()
        try:
            expected = called.right(columns, values)
        except Exception:
            return True  # it is written for symbols alone
        if not np.allclose(traced.right(columns, values), expected, 1e-9, 0, equal_nan=True):
            return False
    return True


def _probe(column: Doubles, random: np.random.Generator) -> Doubles:
    """Made-up rows, and real ones to reach the branches of an `np.where` that those miss."""
    rows = np.linspace(0, len(column) - 1, _PROBE_ROWS, dtype=int)
    real = column[rows] if len(column) else np.ones(_PROBE_ROWS)
    return np.append(random.uniform(0.5, 1.5, _PROBE_ROWS), real)
