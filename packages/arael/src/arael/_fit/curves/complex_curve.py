"""A complex equation as two real ones, which are differentiated and compiled like any other."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

import arael_sym as sym
from arael._fit.curves.curve import Curve, SymbolicCurve
from arael._fit.errors import FitError
from arael._fit.inputs.frame import Columns
from arael._fit.inputs.observations import SIGMA
from arael_sym import Expr

UNIT = sym.symbol("1j")
_IMAGINARY = "\0imaginary "  # before a column's name, that part of it
_ZERO, _ONE = sym.as_expr(0), sym.as_expr(1)
_LARGEST_MULTIPLIED_POWER = 8


class NoComplexFormError(FitError):
    pass


# These two only mark a place in an expression; `_Splitter` replaces them.
@sym.function(derivs=lambda z: 1, opaque=True)
def real(z: float) -> float:
    return z


@sym.function(derivs=lambda z: 0, opaque=True)
def imag(z: float) -> float:
    return 0.0


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "real": real,
    "imag": imag,
    "conj": lambda z: real(z) - UNIT * imag(z),
    "angle": lambda z: sym.atan2(imag(z), real(z)),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class ComplexCurve(Curve):
    """`parts` are the real and the imaginary equation; only the first if both sides are real."""

    parts: tuple[SymbolicCurve, ...]
    complex_columns: tuple[str, ...]

    @cached_property
    def periodic(self) -> bool:
        return any(part.periodic for part in self.parts)

    def width(self, columns: Columns) -> int:
        return len(self.parts)

    def left(self, columns: Columns, values: Sequence[float]) -> NDArray[Any]:
        return _joined([part.left(own, values) for part, own in self.components(columns)])

    def right(self, columns: Columns, values: Sequence[float]) -> NDArray[Any]:
        return _joined([part.right(own, values) for part, own in self.components(columns)])

    def slope(self, columns: Columns, values: Sequence[float], name: str) -> NDArray[Any]:
        return _joined([part.slope(own, values, name) for part, own in self.components(columns)])

    def components(self, columns: Columns) -> list[tuple[SymbolicCurve, Columns]]:
        first = {name: np.array(column.real) for name, column in columns.items()}
        for name in self.complex_columns:
            if name in columns:
                first[_IMAGINARY + name] = np.array(columns[name].imag)
        second = first
        if np.iscomplexobj(columns.get(SIGMA, 1.0)):
            second = first | {SIGMA: np.array(columns[SIGMA].imag)}
        return list(zip(self.parts, (first, second), strict=False))


def is_real(sides: Sequence[Expr]) -> bool:
    return not any(n is UNIT or n.function in (real, imag) for n in sym.topological(sides))


def split(curve: SymbolicCurve, complex_columns: tuple[str, ...]) -> ComplexCurve:
    splitter = _Splitter(complex_columns)
    left, right = map(splitter.parts, curve.sides)
    if (left.imag is _ZERO) != (right.imag is _ZERO):
        raise mismatch(curve.response, right.imag is _ZERO)
    parts = [replace(curve, sides=(left.real, right.real))]
    if left.imag is not _ZERO:
        parts.append(replace(curve, sides=(left.imag, right.imag)))
    common = {field.name: getattr(curve, field.name) for field in fields(Curve)}
    return ComplexCurve(**common, parts=tuple(parts), complex_columns=complex_columns)


def mismatch(response: str, data_are_complex: bool) -> FitError:
    if data_are_complex:
        return FitError(
            f"{response!r} holds complex, not real numbers, but the model is real; "
            "write the imaginary unit as 1j, or fit the abs, real or imag of the data"
        )
    return FitError(
        f"the model is complex, but {response!r} is real; "
        "give complex data, or take the abs, real or imag of the model"
    )


def trace(function: Callable[[list[Any]], Any], symbols: Sequence[Any]) -> Expr:
    """What `function` makes of the symbols, with `UNIT` in its complex numbers."""
    return sym.as_expr(_unwrapped(function([_Traced(symbol) for symbol in symbols])))


def _joined(parts: list[NDArray[Any]]) -> NDArray[Any]:
    return parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]


class _Traced(NDArrayOperatorsMixin):
    """An expression that complex numbers may meet."""

    def __init__(self, expr: Any) -> None:
        self.expr = expr

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **_: Any) -> _Traced:
        operation = FUNCTIONS["conj"] if ufunc is np.conjugate else getattr(ufunc, method)
        return _Traced(operation(*map(_unwrapped, inputs)))

    def __bool__(self) -> NoReturn:
        raise TypeError("it chooses between values")

    @property
    def real(self) -> _Traced:
        return _Traced(real(self.expr))

    @property
    def imag(self) -> _Traced:
        return _Traced(imag(self.expr))


def _unwrapped(value: Any) -> Any:
    if isinstance(value, complex):
        return value.real + value.imag * UNIT
    return value.expr if isinstance(value, _Traced) else value


class _Parts(NamedTuple):
    real: Expr
    imag: Expr = _ZERO


class _Splitter:
    def __init__(self, complex_columns: Sequence[str]) -> None:
        self._done = {UNIT: _Parts(_ZERO, _ONE)}
        for name in complex_columns:
            self._done[sym.symbol(name)] = _Parts(sym.symbol(name), sym.symbol(_IMAGINARY + name))

    def parts(self, expr: Expr) -> _Parts:
        for node in sym.topological([expr]):
            if node not in self._done:
                self._done[node] = self._apply(node, [self._done[arg] for arg in node.args])
        return self._done[expr]

    def _apply(self, node: Expr, args: list[_Parts]) -> _Parts:
        if node.function in (real, imag):
            return _Parts(args[0].real if node.function is real else args[0].imag)
        if all(arg.imag is _ZERO for arg in args):
            changed = {o: n.real for o, n in zip(node.args, args, strict=True) if n.real is not o}
            return _Parts(node.subs(changed) if changed else node)
        if node.op in _RULES:
            return _RULES[node.op](*args)
        name = node.op if node.function is None else node.function.name
        raise NoComplexFormError(f"{name} cannot take a complex number; give it the real or abs")


def _multiply(z: _Parts, w: _Parts) -> _Parts:
    return _Parts(z.real * w.real - z.imag * w.imag, z.real * w.imag + z.imag * w.real)


def _divide(z: _Parts, w: _Parts) -> _Parts:
    size = w.real
    if w.imag is not _ZERO:
        z, size = _multiply(z, _Parts(w.real, -w.imag)), w.real * w.real + w.imag * w.imag
    return _Parts(z.real / size, z.imag / size)


def _exp(z: _Parts) -> _Parts:
    return _Parts(sym.exp(z.real) * sym.cos(z.imag), sym.exp(z.real) * sym.sin(z.imag))


def _log(z: _Parts) -> _Parts:
    return _Parts(sym.log(sym.hypot(*z)), sym.atan2(z.imag, z.real))


def _power(z: _Parts, w: _Parts) -> _Parts:
    exponent = w.real.value  # NaN unless it is a constant
    if w.imag is _ZERO and exponent.is_integer() and abs(exponent) <= _LARGEST_MULTIPLIED_POWER:
        product = reduce(_multiply, [z] * int(abs(exponent)), _Parts(_ONE))
        return product if exponent > 0 else _divide(_Parts(_ONE), product)
    return _exp(_multiply(w, _log(z)))


def _sinh(z: _Parts) -> _Parts:
    return _Parts(sym.sinh(z.real) * sym.cos(z.imag), sym.cosh(z.real) * sym.sin(z.imag))


def _cosh(z: _Parts) -> _Parts:
    return _Parts(sym.cosh(z.real) * sym.cos(z.imag), sym.sinh(z.real) * sym.sin(z.imag))


def _tanh(z: _Parts) -> _Parts:
    """Divided through by cosh(z.real)^2, which overflows in a diffusion element's range."""
    tanh, sin, cos = sym.tanh(z.real), sym.sin(z.imag), sym.cos(z.imag)
    size = cos * cos + tanh * tanh * sin * sin
    return _Parts(tanh / size, (1 - tanh * tanh) * sin * cos / size)


def _times_unit(z: _Parts, sign: int = 1) -> _Parts:
    return _Parts(-sign * z.imag, sign * z.real)


_RULES: dict[str, Callable[..., _Parts]] = {
    "add": lambda z, w: _Parts(z.real + w.real, z.imag + w.imag),
    "sub": lambda z, w: _Parts(z.real - w.real, z.imag - w.imag),
    "neg": lambda z: _Parts(-z.real, -z.imag),
    "mul": _multiply,
    "div": _divide,
    "pow": _power,
    "sqrt": lambda z: _power(z, _Parts(sym.as_expr(0.5))),
    "exp": _exp,
    "log": _log,
    "abs": lambda z: _Parts(sym.hypot(*z)),
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": _tanh,
    "sin": lambda z: _times_unit(_sinh(_times_unit(z)), -1),
    "cos": lambda z: _cosh(_times_unit(z)),
    "tan": lambda z: _times_unit(_tanh(_times_unit(z)), -1),
    "where": lambda test, z, w: _Parts(
        sym.where(test.real, z.real, w.real), sym.where(test.real, z.imag, w.imag)
    ),
}
