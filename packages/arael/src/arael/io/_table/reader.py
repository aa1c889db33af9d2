"""Reading tables as people save them."""

import contextlib
import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from arael.io._errors import FileFormatError, StrPath, quoted
from arael.io._text.source import ZIP_MAGIC, Source

from .body import data_rows, load_clean
from .cells import is_ambiguous, proven_marks, readings
from .data import DataTable
from .layout import SAMPLE_ROWS, Layout, find_layout
from .rows import SPACES, STAMPED_SPACES, TIMESTAMP, WIDE_SPACES, Row, is_spaces, split_rows

# Of two that explain a file equally well, the first wins: "1,5 2,5" is two numbers.
_DELIMITERS = ("\t", ";", "|", SPACES, WIDE_SPACES, ",")
_OPENING_LINES = 10_000  # the first row of numbers is among these
_DECLARATION = re.compile(r'(?i)"?sep=([^"\w])"?[,;\t ]*')


def read_table(
    path: StrPath,
    *,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    header: int | None = None,
    max_bytes: int | None = None,
) -> DataTable:
    """Read a delimited text file or an .xlsx workbook. Raises `FileFormatError`.

    Whatever an option leaves open is detected from the content.

    Args:
        sheet: a worksheet's name, or its position from 0.
        decimal: "." or ",".
        encoding: of a text file that has no byte-order mark, such as "cp1251".
        delimiter: one character; " " stands for any run of spaces and tabs.
        header: the line number of the column names, or 0 if there are none.
        max_bytes: replaces the limits on the size of the file and of its decompressed content.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal is {decimal!r}; expected '.' or ','")
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n\0'):
        raise ValueError(f"delimiter is {delimiter!r}; expected one character, such as ';'")
    if header is not None and (type(header) is not int or header < 0):
        raise ValueError(f"header is {header!r}; expected a line number from 1, or 0 for none")
    source = Source.at(path, max_bytes)
    data = source.read_bytes()
    if data.startswith(ZIP_MAGIC):
        from .workbook import read_sheet

        rows = read_sheet(source, data, sheet)
        sample = rows[: SAMPLE_ROWS + (header or 0)]
        layout = _checked(source, find_layout(sample, "\t", header), header)
        body = data_rows(source, (row for row in rows if row.line >= layout.start), layout)
        return _from_rows(source, layout, body, decimal, _marks(source, layout, sample, decimal))
    if sheet is not None:
        raise source.error(None, "this is not an .xlsx workbook", "leave out the sheet option")
    lines = source.decode(data, encoding).rstrip("\n").split("\n")
    if declared := _DECLARATION.fullmatch(lines[0]):
        delimiter, lines[0] = delimiter or declared[1], ""
    return _from_text(source, lines, delimiter, decimal, header)


def _from_text(
    source: Source, lines: list[str], delimiter: str | None, decimal: str | None, header: int | None
) -> DataTable:
    layout = _checked(source, _best_layout(source, lines, delimiter, header), header)
    if layout.delimiter == SPACES and TIMESTAMP.search(lines[layout.typical.line - 1]):
        joined = find_layout(_sample(source, lines, STAMPED_SPACES, header), STAMPED_SPACES, header)
        if joined and _full_header_line(joined) > _full_header_line(layout):
            layout = joined
    marks = _marks(source, layout, _sample(source, lines, layout.delimiter, header), decimal)

    def rows() -> list[Row]:
        return data_rows(source, split_rows(source, lines, layout.delimiter, layout.start), layout)

    if clean := load_clean(lines, layout, decimal or ("," if "," in marks else None)):
        numbers, parsed = clean
        return DataTable(source, layout, numbers, rows, decimal=decimal, marks=marks, parsed=parsed)
    return _from_rows(source, layout, rows(), decimal, marks)


def _full_header_line(layout: Layout) -> int:
    """0 unless the header names every column. Of two such, the upper one is a title."""
    header = layout.header
    return header.line if header and len(header.cells) in layout.widths and all(header.cells) else 0


def _from_rows(
    source: Source, layout: Layout, rows: list[Row], decimal: str | None, marks: set[str]
) -> DataTable:
    lines = np.array([row.line for row in rows], dtype=np.int64)
    if not layout.header:
        layout = replace(layout, typical=max(rows, key=lambda row: row.extent, default=Row(0, [])))
    return DataTable(source, layout, lines, lambda: rows, decimal=decimal, marks=marks, parsed={})


def _sample(source: Source, lines: list[str], delimiter: str, header: int | None) -> list[Row]:
    rows: list[Row] = []
    # A stray quote ends the sample. If this delimiter wins, the full pass reports it.
    with contextlib.suppress(FileFormatError):
        weight = 0
        for row in split_rows(source, lines, delimiter):
            rows.append(row)
            if row.comment is None and row.line > (header or 0):
                weight += min(1 + len(row.cells) // 50, 20)  # fewer rows of a wide table
            if weight >= SAMPLE_ROWS or row.line > _OPENING_LINES + (header or 0):
                break
    return rows


def _best_layout(
    source: Source, lines: list[str], delimiter: str | None, header: int | None
) -> Layout | None:
    """The layout under the delimiter that fits the header and yields the most numbers."""
    opening = "\n".join(lines[: _OPENING_LINES + (header or 0)])
    candidates = [delimiter] if delimiter else [d for d in _DELIMITERS if d in f"{opening} "]
    found = (find_layout(_sample(source, lines, d, header), d, header) for d in candidates)
    layouts = [layout for layout in found if layout]
    if not layouts:
        for candidate in candidates:  # an unclosed quote is the better explanation
            list(itertools.islice(split_rows(source, lines, candidate), SAMPLE_ROWS))
        return None
    most = max(layout.support for layout in layouts)
    # Not one that explains only a few lines of the preamble.
    plausible = [layout for layout in layouts if 2 * layout.support > min(most, layout.rest)]
    # Nor spaces, if they merely follow another delimiter, as in "2024-03-01, 1.5".
    marks = tuple(layout.delimiter for layout in plausible if not is_spaces(layout.delimiter))
    plausible = [
        layout
        for layout in plausible
        if not (
            is_spaces(layout.delimiter)
            and any(c.endswith(marks) for c in layout.typical.cells[:-1])
        )
    ]
    richest = max(plausible, key=lambda layout: layout.numbers)
    # A "header" that is a row of numbers under another delimiter counts for nothing.
    headed = [
        layout
        for layout in plausible
        if layout.header_fits and layout.header and layout.header.line < richest.typical.line
    ]
    return max(headed, key=lambda layout: layout.numbers, default=richest)


def _checked(source: Source, layout: Layout | None, header: int | None) -> Layout:
    if layout is None:
        raise source.error(
            None,
            "found no row of numbers" + (f" below line {header}" if header else ""),
            "give a table with commas, semicolons, tabs or spaces between its cells",
        )
    if header and not layout.header:
        raise source.error(header, "the header's line is blank", "correct the header option")
    return layout


def _marks(source: Source, layout: Layout, sample: Sequence[Row], decimal: str | None) -> set[str]:
    """The decimal marks that the first rows prove."""
    cells = [
        (row.line, row.at(column), readings(row.at(column)))
        for row in sample
        if row.line >= layout.start and row.comment is None
        for column in layout.numeric
    ]
    marks = proven_marks(values for _, _, values in cells)
    if not marks and not decimal and layout.delimiter == ";":
        for line, cell, values in cells:
            if is_ambiguous(values):
                reading = f"read {quoted(cell)} and its like as decimal fractions"
                source.warn(
                    line, f"{reading}; set the decimal option if its mark separates thousands"
                )
                break
    return marks
