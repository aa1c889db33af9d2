"""Whatever holds the data, seen as named columns of floats with NaN for what is missing."""

from __future__ import annotations

import math
import os
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

import arael_sym as sym
from arael._fit.errors import FitError, suggestion
from arael._wording import counted
from arael.io import DataTable, read_table
from arael_lm.arrays import Doubles

Columns = dict[str, Doubles]

SIGMA = "\0sigma"  # the key of the sigmas among the columns; no equation can spell it


class Frame:
    """One data set. `vector` is true if the predictors came as the rows of one array."""

    def __init__(self, data: Any, y: Any = None, label: str = "") -> None:
        if isinstance(data, str | os.PathLike):
            data = read_table(data)
        self.table = data if type(data) is DataTable else None
        self.label = label if self.table is None else f"{self.table.path}: "
        self.vector = False
        self._kept: NDArray[np.intp] | None = None
        has_response = y is not None and not isinstance(y, str)
        named = type(data) is dict or self.table is not None
        self._source: Any = data if named else self._named(data, has_response)
        if has_response and self.table is not None:
            self._source = ChainMap({"y": y}, data)  # a column is converted only if it is used
        elif has_response:
            self._source = {**self._source, "y": y}
        self.names: tuple[str, ...] = tuple(self._source)

    def column(self, name: str) -> Doubles:
        """A new array."""
        if name not in self._source:
            hint = suggestion(name, map(str, self.names), "columns")
            raise FitError(f"{self.label}there is no column {name!r}; {hint}")
        return self._floats(self._source[name], name)

    def gather(self, names: tuple[str, ...], sigma: Any, warnings: list[str]) -> Columns:
        """The columns `names` and the sigmas, without the rows that lack one of them."""
        columns = {name: self.column(name) for name in names}
        count, squares = len(columns[names[0]]), 0.0
        if sigma is not None:
            columns[SIGMA] = self._sigmas(sigma, names[0], count)
        for name, column in columns.items():
            if len(column) != count:
                raise self._unequal(name, column, names[0], count)
            squares += column.dot(column)  # the quickest test for NaN and infinity
        if not count:
            raise FitError(f"{self.label}the columns have no rows")
        if self.table is not None:
            warnings += self.table.warnings
        if not math.isfinite(squares):
            columns = self._complete_rows(columns, warnings)
        if sigma is not None and not (positive := columns[SIGMA] > 0).all():
            row = int(positive.argmin())
            raise FitError(
                f"{self.place(row)}: sigma is {columns[SIGMA][row]:g}; it must be positive"
            )
        return columns

    def place(self, row: int) -> str:
        """Where a row of the gathered columns came from."""
        row = row if self._kept is None else int(self._kept[row])
        if self.table is not None:
            return f"{self.table.path}:{self.table.lines[row]}"
        return f"{self.label}row {row}"

    def _complete_rows(self, columns: Columns, warnings: list[str]) -> Columns:
        for name, column in columns.items():
            if (infinite := np.isinf(column)).any():
                raise FitError(
                    f"{self.place(int(infinite.argmax()))}: {_shown(name)} is infinite; "
                    "correct it, or make it NaN to drop the row"
                )
        missing = np.logical_or.reduce([np.isnan(column) for column in columns.values()])
        if missing.all():
            empty = [_shown(name) for name, column in columns.items() if np.isnan(column).all()]
            cause = f"{empty[0]} holds no numbers" if empty else "every row has a missing value"
            raise FitError(f"{self.label}{cause}, so nothing is left to fit")
        if count := int(missing.sum()):
            warnings.append(
                f"dropped {counted(count, 'row')} of {len(missing)} with a missing value "
                f"(the first is {self.place(int(missing.argmax()))})"
            )
        self._kept = np.flatnonzero(~missing)
        return {name: column[self._kept] for name, column in columns.items()}

    def _unequal(self, name: str, column: Doubles, first: str, count: int) -> FitError:
        return FitError(
            f"{self.label}{_shown(name)} has {len(column)} values, but {first!r} has {count}; "
            "all columns must be equally long"
        )

    def _sigmas(self, sigma: Any, first: str, count: int) -> Doubles:
        if isinstance(sigma, str):
            if sigma in self._source:
                return self.column(sigma)
            formula = sym.parse(sigma)
            inputs = {symbol: self.column(symbol.name) for symbol in formula.free_symbols}
            for symbol, column in inputs.items():
                if len(column) != count:
                    raise self._unequal(symbol.name, column, first, count)
            sigma = formula.eval(inputs)
        return self._floats(np.full(count, sigma) if np.ndim(sigma) == 0 else sigma, SIGMA)

    def _floats(self, values: Any, name: str) -> Doubles:
        if type(values) is np.ndarray and values.ndim == 1 and values.dtype.kind in "fiub":
            return values.astype(np.float64)
        place = f"{self.label}{_shown(name)}"
        try:
            array = np.asarray(values)
        except ValueError:
            raise FitError(f"{place} is ragged; give one number per row") from None
        if array.ndim == 2 and 1 in array.shape:
            array = array.ravel()
        if array.ndim != 1:
            raise FitError(f"{place} has the shape {array.shape}; give one number per row")
        if array.dtype.kind in "cmM":
            remedy = "split it in two" if array.dtype.kind == "c" else "convert it to numbers"
            raise FitError(f"{place} holds {array.dtype}, not real numbers; {remedy}")
        if array.dtype.kind in "fiub":
            floats = array.astype(np.float64)
        else:
            floats = np.array([_number(cell, place, k) for k, cell in enumerate(array.tolist())])
        if isinstance(values, np.ma.MaskedArray):
            floats[np.ma.getmaskarray(values).ravel()] = np.nan
        return floats

    def _named(self, data: Any, has_response: bool) -> Mapping[str, Any]:
        if isinstance(data, Mapping):
            return data
        names = getattr(getattr(data, "dtype", None), "names", None)
        for attribute in ("column_names", "columns"):
            names = getattr(data, attribute, None) if names is None else names
        if names is not None:
            return {str(name): data[name] for name in names}
        if is_records(data):
            names = dict.fromkeys(name for record in data for name in record)
            return {name: [record.get(name) for record in data] for name in names}
        if has_response and hasattr(data, "__len__"):
            if not len(data) or np.ndim(next(iter(data))) == 0 or np.shape(data)[1:] == (1,):
                return {"x": data}
            self.vector = True
            return {f"x{k}": row for k, row in enumerate(data, 1)}
        if isinstance(data, tuple | list) and len(data) == 2 and np.ndim(data[1]) == 1:
            return {**self._named(data[0], True), "y": data[1]}
        raise FitError(
            f"{self.label}cannot find columns in this {type(data).__name__}; give a dict of "
            "columns, a data frame, a structured array, a file's path, or the two arrays x and y"
        )


