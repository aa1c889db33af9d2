"""Which names of an equation are columns, and which look like a column that was mistyped."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

from arael._fit.errors import FitError, listed, suggestion
from arael.io import DataTable
from arael_sym.spelling import nearest

Sides = tuple[tuple[str, ...], tuple[str, ...]]  # the names left and right of the equals sign

_VARIABLES = set("txyzXYZ")  # letters that hardly ever stand for a parameter
_SLIP = 0.75  # the similarity of two names of four letters, of which one is wrong
_SUFFIX = re.compile(r"\d+|_\w+|ref|min|max|mid|inf|half")


def loose_matches(table: DataTable, sides: Sides, declared: Collection[str]) -> list[str]:
    """The names that mean a column of a file although they differ from it, as in letter case.

    One letter is weak evidence: `a` stays a parameter beside a column `A` if its side of the
    equation has a column without it.
    """
    exact = {name for side in sides for name in side if name in table.names}
    found = []
    for side in sides:
        loose = [n for n in side if n not in exact and n not in declared and n in table]
        loose = [name for name in loose if table.find(name) not in exact]
        sure = [name for name in loose if len(name) > 1 or name in _VARIABLES]
        found += sure if sure or exact.intersection(side) else loose
    return found


def check_parameters(
    sides: Sides,
    used: Collection[str],
    columns: Sequence[str],
    unused: Sequence[str],
    declared: Collection[str],
) -> list[str]:
    """Refuse a parameter that was probably meant as a column; warn of one that may have been."""
    left, right = ([n for n in side if n not in used and n not in declared] for side in sides)
    on_left, on_right = (sum(name in used for name in side) for side in sides)
    if not used:
        raise FitError(f"the equation uses no column; the columns are {listed(columns)}")
    implicit = on_right > 1 and not unused  # as in r = hypot(x - a, y - b)
    if left and not on_left and not implicit:
        raise _not_a_column(left[0], suggestion(left[0], unused or columns, "columns"))
    predictors = [name for name in sides[1] if name in used]
    warnings = []
    for name in dict.fromkeys(left + right):
        if column := _mistyped(name, unused):
            raise _not_a_column(name, f"did you mean {column!r}?")
        if column := _mistyped(name, predictors) or nearest(name, [*unused, *predictors], cutoff=1):
            if not predictors and len(sides[1]) > 1:
                raise _not_a_column(name, f"did you mean {column!r}?")
            warnings.append(
                f"{name!r} is fitted as a parameter; did you mean the column {column!r}? "
                "If not, give it a start value"
            )
    if right and not on_right and len(sides[1]) > 1 and on_left < 2:
        raise FitError(
            f"the right side uses no column, only {listed(sides[1])}; the columns are "
            f"{listed(columns)}. Put a name with spaces or signs between backquotes"
        )
    return warnings


def _mistyped(name: str, columns: Sequence[str]) -> str | None:
    stem = re.fullmatch(r"(.+?)[1-9]\d*", name)
    for column in columns:
        if stem and re.fullmatch(re.escape(stem[1]) + r"\d+", column):
            return column  # x3 beside x2
        if name == column * 2 or (len(name) > 1 and nearest(name, [column], cutoff=1)):
            return column
    close = nearest(name, [column for column in columns if len(column) > 2], cutoff=_SLIP)
    if close is None or len(name) < 3 or name.endswith("0"):
        return None
    # temp1 and temp_ref are named after the column; temps is a slip.
    rest = name.casefold().removeprefix(close.casefold())
    return None if _SUFFIX.fullmatch(rest) else close


def _not_a_column(name: str, hint: str) -> FitError:
    end = "" if hint.endswith("?") else "."
    return FitError(
        f"{name!r} is not a column; {hint}{end} If it is a parameter, give it a start value"
    )
