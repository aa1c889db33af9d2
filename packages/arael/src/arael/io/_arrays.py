"""Checks for the arrays that users hand to the data classes."""

from copy import copy
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arael_lm.arrays import Doubles, Indices, Mask

Ids = NDArray[np.integer[Any]]
_Frozen = TypeVar("_Frozen")


class Upgradable:
    """Completes what an earlier version pickled with the fields that have been added since."""

    def __setstate__(self: Any, state: dict[str, Any]) -> None:
        if state.keys() >= self.__dataclass_fields__.keys():
            vars(self).update(state)
        else:
            self.__init__(**state)


def unset() -> NDArray[Any]:
    """The default of an optional column."""
    return np.empty(0)


def assign(frozen: object, **fields: object) -> None:
    for name, value in fields.items():
        object.__setattr__(frozen, name, value)


def changed(frozen: _Frozen, **fields: object) -> _Frozen:
    """`dataclasses.replace` without the checks, for values that are known to be valid."""
    duplicate = copy(frozen)
    assign(duplicate, **fields)
    return duplicate


def first(mask: ArrayLike) -> int:
    """The first row of `mask` in which anything is set."""
    return int(np.argwhere(mask)[0, 0])


def shaped(name: str, array: NDArray[Any], shape: tuple[int | None, ...]) -> NDArray[Any]:
    """`array`, which must have `shape`; None stands for any number of rows."""
    if array.size == 0 and not shape[0]:
        return array.reshape([size or 0 for size in shape])
    if array.shape[1:] != shape[1:] or array.ndim == 0 or shape[0] not in (None, len(array)):
        expected = str(shape).replace("None", "n")
        raise ValueError(f"{name} has shape {array.shape}; expected {expected}")
    return array


def floats(name: str, value: ArrayLike, shape: tuple[int | None, ...]) -> Doubles:
    try:
        array = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not an array of numbers: {error}") from None
    array = shaped(name, array, shape)
    if not np.isfinite(array).all():
        row = first(~np.isfinite(array))
        raise ValueError(f"{name}[{row}] holds NaN or infinity; every value must be finite")
    return array


def integers(name: str, value: ArrayLike, shape: tuple[int | None, ...]) -> Ids:
    """Exact integers: int64, or uint64 if one of them needs it."""
    array = shaped(name, np.asarray(value), shape)
    if array.size and array.dtype.kind not in "iu":
        # NumPy makes floats of a list that has Python integers on both sides of 2**63.
        array = np.asarray(value, dtype=object)
        if not all(type(item) is int and 0 <= item < 2**64 for item in array.flat):
            raise ValueError(f"{name} must hold integers that all fit int64 or all fit uint64")
    wide = array.size and int(array.max()) >= 2**63
    return array.astype(np.uint64 if wide else np.int64, copy=False)


def rows_into(name: str, value: ArrayLike, length: int | None, table: str, size: int) -> Indices:
    rows = integers(name, value, (length,))
    outside = (rows < 0) | (rows >= size)
    if outside.any():
        at = first(outside)
        raise ValueError(
            f"{name}[{at}] is {rows[at]}, but {table} has {size} rows; "
            "give row numbers that count from 0"
        )
    return rows.astype(np.int64, copy=False)


def mask(name: str, value: ArrayLike, length: int) -> Mask:
    """One flag per row; a single flag stands for all, and none for False."""
    array = np.asarray(value)
    if array.size and array.dtype != np.bool_:
        raise ValueError(f"{name} has type {array.dtype}; give one True or False per row")
    if array.size == 0 or array.ndim == 0:
        return np.full(length, array.any())
    return shaped(name, array, (length,))


def line_numbers(name: str, value: ArrayLike, length: int) -> Indices:
    if np.size(value) == 0:
        return np.zeros(length, np.int64)
    return integers(name, value, (length,)).astype(np.int64, copy=False)
