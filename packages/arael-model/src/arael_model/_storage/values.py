"""Checked conversion of what users pass into what records store."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arael_model._errors import ModelError
from arael_model._manifolds import Euclidean
from arael_model._schema.members import DataField, IntegerField, Member, ParamField, RefField
from arael_model._storage.refs import is_single


def encode(member: ParamField | DataField, value: Any, count: int | None) -> Any:
    """The scalars to store for one value, or with `count` for a column of them."""
    manifold = member.manifold
    if count is None and (given := manifold._stored_as_given(value)) is not None:
        return given
    is_column = type(value) is np.ndarray and value.shape == (count, *manifold.shape)
    if is_column and value.dtype == float and type(manifold) is Euclidean:
        return value.reshape(count, manifold.size)
    array = _shaped(member, _numbers(member, _converted(member, value)), manifold.shape, count)
    try:
        scalars = manifold.encode(array.astype(np.float64, copy=False).reshape(-1, *manifold.shape))
    except ValueError as error:
        raise ModelError(f"{member.title}: {error}") from None
    return scalars[0] if count is None else scalars


def encode_integer(member: IntegerField, value: Any, count: int | None) -> NDArray[Any]:
    array = _shaped(member, _numbers(member, value), (), count)
    with np.errstate(invalid="ignore"):
        exact = array.astype(np.bool_ if member.kind is bool else np.int64)
    if (exact != array).any():
        wrong = array.ravel()[(exact != array).ravel()][0]
        kind = "True or False" if member.kind is bool else "a whole number of at most 64 bits"
        raise ModelError(f"{member.title}: expected {kind}, got {wrong}; or declare it as float")
    return exact


def encode_bounds(
    member: ParamField,
    shape: tuple[int, ...],
    lower: ArrayLike | None,
    upper: ArrayLike | None,
    count: int,
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Limits that broadcast against the scalars of `count` values of that shape."""
    size = math.prod(shape)
    sides = []
    for side, missing in ((lower, -np.inf), (upper, np.inf)):
        array = _numbers(member, missing if side is None else side).astype(np.float64)
        if array.ndim and array.shape[array.ndim - len(shape) :] != shape:
            raise ModelError(
                f"{member.title}: a bound is a number or has shape {shape}, got shape {array.shape}"
            )
        if array.size not in (1, size, count * size):
            raise ModelError(
                f"{member.title}: give one bound, or one for each of the {count} items"
            )
        if np.isnan(array).any():
            raise ModelError(f"{member.title}: a bound is NaN; None or infinity leaves a side open")
        sides.append(array.reshape(-1, size) if array.ndim else array)
    if not (sides[0] <= sides[1]).all():
        raise ModelError(f"{member.title}: the lower bound {lower!r} exceeds the upper, {upper!r}")
    return sides[0], sides[1]


def column_length(member: Member, value: Any) -> int | None:
    """How many items a value given to `extend` covers; None if it is one value for them all."""
    if isinstance(member, RefField):
        return None if is_single(value) else len(value)
    if not isinstance(member, ParamField | DataField | IntegerField):
        return len(value) if _is_sequence(value) else None
    if value is None or isinstance(value, Mapping):
        return None
    if member.optional and has_gaps(value):
        return len(value)
    shape: tuple[int, ...] = ()
    if not isinstance(member, IntegerField):
        shape = member.manifold.shape
        value = _converted(member, value)
    array = _numbers(member, value)
    if array.shape == shape:
        return None
    if array.shape[1:] != shape and array.shape != (0,):
        column = str(("n", *shape)).replace("'", "")
        raise ModelError(
            f"{member.title}: expected a column of shape {column} or one value of shape {shape}, "
            f"got shape {array.shape}"
        )
    return len(array)


def named_columns(value: Any) -> Mapping[str, Any] | None:
    """The columns of a mapping, a data frame or a structured array; None for anything else."""
    if isinstance(value, Mapping):
        return value
    names = value.dtype.names if isinstance(value, np.ndarray) else getattr(value, "columns", None)
    return None if names is None else {name: value[name] for name in names}


def has_gaps(column: Any) -> bool:
    """Whether a column holds None for some items."""
    holds_objects = isinstance(column, list | tuple) or getattr(column, "dtype", None) == "O"
    return holds_objects and _is_sequence(column) and any(entry is None for entry in column)


def _is_sequence(value: Any) -> bool:
    """Whether `value` is a list, an array or a data frame's column. A `Vec` is one value."""
    if isinstance(value, list | tuple | range):
        return True
    return hasattr(value, "__array__") and hasattr(value, "dtype") and len(value.shape) > 0


def _converted(member: ParamField | DataField, value: Any) -> Any:
    try:
        return member.manifold._converted(value)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{member.title}: {error}") from None


def _numbers(member: Member, value: Any) -> NDArray[Any]:
    try:
        array = np.asarray(value)
        if isinstance(value, np.ndarray) and hasattr(value, "mask") and np.any(value.mask):
            array = np.where(value.mask, np.nan, array)  # what lies under a mask is no data
        if array.dtype.kind == "O":
            array = np.array([_as_float(entry) for entry in array.flat]).reshape(array.shape)
        if array.dtype.kind in "fiub":
            return array
    except (TypeError, ValueError):
        pass
    shown = reprlib.repr(value)
    remedy = "annotate it `| None` to allow that" if value is None else "pass real numbers"
    raise ModelError(f"{member.title}: expected numbers in a regular shape, got {shown}; {remedy}")


def _as_float(entry: Any) -> float:
    if isinstance(entry, str | bytes):
        raise TypeError(entry)
    return float(entry)


def _shaped(
    member: Member, array: NDArray[Any], shape: tuple[int, ...], count: int | None
) -> NDArray[Any]:
    expected = shape if count is None else (count, *shape)
    if count == 0 and not array.size:
        return array.reshape(expected)
    if array.shape not in (shape, expected):
        wanted = f"shape {expected}" if expected else "one number"
        raise ModelError(f"{member.title}: expected {wanted}, got shape {array.shape}")
    return array
