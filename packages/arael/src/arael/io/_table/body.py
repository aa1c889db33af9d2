"""The rows of data in a table: in bulk if they are clean, otherwise one by one."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from arael._wording import counted
from arael.io._errors import quoted
from arael.io._text.numbers import COMMENT_MARKS, load
from arael.io._text.source import Source
from arael_lm.arrays import Doubles, Indices

from .cells import is_number, is_text
from .layout import Layout, is_labelled_data
from .rows import SPACES, STAMPED_SPACES, WIDE_SPACES, Row, is_spaces, split_line

_SUMMARY = re.compile(r"(?i)(grand )?(totals?|sum|mean|average|avg|median|std\.? ?dev\.?):?")


def load_clean(
    lines: Sequence[str], layout: Layout, decimal: str | None
) -> tuple[Indices, dict[int, Doubles]] | None:
    """Line numbers and numeric columns, or None if `data_rows` has anything to decide."""
    body, typical = lines[layout.start - 1 :], layout.typical
    named = len(layout.header.cells) if layout.header else len(typical.cells)
    text = "\n".join(body)
    if layout.delimiter in (WIDE_SPACES, STAMPED_SPACES):
        return None
    if typical.extent > named or _has_comments(body, text):
        return None
    if layout.delimiter == SPACES and not text.isascii():
        return None  # NumPy would split at a no-break space inside a number
    if _is_footer(Row(0, split_line(body[-1], layout.delimiter)), layout):
        return None
    if decimal == ",":
        if "." in text or layout.delimiter == ",":
            return None
        body = text.replace(",", ".").split("\n")
    fields = [(str(k), float if k in layout.numeric else "U1") for k in range(len(typical.cells))]
    delimiter = None if layout.delimiter == SPACES else layout.delimiter
    table = load(body, fields, delimiter=delimiter, quotechar='"')
    numbers = np.arange(layout.start, layout.start + len(body))
    if table is not None and len(table) < len(body):
        numbers = numbers[[bool(line.strip()) for line in body]]
    if table is None or len(table) != len(numbers):
        return None
    columns = {k: table[str(k)] for k in layout.numeric}
    unnamed = any((table[name] != "").any() for name, _ in fields[named:])
    if unnamed or not all(np.isfinite(column).all() for column in columns.values()):
        return None
    return numbers, columns


def data_rows(source: Source, rows: Iterable[Row], layout: Layout) -> list[Row]:
    """The rows of data, without comments, repeats of the header and notes at the end."""
    data = [row for row in rows if row.comment is None or is_labelled_data(row, layout)]
    if layout.header and any(is_text(layout.header.at(k)) for k in layout.numeric):
        headings = (layout.header.cells, layout.units)
        if repeats := [row for row in data if row.cells in headings]:
            source.warn(repeats[0].line, f"skipped {counted(len(repeats), 'repeated header row')}")
            data = [row for row in data if row.cells not in headings]
    end = len(data)
    while end > 1 and _is_footer(data[end - 1], layout):
        end -= 1
    if footer := data[end:]:
        text = quoted(" ".join(footer[0].cells).strip())
        source.warn(footer[0].line, f"skipped {counted(len(footer), 'row')} below the data: {text}")
    width = len((layout.header or layout.typical).cells)
    return [
        row if len(row.cells) == width else _fitted(source, row, layout, width)
        for row in data[:end]
    ]


def _has_comments(body: Sequence[str], text: str) -> bool:
    return any(mark in text for mark in COMMENT_MARKS) and any(
        line.lstrip().startswith(COMMENT_MARKS) for line in body
    )


def _is_footer(row: Row, layout: Layout) -> bool:
    """A total or a note. A row with a faulty cell is neither, and must be reported."""
    cells = [cell for cell in row.cells if cell]
    if not cells or _SUMMARY.fullmatch(cells[0]):
        return True
    if is_spaces(layout.delimiter):
        return len(cells) != len(layout.typical.cells) and all(map(is_text, cells[:2]))
    return len(cells) == 1 < layout.typical.filled and is_text(cells[0])


def _fitted(source: Source, row: Row, layout: Layout, width: int) -> Row:
    """A row of another width than the table's, if it is clear where its cells belong."""
    spaces = is_spaces(layout.delimiter)
    if not spaces and row.extent <= width:
        return row
    ends_in_text = width - 1 > max(layout.numeric) and not is_number(row.at(width - 1))
    if ends_in_text and len(row.cells) >= width - 1:
        remark = (SPACES if spaces else layout.delimiter).join(row.cells[width - 1 :])
        return Row(row.line, [*row.cells[: width - 1], remark])
    if len(row.cells) < width:
        remedy = "spaces cannot show which cell is empty, so write NA there"
    elif layout.delimiter == ",":
        remedy = "put quotes around cells with a comma, or separate the cells with semicolons"
    else:
        remedy = "name every column, and put quotes around cells that hold the separator"
    model = "the header" if layout.header else "a typical row"
    cause = f"the row has {counted(row.extent, 'cell')}, but {model} has {width}"
    raise source.error(row.line, cause, remedy)
