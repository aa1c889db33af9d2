"""A table whose columns become numbers on request."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from functools import cache

import numpy as np

from arael._wording import listed
from arael.io._errors import FileFormatError, quoted
from arael.io._text.numbers import load
from arael.io._text.source import Source
from arael_lm.arrays import Doubles, Indices

from .cells import is_ambiguous, is_missing, proven_marks, readings
from .layout import BRACKETED, Layout
from .rows import Row

_MARK_NAMES = {".": "point", ",": "comma"}


class _NoSuchColumnError(FileFormatError, KeyError):
    """Also a KeyError, as a mapping's must be."""


class DataTable(Mapping[str, Doubles]):
    """The columns of a file by name, as `read_table` returns them.

    ``table[name]`` is a new float64 array with NaN for missing cells. It raises `FileFormatError`
    for an unknown name, and for text or an ambiguous number in that column. Names are matched
    as `find` describes.

    Attributes:
        path: the file.
        names: the names in the header; ``col1``, ``col2``, ... by position where it has none.
        units: name to unit, if a row of units follows the header.
        lines: the line number of each row; for a workbook, its row number.
        warnings: what the reader noticed.
    """

    def __init__(
        self,
        source: Source,
        layout: Layout,
        lines: Indices,
        rows: Callable[[], list[Row]],
        *,
        decimal: str | None,
        marks: set[str],
        parsed: Mapping[int, Doubles],
    ) -> None:
        header = layout.header or Row(0, [""] * layout.typical.extent)
        self._columns = {
            k: " ".join(cell.split()) or f"col{k + 1}"
            for k, cell in enumerate(header.cells)
            if cell or layout.typical.at(k) or not layout.header
        }
        self._source, self._layout, self._rows = source, layout, cache(rows)
        self._decimal, self._marks, self._parsed = decimal, marks, parsed
        units = Row(0, layout.units)
        self.path = source.path
        self.names = tuple(self._columns.values())
        self.units = {name: units.at(k) for k, name in self._columns.items() if units.at(k)}
        self.lines = lines
        self.warnings = tuple(source.warnings)

    def find(self, name: str) -> str | None:
        """The table's own name for the column that `name` means, or None.

        An exact match wins. Next, letter case, spaces and underscores are disregarded, and then
        a unit in brackets: ``flow_rate`` finds ``Flow rate (l/s)``. ``col3`` finds the third
        column. Raises `FileFormatError` if two columns match equally well.
        """
        return self._columns[self._position(name)] if name in self else None

    def text(self, name: str) -> list[str]:
        """The cells of a column as they are written, without quotes and outer spaces."""
        column = self._position(name)
        return [row.at(column) for row in self._rows()]

    def __getitem__(self, name: str) -> Doubles:
        column = self._position(name)
        if column in self._parsed:
            return self._parsed[column].copy()
        cells = self.text(name)
        if self._decimal != "," and "," not in self._marks:
            plain = ("nan" if is_missing(cell) else cell for cell in cells)
            values = load(plain, float, delimiter="\0")
            if values is not None and values.shape == (len(cells),) and not np.isinf(values).any():
                return values
        return self._converted(self._columns[column], cells)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and bool(self._matches(name))

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"<DataTable: {len(self.lines)} rows of {listed(list(self.names))}>"

    def _matches(self, name: str) -> list[int]:
        for key in (str.strip, _folded, _without_unit):
            wanted = name.strip() if key is str.strip else _folded(name)
            if found := [k for k, own in self._columns.items() if key(own) == wanted]:
                return found
        return [k for k in self._columns if _folded(name) == f"col{k + 1}"]

    def _position(self, name: str) -> int:
        found, header = self._matches(name), self._layout.header
        line = header.line if header else None
        if len(found) > 1:
            columns = listed([f"col{k + 1} ({quoted(self._columns[k])})" for k in found])
            cause = f"{quoted(name)} matches several columns: {columns}"
            raise self._source.error(line, cause, "rename them, or use the name by position")
        if not found:
            cause = f"there is no column {quoted(name)}" + ("" if header else ", and no header")
            names = listed([quoted(own) for own in self.names], 30)
            remedy = f"use one of {names}, or give the header's line number as the header option"
            raise _NoSuchColumnError(self.path, line, cause, remedy)
        return found[0]

    def _converted(self, name: str, cells: list[str]) -> Doubles:
        options = [readings(cell) for cell in cells]
        marks = {self._decimal} if self._decimal else proven_marks(options)
        numbers = np.full(len(cells), np.nan)
        for row, (cell, values) in enumerate(zip(cells, options, strict=True)):
            if is_missing(cell):
                continue
            place = f"{quoted(cell)} in column {quoted(name)}"
            mark = self._mark_for(cell, values, marks)
            if mark is None:
                cause = f"{place} is {values['.']:.15g} or {values[',']:.15g}"
                raise self._source.error(
                    self.lines[row],
                    f"{cause}, depending on the decimal mark",
                    "set the decimal option to '.' or ','",
                )
            if not math.isfinite(values.get(mark, math.inf)):
                style = f" with a decimal {_MARK_NAMES[mark]}" if len(values) == 1 else ""
                raise self._source.error(
                    self.lines[row],
                    f"{place} is not a finite number{style}",
                    "write a plain number such as -1.5, or leave the cell empty",
                )
            numbers[row] = values[mark]
        return numbers

    def _mark_for(self, cell: str, values: dict[str, float], column_marks: set[str]) -> str | None:
        """The decimal mark to read a cell with: its own, its column's, or the table's."""
        if self._decimal or not is_ambiguous(values):
            return self._decimal or next(iter(values), ".")
        marks = column_marks or self._marks
        if not marks:
            # A semicolon separates cells because the comma is taken.
            return "." if "." in cell else "," if self._layout.delimiter == ";" else None
        if not column_marks and "." in cell and "," in marks and self._layout.delimiter == ",":
            return None  # the other column may be a quoted list, such as "1,2"
        return next(iter(marks)) if len(marks) == 1 else None


def _folded(name: str) -> str:
    return re.sub(r"[\s_\N{ZERO WIDTH SPACE}]+", "", unicodedata.normalize("NFKC", name).casefold())


def _without_unit(name: str) -> str:
    return _folded(re.sub(rf"(?<=.)(?:{BRACKETED})$", "", name[:200]))
