"""How people spell numbers, and the lack of one, in the cells of a table."""

import re
from collections.abc import Iterable

_MISSING = frozenset(
    {"", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "\N{MINUS SIGN}", ".", "?", "\\n"}
    | {"na", "n/a", "n.a.", "<na>", "nan", "-nan", "null", "none", "nil", "missing"}
    | {"#n/a", "#na", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#null!", "#name?"}
)
_PLAIN = str.maketrans(
    dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}", "-")
    | dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", " ")
    | dict.fromkeys("'\N{RIGHT SINGLE QUOTATION MARK}", " ")
    | dict.fromkeys("EDd", "e")  # Fortran writes 1.5D+03
    | {chr(code + 0xFEE0): chr(code) for code in b"+-.0123456789"}  # full-width forms
)


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    # Groups of three, or the Indian 12,34,567.
    whole = "|".join(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+" for mark in (group, " "))
    whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}" if group == "," else ""
    return re.compile(rf"[+-]?(?:(?:{whole}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?")


_GROUP_MARK = {".": ",", ",": "."}
_NUMBER = {decimal: _pattern(decimal, group) for decimal, group in _GROUP_MARK.items()}


class Typed(str):
    """The text of a spreadsheet cell that holds a true number, whatever the file's locale."""


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    return bool(readings(cell))


def is_text(cell: str) -> bool:
    return not (is_missing(cell) or is_number(cell))


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark with which it is a number."""
    if isinstance(cell, Typed):
        return dict.fromkeys(_NUMBER, float(cell))
    plain = cell.translate(_PLAIN).strip()
    values = {}
    for decimal, pattern in _NUMBER.items():
        if pattern.fullmatch(plain):
            digits = plain.replace(_GROUP_MARK[decimal], "").replace(" ", "")
            values[decimal] = float(digits.replace(",", "."))
    return values


def proven_marks(cells: Iterable[dict[str, float]]) -> set[str]:
    """The decimal marks that some cell needs: 1,5 proves the comma, and 1,500 nothing."""
    return {mark for values in cells if len(values) == 1 for mark in values}


def is_ambiguous(values: dict[str, float]) -> bool:
    return len(set(values.values())) > 1
