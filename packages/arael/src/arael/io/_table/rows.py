"""Splitting lines of text into rows of cells."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from arael.io._text.numbers import COMMENT_MARKS
from arael.io._text.source import Source

from .cells import is_missing

SPACES = " "
WIDE_SPACES = "  "
STAMPED_SPACES = "   "  # as SPACES, except that a date and its time of day are one cell
TIMESTAMP = re.compile(
    r"\d{1,4}[-/.](?:\d\d?|[A-Za-z]{3})[-/.]\d{1,4} +\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?"
    r"(?: ?[AaPp][Mm])?(?: ?(?:Z|UTC|GMT|[-+]\d\d:\d\d|[-+]0\d{3})|[-+]\d{2,4})?(?![^ \t])"
)
_WORDS = {
    SPACES: re.compile(r'"([^"]*)"|([^ \t]+)'),
    STAMPED_SPACES: re.compile(rf'"([^"]*)"|({TIMESTAMP.pattern}|[^ \t]+)'),
    WIDE_SPACES: re.compile(r'"([^"]*)"|([^ \t]+(?: [^ \t]+)*)'),
}
_REMARK = re.compile(r"(?<=\d)\s+#(?!\S).*")
_RULER = re.compile(r"[-=_+:|,;\s]*")


class Row(NamedTuple):
    """`cells` have no outer spaces. `comment` is the text after a leading comment mark."""

    line: int
    cells: list[str]
    comment: str | None = None

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    @property
    def extent(self) -> int:
        """The number of cells, without empty ones at the end."""
        return next((k for k in range(len(self.cells), 0, -1) if self.cells[k - 1]), 0)

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def is_spaces(delimiter: str) -> bool:
    return delimiter in _WORDS


def split_rows(
    source: Source, lines: Sequence[str], delimiter: str, start: int = 1
) -> Iterator[Row]:
    """The rows that are not blank, from line `start` on. A quoted cell may span lines."""
    numbered = enumerate(itertools.islice(lines, start - 1, None), start)
    for line, text in numbered:
        stripped = text.lstrip()
        if stripped.startswith(COMMENT_MARKS):
            cells = split_line(text, delimiter)
            comment = None if is_missing(cells[0]) else stripped.lstrip("#%/ \t")
            yield Row(line, cells, comment)
            continue
        if '"' in text and not is_spaces(delimiter):
            rest = (following for _, following in numbered)
            cells = _quoted_cells(source, line, itertools.chain([text], rest), delimiter)
        else:
            cells = split_line(text, delimiter)
        if any(cells) and not (_RULER.fullmatch(text) and re.search("---|===|___", text)):
            yield Row(line, cells)


def split_line(text: str, delimiter: str) -> list[str]:
    if is_spaces(delimiter):
        words = _WORDS[delimiter].findall(_REMARK.sub("", text) if "#" in text else text)
        return [(inside or bare).strip() for inside, bare in words]
    cells = [cell.strip() for cell in text.split(delimiter)]
    if "#" in cells[-1]:
        cells[-1] = _REMARK.sub("", cells[-1])
    return [cell.strip('"') for cell in cells] if '"' in text else cells


def _quoted_cells(source: Source, line: int, texts: Iterator[str], delimiter: str) -> list[str]:
    def until_closed() -> Iterator[str]:
        yield from (text + "\n" for text in texts)
        raise csv.Error

    try:
        cells = next(csv.reader(until_closed(), delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        remedy = 'close it, and write "" for a quote inside a cell'
        raise source.error(line, "a quote opens here and is never closed", remedy) from None
    return [cell.strip() for cell in cells]
