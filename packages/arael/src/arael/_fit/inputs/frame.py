"""Whatever holds the data, seen as named arrays of numbers, dates or durations."""

from __future__ import annotations

import math
import os
from collections import ChainMap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arael._fit.errors import FitError, suggestion
from arael._fit.inputs.times import as_times, is_time
from arael.io import DataTable, FileFormatError, read_table
from arael.io._table.cells import is_missing

Columns = dict[str, NDArray[Any]]


class Frame:
    """One data set. An array `y` becomes the column `response`.

    Attributes:
        hides_column: whether `y` took the place of a column.
        vector: whether the predictors came as the rows of one array.
        kinds: NumPy's letters for what has been read besides real numbers: "c" for complex ones,
            "M" for dates and "m" for durations.
        utc: whether dates with a time zone have been read.
    """

    vector = utc = False
    kinds = ""

    def __init__(self, data: Any, y: Any = None, label: str = "", response: str = "y") -> None:
        if type(data) not in (dict, np.ndarray) and isinstance(data, str | os.PathLike):
            data = read_table(data)
        self.table = data if type(data) is DataTable else None
        self.label = label if self.table is None else f"{self.table.path}: "
        y = None if isinstance(y, str) else y
        named = type(data) is dict or self.table is not None
        self._source: Any = data if named else self._named(data, y)
        self.response = response
        self.hides_column = y is not None and response in self._source
        if y is not None and self.table is not None:
            self._source = ChainMap({response: y}, data)  # a column is converted only if it is used
        elif y is not None:
            self._source = {**self._source, response: y}
        self.names: tuple[str, ...] = tuple(self._source)
        self._read: Columns = {}

    def __contains__(self, name: str) -> bool:
        return name in self._source

    def read(self, names: Sequence[str]) -> Columns:
        """Copies of these columns, made once. What is missing is NaN or NaT."""
        columns = {}
        for name in names:
            if name not in self._read:
                self._read[name] = self._column(name)
            columns[name] = self._read[name]
        return columns

    def place(self, row: int) -> str:
        if self.table is not None and row < len(self.table.lines):
            return f"{self.table.path}:{self.table.lines[row]}"
        return f"{self.label}row {row}"

    def array(self, values: Any, what: str) -> NDArray[Any]:
        """A copy of `values`, which messages call `what`, in double precision unless it is time."""
        try:
            array = np.asarray(values)
        except ValueError:
            raise FitError(f"{self.label}{what} is ragged; give one number per row") from None
        if array.dtype.kind not in "fiubcmM":
            array = self._from_cells(array.ravel().tolist(), what).reshape(array.shape)
        kind = array.dtype.kind
        if kind in "mM":  # months and years have no one length
            coarse = np.datetime_data(array.dtype)[0] in "YM"
            array = array.astype(f"{kind}8[s]" if coarse else array.dtype)
            self.utc |= bool(getattr(getattr(values, "dtype", None), "time_zone", None))  # polars
        else:
            array = array.astype(np.complex128 if kind == "c" else np.float64, order="C")
        self.kinds += kind if kind in "cmM" else ""
        if isinstance(values, np.ma.MaskedArray):
            array[np.ma.getmaskarray(values)] = "NaT" if kind in "mM" else np.nan
        return array

    def _column(self, name: str) -> NDArray[Any]:
        if name not in self._source:
            hint = suggestion(name, map(str, self.names), "columns")
            raise FitError(f"{self.label}there is no column {name!r}; {hint}")
        try:
            values = self._source[name]
        except FileFormatError:
            assert self.table is not None
            cells = [None if is_missing(cell) else cell for cell in self.table.text(name)]
            first = next(filter(None, cells), "")
            if not is_time(first) and not isinstance(_number(first), complex):
                raise
            values = self._from_cells(cells, f"column {name!r}")
        if type(values) is np.ndarray and values.dtype.kind in "fiub":
            return values.astype(np.float64, order="C")
        return self.array(values, f"column {name!r}")

    def _from_cells(self, cells: list[Any], what: str) -> NDArray[Any]:
        cells = [None if _is_blank(cell) else cell for cell in cells]
        if is_time(next((cell for cell in cells if cell is not None), None)):
            times, utc = as_times(cells, lambda row: f"{self.place(row)}: {what}")
            self.utc |= utc
            return times
        numbers = [math.nan if cell is None else _number(cell) for cell in cells]
        if None in numbers:
            row = numbers.index(None)
            where = f"in row {row}" if self.table is None else f"at {self.place(row)}"
            raise FitError(
                f"{self.label}{what} holds {cells[row]!r} {where}; "
                "give a number, or None if it is missing"
            )
        return np.array(numbers)

    def _named(self, data: Any, y: Any) -> Mapping[str, Any]:
        if type(data) is np.ndarray and data.ndim == 1 and y is not None and not data.dtype.names:
            return {"x": data}  # the commonest form, ahead of the slower tests
        if isinstance(data, Mapping):
            return data
        names = getattr(getattr(data, "dtype", None), "names", None)
        for attribute in ("column_names", "columns"):
            names = getattr(data, attribute, None) if names is None else names
        if names is not None:
            columns, index = {str(name): data[name] for name in names}, getattr(data, "index", None)
            if getattr(getattr(index, "dtype", None), "kind", "O") in "mM" and data.index.name:
                columns.setdefault(
                    str(data.index.name), index
                )  # pandas keeps a series' times there
            return columns
        if is_records(data):
            names = dict.fromkeys(name for record in data for name in record)
            return {name: [record.get(name) for record in data] for name in names}
        if y is not None and hasattr(data, "__len__"):
            if not len(data) or np.ndim(next(iter(data))) == 0 or _is_one_predictor(data, y):
                return {"x": data}
            self.vector = True
            return {f"x{k}": row for k, row in enumerate(data, 1)}
        if isinstance(data, tuple | list) and len(data) == 2 and np.ndim(data[1]) >= 1:
            return {**self._named(data[0], data[1]), "y": data[1]}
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


def _is_one_predictor(x: Any, y: Any) -> bool:
    """Whether the nested `x` is a column or a grid, and not a stack of predictors."""
    first = np.shape(next(iter(x)))
    if isinstance(x, tuple | list) and len(first) == 2:
        return False
    if isinstance(x, tuple) and np.ndim(y) > 1 and 1 not in np.shape(y):  # the axes of a grid
        return False
    return first == (1,) or (len(x) > 1 and (len(x), *first) == np.shape(y))


def _is_blank(cell: Any) -> bool:
    if cell is None or type(cell).__name__ in ("NAType", "NaTType"):
        return True
    return not cell.strip() if isinstance(cell, str) else isinstance(cell, float) and cell != cell


def _number(cell: Any) -> float | complex | None:
    try:
        if isinstance(cell, str) and cell.rstrip(") ").endswith(("i", "j")):
            return complex(cell.replace(" ", "").replace("i", "j"))
        return complex(cell) if isinstance(cell, complex | np.complexfloating) else float(cell)
    except (TypeError, ValueError, OverflowError):
        return None
