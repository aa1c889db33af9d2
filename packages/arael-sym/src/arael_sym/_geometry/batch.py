"""One definition, written for single values, also serves whole arrays of them.

The function is traced once on symbols, and its graph is then run on the arrays' columns.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, update_wrapper, wraps
from inspect import signature
from types import MethodType
from typing import (
    Any,
    Concatenate,
    Generic,
    NamedTuple,
    ParamSpec,
    Protocol,
    Self,
    TypeVar,
    cast,
    overload,
)

import numpy as np
from numpy.typing import NDArray

from arael_sym._errors import ShapeError
from arael_sym._graph.aggregate import Aggregate, is_scalar
from arael_sym._graph.evaluate import Program
from arael_sym._graph.expr import Expr, as_scalar, hooks, symbol
from arael_sym._graph.ops import CONDITIONS
from arael_sym._graph.walk import flatten, substitute

Made = TypeVar("Made", covariant=True)
P = ParamSpec("P")
R = TypeVar("R")

_BLOCK = 4096  # rows computed together: their temporaries then stay in the processor's cache
_KEPT_TRACES = 256


def depth(value: object) -> int:
    """The number of axes of an array, a geometric value or nested lists of them."""
    if isinstance(value, list | tuple):
        return 1 + (depth(value[0]) if value else 0)
    return len(getattr(value, "shape", ()))


def _shape(kind: Any) -> tuple[int, ...]:
    return () if kind is float else kind.shape


def _single(kind: Any, value: Any) -> Any:
    if kind is float:
        return as_scalar(value)
    if isinstance(value, kind):
        return value
    if len(kind.shape) > 1:
        return kind(value)
    if isinstance(value, Aggregate) and not isinstance(value, Iterable):  # a transform
        if value.shape != kind.shape or issubclass(kind, Iterable):
            raise TypeError(f"expected a {kind.__name__}, got a {type(value).__name__}")
        return kind.from_flat(value.flat())
    return kind.from_flat([value] if is_scalar(value) else value)


def _result_shape(result: Any) -> tuple[int, ...]:
    return result.shape if isinstance(result, Aggregate) else np.array(result, object).shape


class _Trace(NamedTuple):
    inputs: list[Expr]
    results: list[Expr]
    shape: tuple[int, ...]
    program: Program


@lru_cache(_KEPT_TRACES)
def _trace(
    function: Callable[..., Any], leading: tuple[Any, ...], kinds: tuple[Any, ...]
) -> _Trace:
    inputs: list[Expr] = []
    args = []
    for kind in kinds:
        scalars = [symbol(f"\0column {len(inputs) + k}") for k in range(math.prod(_shape(kind)))]
        args.append(scalars[0] if kind is float else kind.from_flat(scalars))
        inputs += scalars
    result = function(*leading, *args)
    return _Trace(inputs, flatten(result), _result_shape(result), Program(flatten(result)))


def _rows(kinds: tuple[Any, ...], args: Sequence[Any]) -> tuple[tuple[int, ...], list[Any]]:
    """The shape that the leading axes broadcast to, and each argument with one row per value."""
    arrays = [np.asarray(arg) for arg in args]
    leading = []
    for kind, array in zip(kinds, arrays, strict=True):
        split = array.ndim - len(_shape(kind))
        if split < 0 or array.shape[split:] != _shape(kind):
            wanted = ", ".join(["...", *map(str, _shape(kind))])
            raise ShapeError(f"expected shape ({wanted}) for {kind.__name__}, got {array.shape}")
        leading.append(array.shape[:split])
    try:
        common = np.broadcast_shapes(*leading) if len(leading) > 1 else leading[0]
    except ValueError:
        raise ShapeError(f"expected equally many values in each array, got {leading}") from None
    rows = []
    for kind, array, shape in zip(kinds, arrays, leading, strict=True):
        size = math.prod(_shape(kind))
        if shape != common:
            array = np.broadcast_to(array.reshape(*shape, size), (*common, size))
        rows.append(array.reshape(-1, size))
    return common, rows


def _apply(
    function: Callable[..., Any],
    leading: tuple[Any, ...],
    kinds: tuple[Any, ...],
    args: Sequence[Any],
) -> Any:
    """`function(*leading, *args)`, for each value of those arguments that hold many."""
    if tuple(map(type, args)) == kinds:
        return function(*leading, *args)
    if all(depth(arg) <= len(_shape(kind)) for kind, arg in zip(kinds, args, strict=True)):
        return function(*leading, *map(_single, kinds, args))
    common, rows = _rows(kinds, args)
    inputs, results, shape, program = _trace(function, leading, kinds)
    if any(array.dtype == object for array in rows):
        each = [dict(zip(inputs, row, strict=True)) for row in np.hstack(rows)]
        cells = np.array([substitute(results, values) for values in each], object)
        cells = cells.reshape(*common, *shape)
        return hooks.vector_or_matrix(cells) if cells.ndim <= 2 else cells
    conditions = all(root.op in CONDITIONS for root in results)
    out = np.empty((len(rows[0]), len(results)), bool if conditions else float)
    for start in range(0, len(out), _BLOCK):
        block = slice(start, start + _BLOCK)
        columns = [column for array in rows for column in _columns(array[block])]
        for k, result in enumerate(program.run(dict(zip(inputs, columns, strict=True)))):
            out[block, k] = result
    return out.reshape(*common, *shape)


def _columns(rows: NDArray[Any]) -> NDArray[Any]:
    """The columns, each contiguous; a value that all rows share stays one number."""
    return rows[0] if rows.strides[0] == 0 else np.ascontiguousarray(rows.T)


def batched(*kinds: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Let a function of single values take arrays of them as well, as in `@batched(Vec3, float)`.

    `kinds` has the type of each argument: `float`, or a geometric class of fixed size. Leading
    axes of the arguments broadcast, and the result is an array that has them too. The function
    is traced once, so it must work on symbols and depend on its arguments alone.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(function)
        def lifted(*args: Any, **named: Any) -> Any:
            if named or len(args) != len(kinds):
                bound = signature(function).bind(*args, **named)
                bound.apply_defaults()
                args = bound.args
            return _apply(function, (), kinds, args)

        return lifted

    return decorate


class BatchedMethod(Generic[P, R]):
    """A method that, called on its class, takes an array of values in place of `self`."""

    def __init__(self, function: Callable[Concatenate[Any, P], R], kinds: tuple[Any, ...]) -> None:
        update_wrapper(self, function)  # type: ignore[arg-type]
        self._function = function
        self._kinds = (Self, *kinds)
        self._by_class: dict[type, Callable[..., Any]] = {}

    @overload
    def __get__(self, instance: None, owner: type) -> Callable[..., Any]: ...
    @overload
    def __get__(self, instance: object, owner: type) -> Callable[P, R]: ...
    def __get__(self, instance: object, owner: type) -> Callable[..., Any]:
        if instance is not None and len(self._kinds) == 1:
            return MethodType(self._function, instance)
        if owner not in self._by_class:
            kinds = (owner if kind is Self else kind for kind in self._kinds)
            lifted = self._by_class[owner] = batched(*kinds)(self._function)
            lifted.__module__ = owner.__module__  # where pickle will look for it
            lifted.__qualname__ = f"{owner.__qualname__}.{lifted.__name__}"
        lifted = self._by_class[owner]
        return lifted if instance is None else MethodType(lifted, instance)


def batched_method(
    *kinds: Any,
) -> Callable[[Callable[Concatenate[Any, P], R]], BatchedMethod[P, R]]:
    """`batched` for a method. `kinds` are those after `self`; `Self` stands for its class."""
    return lambda function: BatchedMethod(function, kinds)


class _BoundConstructor(Protocol[Made]):
    @overload
    def __call__(self, values: NDArray[Any], /, *more: Any) -> Any: ...
    @overload
    def __call__(self, roll: Any, pitch: Any, yaw: NDArray[Any], /) -> Any: ...
    @overload
    def __call__(self, *values: Any, **named: Any) -> Made: ...


class Constructor(Protocol):
    """For type checkers: a class method that gives an instance, or an array for an array."""

    def __get__(self, instance: object, owner: type[R]) -> _BoundConstructor[R]: ...


def constructor(function: Callable[..., Any]) -> Constructor:
    """A class method that hands arrays on to a batched one."""
    return cast(Constructor, classmethod(function))


def batched_constructor(kind: Any) -> Callable[[Callable[..., Any]], Constructor]:
    """`batched` for a class method of one argument."""

    def decorate(function: Callable[..., Any]) -> Constructor:
        @wraps(function)
        def lifted(cls: type, *args: Any, **named: Any) -> Any:
            if named or len(args) != 1:
                args = signature(function).bind(cls, *args, **named).args[1:]
            return _apply(function, (cls,), (kind,), args)

        return constructor(lifted)

    return decorate
