"""The expression type and its operators."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

import numpy as np

import arael_sym

from . import _fold, _intern
from ._errors import SymbolicValueError
from ._ops import CONDITIONS

if TYPE_CHECKING:
    from ._function import Function

NUMBERS = (float, int, np.bool_, numbers.Real)


def _operator(op: str, swap: bool = False) -> Callable[[Expr, Scalar], Expr]:
    def method(self: Expr, other: Scalar) -> Expr:
        if not isinstance(other, Expr):
            if not isinstance(other, NUMBERS):
                return NotImplemented
            other = _intern.const(float(other))
        if self.op in CONDITIONS or other.op in CONDITIONS:
            self, other = _fold.number(self), _fold.number(other)
        return _fold.BUILD[op](other, self) if swap else _fold.BUILD[op](self, other)

    return method


class Fields:
    """The storage of an `Expr`, writable until the node is complete."""

    __slots__ = ("__weakref__", "_order", "args", "function", "name", "op", "value")
    op: str
    args: tuple[Expr, ...]
    value: float
    name: str
    function: Function | None
    _order: tuple[str, int]  # the leftmost symbol's name and a hash of the structure


class Expr(Fields):
    """An immutable node of an expression graph. Equal structure is the same object.

    `op` names the operation and `args` holds its operands. A "const" has a `value`, a "symbol"
    a `name` and a "call" a `function`; on other nodes these are NaN, "" and None.
    Comparisons and `&`, `|`, `~` build conditions for `where`; compare structure with `is`.
    """

    __slots__ = ()

    def __init__(self) -> None:
        raise TypeError("expressions are made by symbol(), as_expr(), parse() and arithmetic")

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError(f"cannot change {name!r}: expressions are immutable")

    __delattr__ = __setattr__

    __add__, __radd__ = _operator("add"), _operator("add", swap=True)
    __sub__, __rsub__ = _operator("sub"), _operator("sub", swap=True)
    __mul__, __rmul__ = _operator("mul"), _operator("mul", swap=True)
    __truediv__, __rtruediv__ = _operator("div"), _operator("div", swap=True)
    __pow__, __rpow__ = _operator("pow"), _operator("pow", swap=True)
    __and__, __rand__ = _operator("and"), _operator("and", swap=True)
    __or__, __ror__ = _operator("or"), _operator("or", swap=True)
    __lt__, __gt__ = _operator("lt"), _operator("lt", swap=True)
    __le__, __ge__ = _operator("le"), _operator("le", swap=True)
    __eq__ = _operator("eq")  # type: ignore[assignment]
    __ne__ = _operator("ne")  # type: ignore[assignment]
    __hash__ = object.__hash__

    def __floordiv__(self, other: Scalar) -> Expr:
        return arael_sym.floor(self / other)

    def __rfloordiv__(self, other: float) -> Expr:
        return arael_sym.floor(other / self)

    def __mod__(self, other: Scalar) -> Expr:
        return self - other * (self // other)

    def __rmod__(self, other: float) -> Expr:
        return as_expr(other) % self

    def __neg__(self) -> Expr:
        return _fold.neg(_fold.number(self))

    def __pos__(self) -> Expr:
        return _fold.number(self)

    def __abs__(self) -> Expr:
        return _fold.build("abs", self)

    def __invert__(self) -> Expr:
        return _fold.build("not", self)

    def _constant(self, wanted: str, remedy: str) -> float:
        if self.op != "const":
            raise SymbolicValueError(f"a symbolic value has no {wanted} yet: {remedy}")
        return self.value

    def __bool__(self) -> bool:
        remedy = (
            "instead of `if` use arael.where(condition, a, b); instead of `and`, `or`, `not` and "
            "`a < x < b` use &, | and ~; instead of min and max use arael.minimum and arael.maximum"
            "; for NumPy's functions, build an arael.Vec instead of a list or an array"
        )
        return bool(self._constant("truth value", remedy))

    def __float__(self) -> float:
        remedy = (
            "instead of math.sin and the like use arael.sin and the like, "
            "instead of filling an array of floats build an arael.Vec or arael.Mat, "
            "and instead of float() use .eval() with a number for each symbol"
        )
        return self._constant("numeric value", remedy)

    def __int__(self) -> int:
        remedy = "round with arael.floor; instead of indexing, choose with arael.where"
        return int(self._constant("integer value", remedy))

    def __index__(self) -> int:
        if int(self) != self.value:
            raise TypeError(f"{self.value} is not an integer")
        return int(self)

    def __round__(self, digits: int | None = None) -> float:
        return round(self._constant("rounded value", "use arael.floor(x + 0.5)"), digits)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        from ._numpy import apply_ufunc

        return apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        from ._numpy_functions import apply_function

        return apply_function(function, args, options)

    def __copy__(self) -> Expr:
        return self

    def __deepcopy__(self, memo: object) -> Expr:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        from ._graph import from_steps, to_steps

        return from_steps, (to_steps(self),)

    def __str__(self) -> str:
        from ._text import to_text

        return to_text(self)

    __repr__ = __str__

    def _repr_latex_(self) -> str | None:
        from ._sympy import notebook_latex

        return notebook_latex(self)

    @property
    def free_symbols(self) -> list[Expr]:
        """The symbols that this expression depends on, sorted by name."""
        return arael_sym.free_symbols([self])

    def diff(self, *variables: Expr | str) -> Expr:
        """The derivative by each of the symbols (or names) in turn."""
        return arael_sym.diff(self, *variables)

    def eval(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> Any:
        """The value, given one for each symbol: a float, or an array if arrays are given."""
        result = arael_sym.evaluate([self], {**(values or {}), **named})[0]
        return result if result.ndim else result.item()

    def subs(self, values: Mapping[Any, Scalar] | None = None, /, **named: Scalar) -> Expr:
        """A copy with symbols, names or subexpressions replaced, all at once."""
        return arael_sym.substitute([self], {**(values or {}), **named})[0]

    def simplify(self) -> Expr:
        """An equivalent, usually shorter expression. Needs SymPy."""
        return arael_sym.simplify(self)

    def expand(self) -> Expr:
        """Products and powers of sums multiplied out. Needs SymPy."""
        return arael_sym.expand(self)

    def collect(self, *variables: Expr | str) -> Expr:
        """Terms grouped by powers of the variables. Needs SymPy."""
        return arael_sym.collect(self, *variables)

    def latex(self) -> str:
        """LaTeX source, without dollar signs. Needs SymPy."""
        return arael_sym.latex(self)


# On an array of objects, NumPy looks for a method named after the ufunc.
for _ufunc in (
    *(np.sqrt, np.exp, np.expm1, np.log, np.log1p, np.log2, np.log10, np.hypot),
    *(np.conjugate, np.rint, np.cbrt),
    *(np.sin, np.cos, np.tan, np.arcsin, np.arccos, np.arctan, np.arctan2),
    *(np.sinh, np.cosh, np.tanh, np.arcsinh, np.arccosh, np.arctanh),
):
    setattr(Expr, _ufunc.__name__, lambda *args, ufunc=_ufunc: ufunc(*args))

Scalar: TypeAlias = Expr | float


def as_scalar(value: object) -> Scalar:
    """An expression as it is; any real number as a float."""
    if isinstance(value, Expr):
        return value
    if isinstance(value, NUMBERS):
        return float(value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return as_scalar(value.item())
    raise TypeError(f"expected a real number or an expression, got {type(value).__name__}")


def as_expr(value: Scalar) -> Expr:
    """A real number as a constant node; an expression as it is."""
    scalar = as_scalar(value)
    return scalar if isinstance(scalar, Expr) else _intern.const(scalar)


def as_symbol(variable: Expr | str) -> Expr:
    if isinstance(variable, str):
        return _intern.symbol(variable)
    if not isinstance(variable, Expr) or variable.op != "symbol":
        raise TypeError(f"expected a symbol or its name, got {variable!r}")
    return variable
