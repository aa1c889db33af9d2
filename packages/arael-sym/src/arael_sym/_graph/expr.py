"""The expression type. It is hash-consed: equal structure is one object, while it is in use."""

from __future__ import annotations

import math
import numbers
import threading
import weakref
import zlib
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NoReturn, TypeAlias, TypeVar

import numpy as np

from arael_sym._errors import SymbolicValueError
from arael_sym._graph.ops import OPCODES

Step: TypeAlias = tuple[str, tuple[int, ...], Any]  # operation, operands' places, payload

NUMBERS = (float, int, np.bool_, numbers.Real)


F = TypeVar("F", bound=Callable[..., Any])


class _Hooks:
    """The one place where a lower layer reaches a higher one.

    The code of methods such as `+`, `diff` and `latex` works on expressions, so it lives above
    this module, marked `@provide`. Importing the package provides every hook.
    """

    build: Callable[..., Expr]
    number: Callable[[Expr], Expr]
    free_symbols: Callable[[list[Expr]], list[Expr]]
    substitute: Callable[[list[Expr], Mapping[Any, Scalar]], list[Expr]]
    to_steps: Callable[[Expr], list[Step]]
    evaluate: Callable[[list[Expr], Mapping[Any, Any]], list[Any]]
    vector_or_matrix: Callable[[Any], Any]
    apply_ufunc: Callable[..., Any]
    apply_function: Callable[..., Any]
    to_text: Callable[[Expr], str]
    simplify: Callable[[Expr], Expr]
    expand: Callable[[Expr], Expr]
    collect: Callable[..., Expr]
    diff: Callable[..., Expr]
    latex: Callable[[Expr], str]
    notebook_latex: Callable[[object], str | None]


hooks = _Hooks()


def provide(function: F) -> F:
    """Make a function the hook of its name."""
    setattr(hooks, function.__name__, function)
    return function


def _operator(op: str, swap: bool = False) -> Callable[[Expr, Scalar], Expr]:
    def method(self: Expr, other: Scalar) -> Expr:
        if not isinstance(other, Expr):
            if not isinstance(other, NUMBERS):
                return NotImplemented
            other = const(float(other))
        return hooks.build(op, other, self) if swap else hooks.build(op, self, other)

    return method


class _Fields:
    """The storage of an `Expr`, writable until the node is complete."""

    __slots__ = ("__weakref__", "_order", "args", "function", "name", "op", "value")
    op: str
    args: tuple[Expr, ...]
    value: float
    name: str
    function: Any  # a Function, or None
    _order: tuple[str, int]  # the leftmost symbol's name and a hash of the structure