def is_records(data: Any) -> bool:
    """Whether `data` is a list of rows such as `{"x": 1, "y": 2}`."""
    return (
        isinstance(data, list | tuple)
        and len(data) > 0
        and type(data[0]) is not DataTable
        and isinstance(data[0], Mapping)
        and all(np.ndim(cell) == 0 for cell in data[0].values())
    )


def is_several(data: Any) -> bool:
    """Whether `data` is a list of data sets."""
    if not isinstance(data, list | tuple) or not data or is_records(data):
        return False
    return has_columns(data[0]) or all(
        isinstance(pair, tuple) and len(pair) == 2 and np.ndim(pair[1]) for pair in data
    )


def has_columns(data: Any) -> bool:
    """Whether `data` is a data set whose columns have names."""
    return (
        isinstance(data, Mapping | str | os.PathLike)
        or hasattr(data, "columns")
        or bool(getattr(getattr(data, "dtype", None), "names", None))
        or is_records(data)
    )


def _shown(name: str) -> str:
    return "sigma" if name == SIGMA else f"column {name!r}"


def _number(cell: Any, place: str, row: int) -> float:
    if cell is None or type(cell).__name__ == "NAType" or cell == "":
        return math.nan
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        raise FitError(
            f"{place} holds {cell!r} in row {row}; give a number, or None if it is missing"
        ) from None
