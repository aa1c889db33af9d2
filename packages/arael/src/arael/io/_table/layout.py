"""Finding the header and the first row of data among titles, comments and units."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from .cells import is_number, is_text
from .rows import SPACES, WIDE_SPACES, Row, is_spaces, split_line

SAMPLE_ROWS = 500
BRACKETED = r"\(.*\)|\[.*\]"
_TIME = re.compile(r"\d{1,4}([-/.])\d\d?\1\d|\d+:\d\d")  # how a date or a time of day begins
_UNIT_FACTOR = (
    r"(?:[pnu\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}mcdhkMG]?"
    r"(?:[msglLAKVWJNFM\N{GREEK CAPITAL LETTER OMEGA}]|Hz|Pa|mol|eV|bar|[Oo]hm|rad|Wh)"
    r"|\N{DEGREE SIGN}[CF]?|deg ?[CF]?|C|mT|sec|min|h|hr|psi|atm|ppm|rpm|dB|ft|in|lb|px|%|-|1"
    r"|a\.u\.|(?:second|minute|hour|day|year|meter|metre|volt|gram|degree|count|unit)s?)"
    r"(?:\^?-?\d|[\N{SUPERSCRIPT TWO}\N{SUPERSCRIPT THREE}])?"
)
_UNIT = re.compile(rf"{BRACKETED}|{_UNIT_FACTOR}(?:[/*\N{{MIDDLE DOT}} ]{_UNIT_FACTOR}){{0,4}}")


@dataclass
class Layout:
    """Where a table's data is, judged from its first rows.

    `typical` is a row of the most common pattern of numbers, which are in the columns `numeric`.
    `support` counts the rows of its width that hold numbers, and `numbers` the numbers in them.
    `widths` are the cell counts that a header may have, and `rest` counts the rows from `typical`.
    """

    delimiter: str
    typical: Row
    numeric: list[int]
    support: int
    numbers: int
    widths: set[int]
    rest: int
    start: int = 0
    header: Row | None = None
    units: list[str] = field(default_factory=list)

    @property
    def header_fits(self) -> bool:
        return self.header is not None and len(self.header.cells) > self.numeric[-1]


def find_layout(rows: Sequence[Row], delimiter: str, header_line: int | None) -> Layout | None:
    """None if no row holds a number. `header_line` names the header's line, or is 0 for none."""
    body = [row for row in rows if row.line > (header_line or 0)]
    # Labels such as #1 look like comments; they are data if nothing else is.
    uncommented = [row for row in body if row.comment is None]
    layout = _typical(uncommented, delimiter) or _typical(body, delimiter)
    if layout is None:
        return None
    above = [row for row in body if row.line < layout.typical.line]
    data = [layout.typical]
    while above and (_is_data(above[-1], layout) or _hides_data(above, layout)):
        data.append(above.pop())
    layout.start = data[-1].line
    if header_line is None:
        _find_header(layout, above, data)
    elif header_line:
        named = next((row for row in rows if row.line == header_line), None)
        layout.header = named and (_as_header(named, layout) or named)
        if above and _is_units(above[0], layout):
            layout.units = above.pop(0).cells
        layout.start = above[0].line if above else layout.start
    return layout


def _typical(rows: Sequence[Row], delimiter: str) -> Layout | None:
    patterns = [tuple(map(is_number, row.cells)) for row in rows]
    counts = Counter(pattern for pattern in patterns if any(pattern))
    if not counts:
        return None
    # Indices that are mostly numbers outweigh lines of prose that mention some.
    best = max(counts, key=lambda pattern: counts[pattern] * sum(pattern) ** 2 / len(pattern))
    alike = {pattern: count for pattern, count in counts.items() if len(pattern) == len(best)}
    numeric, first = [k for k, number in enumerate(best) if number], patterns.index(best)
    widths, end = {len(best)}, numeric[-1] + 1
    if is_spaces(delimiter) and any(p[:end] == best[:end] and not all(p[end:]) for p in counts):
        widths.add(end + 1)  # a remark of any number of words
    return Layout(
        delimiter,
        typical=rows[first],
        numeric=numeric,
        widths=widths,
        rest=len(rows) - first,
        support=sum(alike.values()),
        numbers=sum(count * sum(pattern) for pattern, count in alike.items()),
    )


def _is_data(row: Row, layout: Layout) -> bool:
    """Whether `row` has a number where numbers belong, or at least no text there, or a time
    where times belong."""
    if row.comment is not None:
        return is_labelled_data(row, layout)
    cells = [row.at(column) for column in layout.numeric]
    if is_spaces(layout.delimiter) and len(row.cells) != len(layout.typical.cells):
        return all(map(is_number, cells)) or (is_number(row.at(0)) and not is_text(row.at(1)))
    pairs = zip(row.cells, layout.typical.cells, strict=False)
    if len(row.cells) > 1 and any(_TIME.match(own) and _TIME.match(usual) for own, usual in pairs):
        return True
    if any(map(is_number, cells)):
        return not _is_units(row, layout) or not any(map(is_text, cells))
    return not any(map(is_text, cells)) and (row.filled > 1 or any(cells))


