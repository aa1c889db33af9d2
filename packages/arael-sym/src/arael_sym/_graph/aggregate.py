"""What vectors, matrices, quaternions and transforms have in common."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from arael_sym._errors import ShapeError
from arael_sym._graph.evaluate import evaluate
from arael_sym._graph.expr import NUMBERS, Element, Expr, Scalar, as_scalar, hooks
from arael_sym._graph.walk import substitute

T = TypeVar("T")
PLAIN = frozenset([float])  # the types of scalars that need no looking at
_Numbers = Sequence[Scalar] | Sequence[Sequence[Scalar]] | NDArray[Any]


def is_scalar(value: object) -> bool:
    return isinstance(value, (Expr, NUMBERS)) or getattr(value, "ndim", None) == 0


def to_arrays(value: Any) -> Any:
    """`value` with each aggregate in it, however nested, turned into an array."""
    if type(value) in (list, tuple):
        return type(value)(map(to_arrays, value))
    return np.asarray(value) if isinstance(value, Aggregate) else value


def shaped_like(value: T, scalars: list[Expr]) -> T:
    """`scalars` as the same kind as `value`: an aggregate, a flat list or one expression."""
    shaped: Any = scalars[0] if is_scalar(value) else scalars
    return value._like(scalars) if isinstance(value, Aggregate) else shaped


class Aggregate:
    """An immutable block of scalars, each a float or an expression."""

    __slots__ = ("_items",)
    _items: tuple[Scalar, ...]
    shape: tuple[int, ...]

    if TYPE_CHECKING:
        # Tells editors that a model's field of this type also takes tuples, lists and arrays.
        def __get__(self, holder: object, owner: Any = None) -> Self: ...
        def __set__(self, holder: object, value: Aggregate | _Numbers) -> None: ...

    @classmethod
    def from_flat(cls, items: Iterable[Scalar]) -> Self:
        """The inverse of `flat`, for a class of fixed size."""
        scalars = tuple(map(as_scalar, items))
        if not cls.shape:
            raise TypeError(
                f"{cls.__name__} has no fixed size: give one, as in Vec[5] or Mat[2, 3]"
            )
        if len(scalars) != math.prod(cls.shape):
            raise ShapeError(
                f"expected {math.prod(cls.shape)} scalars for {cls.__name__}, got {len(scalars)}"
            )
        return cls._wrap(scalars)

    @classmethod
    def _wrap(cls, items: Iterable[Scalar]) -> Self:
        new = object.__new__(cls)
        new._items = tuple(items)
        return new

    def _like(self, items: Iterable[Scalar]) -> Self:
        return self._wrap(items)

    def flat(self) -> tuple[Element, ...]:
        """The scalars in storage order; a matrix is stored row by row."""
        return self._items

    def tolist(self) -> list[Any]:
        """The scalars as a list; for a matrix, a list of rows."""
        nested: list[Any] = np.array(self._items, object).reshape(self.shape).tolist()
        return nested

    def _match(self, other: Any) -> Sequence[Scalar]:
        """The scalars of an operand, one for each of ours."""
        if is_scalar(other):
            return [as_scalar(other)] * len(self._items)
        if not isinstance(other, Aggregate):
            other = np.asarray(other, dtype=object)
        if other.shape != self.shape:
            hint = "; the matrix product is @" if 2 in (len(self.shape), len(other.shape)) else ""
            raise ShapeError(
                f"expected a scalar or shape {self.shape}, got shape {other.shape}{hint}"
            )
        return other._items if isinstance(other, Aggregate) else list(map(as_scalar, other.flat))

    def _is_batch(self, other: object) -> bool:
        """Whether `other` is an array of many values of our shape, such as a table's column."""
        return isinstance(other, np.ndarray) and other.shape[1:] == self.shape

    def __eq__(self, other: object) -> Any:
        if not isinstance(other, type(self) | tuple | list):
            return NotImplemented
        try:
            theirs = self._match(other)
        except (TypeError, ValueError):  # not numbers, or another shape
            return NotImplemented
        return reduce(operator.and_, map(operator.eq, self._items, theirs), True)

    def __ne__(self, other: object) -> Any:
        equal = self.__eq__(other)
        if isinstance(equal, Expr):
            return ~equal
        return equal if equal is NotImplemented else not equal

    def __hash__(self) -> int:
        return hash(self._items)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_flat, (self._items,)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        items = self._items
        if dtype is None:
            plain = PLAIN.issuperset(map(type, items))
            symbolic = not plain and any(isinstance(e, Expr) and e.op != "const" for e in items)
            dtype = object if symbolic else float
        return np.array(items, dtype).reshape(self.shape)

    __array_ufunc__: Any = Expr.__array_ufunc__
    __array_function__: Any = Expr.__array_function__

    def diff(self, *variables: Expr | str) -> Self:
        """The derivative of each scalar by each of the symbols (or names) in turn."""
        return hooks.diff(self, *variables)  # type: ignore[return-value]

    def subs(self, values: Mapping[Any, Scalar] | None = None, /, **named: Scalar) -> Self:
        """A copy with symbols, names or subexpressions replaced, all at once."""
        return self._like(substitute(self._items, {**(values or {}), **named}))

    def eval(self, values: Mapping[Any, float] | None = None, /, **named: float) -> Self:
        """A copy that holds floats, given a number for each symbol."""
        results = evaluate(self._items, {**(values or {}), **named})
        return self._like(map(as_scalar, results))
