"""From a Python function to a curve: by tracing it or, failing that, by calling it."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from types import CellType, FunctionType
from typing import Any

import numpy as np

import arael_sym as sym
from arael._fit.curve import Curve, Rows, SymbolicCurve, lift_constants
from arael._fit.data import Columns, Floats, Frame
from arael._fit.differences import DifferencedRows
from arael._fit.errors import FitError, listed
from arael._fit.names import check_parameters
from arael_model import Loss
from arael_sym import Expr

Function = Callable[..., Any]
_MOST_KEPT = 256


class _Call:
    """How a function's arguments map to columns and parameters."""

    def __init__(
        self,
        signature: inspect.Signature,
        available: tuple[str, ...],
        vector: bool,
        response: str,
        declared: tuple[str, ...],
        count: int | None,
    ) -> None:
        arguments = signature.parameters.values()
        names = [a.name for a in arguments if a.kind <= a.POSITIONAL_OR_KEYWORD]
        others = [str(name) for name in available if name != response]
        self.sources: list[str | tuple[str, ...]] = list(names)
        used = [name for name in names if name in others and name not in declared]
        if not used and names and (vector or len(others) == 1):  # f(x, a, b), whatever x is called
            self.sources[0], used = tuple(others) if vector else others[0], others
        if not used:
            raise FitError(
                f"none of the function's arguments {listed(names)} is a column; "
                f"name its predictors after {listed(others)}"
            )
        parameters = [s for s in self.sources if isinstance(s, str) and s not in used]
        rest = next((a.name for a in arguments if a.kind is a.VAR_POSITIONAL), None)
        if rest is not None:
            if count is None:
                raise FitError(f"the function takes *{rest}; give start as a list of numbers")
            extra = [f"{rest}{k}" for k in range(count - len(parameters))]
            parameters += extra
            self.sources += extra
        # A default that is a number is a start. Any other marks an option, which is left alone.
        defaults = {a.name: a.default for a in arguments if a.default is not a.empty}
        self.defaults = {n: float(d) for n, d in defaults.items() if _is_number(d)}
        while parameters and parameters[-1] in defaults.keys() - self.defaults and rest is None:
            self.sources.remove(parameters.pop())
        self.response, self.predictors, self.parameters = response, tuple(used), tuple(parameters)
        unused = [name for name in others if name not in used]
        sides = (response,), (*used, *parameters)
        self.warnings = check_parameters(sides, (response, *used), others, unused, declared)
        self.symbols = [
            sym.symbol(s) if isinstance(s, str) else sym.Vec(*map(sym.symbol, s))
            for s in self.sources
        ]
        self.traces: dict[Expr, Curve] = {}
        self.verified: set[Expr] = set()

    def described(self, function: Function) -> dict[str, Any]:
        name = getattr(function, "__name__", "f").replace("<lambda>", "f")
        return {
            "text": f"{self.response} = {name}({', '.join(self.predictors + self.parameters)})",
            "response": self.response,
            "columns": (self.response, *self.predictors),
            "predictors": self.predictors,
            "parameters": self.parameters,
            "defaults": self.defaults,
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class _NumericCurve(Curve):
    function: Function
    call: _Call
    exact = False

    def left(self, columns: Columns, values: Sequence[float]) -> Floats:
        return columns[self.response]

    def right(self, columns: Columns, values: Sequence[float]) -> Floats:
        # Copies, because the function may work in place.
        given: dict[str, Any] = {name: columns[name].copy() for name in self.predictors}
        shape = given[self.predictors[0]].shape
        given |= zip(self.parameters, np.array(values), strict=True)
        arguments = [
            given[s] if isinstance(s, str) else np.array([given[name] for name in s])
            for s in self.call.sources
        ]
        try:
            result = self.function(*arguments)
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
    ) -> Floats:
        result = np.empty(shape)
        for at in np.ndindex(shape):
            try:
                result[at] = self.function(*(a[..., *at][()] if a.ndim else a for a in arguments))
            except (ArithmeticError, ValueError) as fault:
                if isinstance(fault, ValueError) and "domain" not in str(fault):
                    raise error from None
                result[at] = np.nan
        return result


def from_function(
    function: Function, frame: Frame, response: str, declared: tuple[str, ...], count: int | None
) -> Curve:
    """The function is traced on every call, since what it reads may have changed."""
    call = _call_of(function, frame.names, frame.vector, response, declared, count)
    try:
        traced = sym.as_expr(function(*call.symbols))
    except Exception as error:
        return _numeric(function, call, f"{type(error).__name__}: {str(error).split(';')[0]}")
    if (known := call.traces.get(traced)) is not None:
        return known
    right, constants = lift_constants(traced, "constant")
    curve = SymbolicCurve(
        **call.described(function),
        warnings=tuple(call.warnings),
        sides=(sym.symbol(response), right),
        constants=constants,
    )
    if right not in call.verified:
        if not _agree(curve, _numeric(function, call, ""), frame):
            return _numeric(function, call, "it works across rows, as a sum or a mean does")
        call.verified.add(right)
    if len(call.traces) >= _MOST_KEPT:
        call.traces.clear()
        call.verified.clear()
    call.traces[traced] = curve
    return curve


def _numeric(function: Function, call: _Call, reason: str) -> Curve:
    warning = (
        f"the function cannot be traced ({reason}), so its derivatives are finite differences, "
        "which are slower and give fewer digits"
    )
    return _NumericCurve(
        **call.described(function), warnings=(*call.warnings, warning), function=function, call=call
    )


def _agree(traced: Curve, called: Curve, frame: Frame) -> bool:
    """NumPy takes a symbol for an array of one, so `np.mean(x)` traces without complaint."""
    count = len(frame.column(traced.predictors[0]))
    random = np.random.default_rng(0)
    columns = {name: random.uniform(0.5, 1.5, min(count, 16)) for name in traced.predictors}
    # Real rows reach the branches of an `np.where` that the made-up ones miss.
    rows = np.linspace(0, count - 1, min(count, 16), dtype=int)
    columns = {name: np.append(made, frame.column(name)[rows]) for name, made in columns.items()}
    for low, high in ((0.5, 1.5), (0.05, 0.5), (1.5, 3)):
        values = random.uniform(low, high, len(traced.parameters)).tolist()
        try:
            expected = called.right(columns, values)
        except Exception:
            return True  # it is written for symbols alone
        if not np.allclose(traced.right(columns, values), expected, 1e-9, 0, equal_nan=True):
            return False
    return True


def _call_of(function: Function, *context: Any) -> _Call:
    """Reading a signature is slow, so it is done once for all functions with the same code."""
    if type(function) is FunctionType and not function.__dict__:
        defaults = tuple(d if _is_number(d) else None for d in function.__defaults__ or ())
        return _call_of_code(function.__code__, defaults, context)
    try:
        return _Call(inspect.signature(function), *context)
    except ValueError as error:
        if isinstance(error, FitError):
            raise
        raise FitError(f"cannot read the arguments of {function!r}; wrap it in a def") from None


@lru_cache(_MOST_KEPT)
def _call_of_code(code: Any, defaults: tuple[Any, ...], context: tuple[Any, ...]) -> _Call:
    shell = FunctionType(code, {}, None, defaults, tuple(CellType() for _ in code.co_freevars))
    return _Call(inspect.signature(shell), *context)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