class Expr(_Fields):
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
        return hooks.build("floor", self / other)

    def __rfloordiv__(self, other: float) -> Expr:
        return hooks.build("floor", other / self)

    def __mod__(self, other: Scalar) -> Expr:
        return self - other * (self // other)

    def __rmod__(self, other: float) -> Expr:
        return as_expr(other) % self

    def __neg__(self) -> Expr:
        return hooks.build("neg", self)

    def __pos__(self) -> Expr:
        return hooks.number(self)

    def __abs__(self) -> Expr:
        return hooks.build("abs", self)

    def __invert__(self) -> Expr:
        return hooks.build("not", self)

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
        return hooks.apply_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return hooks.apply_function(function, args, options)

    def __copy__(self) -> Expr:
        return self

    def __deepcopy__(self, memo: object) -> Expr:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return from_steps, (hooks.to_steps(self),)

    def __str__(self) -> str:
        return hooks.to_text(self)

    __repr__ = __str__

    def _repr_latex_(self) -> str | None:
        return hooks.notebook_latex(self)

    @property
    def free_symbols(self) -> list[Expr]:
        """The symbols that this expression depends on, sorted by name."""
        return hooks.free_symbols([self])

    def diff(self, *variables: Expr | str) -> Expr:
        """The derivative by each of the symbols (or names) in turn."""
        return hooks.diff(self, *variables)

    def eval(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> Any:
        """The value, given one for each symbol: a float, or an array if arrays are given."""
        result = hooks.evaluate([self], {**(values or {}), **named})[0]
        return result if result.ndim else result.item()

    def subs(self, values: Mapping[Any, Scalar] | None = None, /, **named: Scalar) -> Expr:
        """A copy with symbols, names or subexpressions replaced, all at once."""
        return hooks.substitute([self], {**(values or {}), **named})[0]

    def simplify(self) -> Expr:
        """An equivalent, usually shorter expression. Needs SymPy."""
        return hooks.simplify(self)

    def expand(self) -> Expr:
        """Products and powers of sums multiplied out. Needs SymPy."""
        return hooks.expand(self)

    def collect(self, *variables: Expr | str) -> Expr:
        """Terms grouped by powers of the variables. Needs SymPy."""
        return hooks.collect(self, *variables)

    def latex(self) -> str:
        """LaTeX source, without dollar signs. Needs SymPy."""
        return hooks.latex(self)


# On an array of objects, NumPy looks for a method named after the ufunc.
for _ufunc in (
    *(np.sqrt, np.exp, np.expm1, np.log, np.log1p, np.log2, np.log10, np.hypot),
    *(np.conjugate, np.rint, np.cbrt),
    *(np.sin, np.cos, np.tan, np.arcsin, np.arccos, np.arctan, np.arctan2),
    *(np.sinh, np.cosh, np.tanh, np.arcsinh, np.arccosh, np.arctanh),
):
    setattr(Expr, _ufunc.__name__, lambda *args, ufunc=_ufunc: ufunc(*args))

Scalar: TypeAlias = Expr | float
# A scalar that geometry hands out: type checkers accept it as a float, like a model's own fields.
Element: TypeAlias = float | Any


class _Entry(weakref.ref):  # type: ignore[type-arg]
    __slots__ = ("key",)
    key: Hashable


# Keys hold the ids of the arguments, which a live node keeps alive and therefore unique.
_table: dict[Hashable, _Entry] = {}
_lock = threading.RLock()  # reentrant, because the collector may call _forget at any allocation


def _forget(entry: _Entry, table: dict[Hashable, _Entry] = _table, lock: Any = _lock) -> None:
    with lock:  # the defaults outlive the module's globals at interpreter exit
        if table.get(entry.key) is entry:
            del table[entry.key]


def _intern(
    key: Hashable,
    op: str,
    args: tuple[Expr, ...],
    seed: int,
    value: float = math.nan,
    name: str = "",
    function: Any = None,
) -> Expr:
    with _lock:
        known = _table.get(key)
        new: Any = None if known is None else known()
        if new is None:
            new = _Fields()
            new.op, new.args, new.value, new.name, new.function = op, args, value, name, function
            # Unlike those of strings, hashes of numbers are the same in every process.
            for arg in args:
                name = name or arg._order[0]
                seed = hash((seed, arg._order[1]))
            new._order = (name, seed)
            new.__class__ = Expr  # freezes it
            entry = _table[key] = _Entry(new, _forget)
            entry.key = key
        return new  # type: ignore[no-any-return]


def _checksum(name: str) -> int:
    return zlib.crc32(name.encode(errors="backslashreplace"))


def node(op: str, *args: Expr) -> Expr:
    """The node of an operation exactly as given, with no folding."""
    return _intern((op, *map(id, args)), op, args, OPCODES[op])


def call_node(function: Any, *args: Expr) -> Expr:
    key = (function, *map(id, args))
    return _intern(key, "call", args, _checksum(function.name), function=function)


def const(value: float) -> Expr:
    if value != value:
        return _intern(None, "const", (), 0)
    return _intern(value, "const", (), hash(value), value + 0.0)  # -0.0 becomes 0.0


def symbol(name: str) -> Expr:
    """The variable called `name`, which may be any string. Equal names give the same object."""
    if not isinstance(name, str):
        raise TypeError(f"a symbol's name is a string, got {type(name).__name__}")
    return _intern(name, "symbol", (), _checksum(name), name=name)


def symbols(names: str) -> tuple[Expr, ...]:
    """A tuple of symbols from names separated by spaces or commas: `x, y = symbols("x y")`."""
    return tuple(map(symbol, names.replace(",", " ").split()))


def as_scalar(value: object) -> Scalar:
    """An expression as it is; any real number as a float."""
    if type(value) is float or isinstance(value, Expr):
        return value
    if isinstance(value, NUMBERS):
        return float(value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return as_scalar(value.item())
    raise TypeError(f"expected a real number or an expression, got {type(value).__name__}")


def as_expr(value: Scalar) -> Expr:
    """A real number as a constant node; an expression as it is."""
    scalar = as_scalar(value)
    return scalar if isinstance(scalar, Expr) else const(scalar)


def as_symbol(variable: Expr | str) -> Expr:
    if isinstance(variable, str):
        return symbol(variable)
    if not isinstance(variable, Expr) or variable.op != "symbol":
        raise TypeError(f"expected a symbol or its name, got {variable!r}")
    return variable


def from_steps(steps: list[Step]) -> Expr:
    """The expression that a pickle stored."""
    nodes: list[Expr] = []
    for op, indices, payload in steps:
        args = [nodes[i] for i in indices]
        if not args:
            nodes.append(const(payload) if op == "const" else symbol(payload))
        else:
            nodes.append(call_node(payload, *args) if op == "call" else node(op, *args))
    return nodes[-1]