def _hides_data(above: Sequence[Row], layout: Layout) -> bool:
    """Whether the last row is a comment or a remark with more data right above it."""
    for row in reversed(above):
        if row.comment is None and (row.filled > 1 or len(layout.numeric) == 1):
            return _is_data(row, layout) and not any(is_text(row.at(k)) for k in layout.numeric)
    return False


def is_labelled_data(row: Row, layout: Layout) -> bool:
    """Whether a row that starts like a comment is data with a label such as #12."""
    return (
        0 not in layout.numeric
        and len(row.cells) == len(layout.typical.cells)
        and row.cells[0][1:2].strip() != ""
        and any(is_number(row.at(column)) for column in layout.numeric)
    )


def _find_header(layout: Layout, above: list[Row], data: list[Row]) -> None:
    """`above` holds the rows before the data; `data` holds its first rows, last one first."""
    plain = [row for row in above if row.comment is None]
    comments = [row for row in above if not plain or row.line > plain[-1].line]
    for row in (*plain[-1:], *comments[::-1], *_above_label(plain, layout)):
        if header := _as_header(row, layout):
            layout.header = header
            _look_past_units(layout, header, [r for r in above if r.line < row.line])
            break
    # Dashes for "no unit" passed for missing values.
    if layout.header and not layout.units and _is_only_units(data[-1], layout):
        layout.units, layout.start = data[-1].cells, data[-1].line + 1
    # Some names are numbers, as in "time, 2020, 2021", so the header passed for data.
    mixed = [row for row in data if any(is_text(row.at(column)) for column in layout.numeric)]
    mixed = [row for row in mixed if row.comment is None and row.filled >= layout.typical.filled]
    if mixed and not layout.header_fits:
        layout.header, layout.start = mixed[0], mixed[0].line + 1


def _above_label(plain: list[Row], layout: Layout) -> list[Row]:
    """The row above a section's label, such as "Series 1", if it names every column."""
    short = len(plain) > 1 and plain[-1].filled <= (3 if is_spaces(layout.delimiter) else 1)
    return [plain[-2]] if short and _names_all(plain[-2], layout) else []


def _names_all(row: Row, layout: Layout) -> bool:
    names = [row.at(column) for column in layout.numeric]
    fits = row.extent == layout.typical.extent
    return fits and all(is_text(name) and ":" not in name for name in names)


def _look_past_units(layout: Layout, row: Row, above: list[Row]) -> None:
    if not above or not _is_units(row, layout):
        return
    # Across a blank line, "V, A" may as well be a header under a title, so ask for more.
    near = above[-1].line == row.line - 1 or (
        _is_only_units(row, layout) and _names_all(above[-1], layout)
    )
    if near and (header := _as_header(above[-1], layout)):
        layout.header, layout.units = header, row.cells


def _is_units(row: Row, layout: Layout) -> bool:
    cells = [cell for column in layout.numeric if (cell := row.at(column))]
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) > len(cells)


def _is_only_units(row: Row, layout: Layout) -> bool:
    cells = [cell for cell in row.cells if cell]
    return _is_units(row, layout) and all(_UNIT.fullmatch(c) and not is_number(c) for c in cells)


def _as_header(row: Row, layout: Layout) -> Row | None:
    """`row` split into one name per column, or None if it is a title or a remark."""
    width, spaces = len(layout.typical.cells), is_spaces(layout.delimiter)
    if row.comment is None and not spaces:
        enough = row.filled >= min(2, layout.typical.filled) or _is_units(row, layout)
        return row if enough else None
    if row.comment is None:
        splits = [row.cells]
    else:
        marks = (layout.delimiter, ",", WIDE_SPACES, SPACES)
        splits = [split_line(row.comment, mark) for mark in marks]
    for cells in splits:
        for names in (cells, _without_decoration(cells)):
            if len(names) in layout.widths and not all(map(is_number, names)):
                return Row(row.line, names)
    # R writes no name for its column of row names.
    if row.comment is None and len(row.cells) == width - 1 > 1 and _has_row_names(layout):
        return Row(row.line, ["", *row.cells])
    return None


def _has_row_names(layout: Layout) -> bool:
    return 0 not in layout.numeric or layout.typical.cells[0] == "1"


def _without_decoration(cells: list[str]) -> list[str]:
    """Drop a lead-in such as "Data:", and join each bracketed unit to its name."""
    names: list[str] = []
    for cell in cells[1:] if cells and cells[0].endswith(":") else cells:
        if names and re.fullmatch(BRACKETED, cell):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    return names
