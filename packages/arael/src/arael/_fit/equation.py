"""From the text of an equation to a curve."""

from __future__ import annotations

import re
from functools import lru_cache

import arael_sym as sym
from arael._fit.curve import Curve, SymbolicCurve
from arael._fit.data import Frame
from arael._fit.errors import FitError, listed
from arael._fit.names import Sides, check_parameters, loose_matches
from arael_sym import Expr

_EQUALS = re.compile(r"(?<![<>=!])=(?!=)")


def from_equation(text: str, frame: Frame, response: str, declared: tuple[str, ...]) -> Curve:
    """`response` is the left side if there is none; the names `declared` are parameters."""
    aliases: tuple[tuple[str, str | None], ...] = ()
    if frame.table is not None:
        loose = loose_matches(frame.table, _parsed(text, response)[1], declared)
        aliases = tuple((name, frame.table.find(name)) for name in loose)
    return _curve(text, response, frame.names, aliases, declared)


@lru_cache(256)
def _parsed(text: str, response: str) -> tuple[tuple[Expr, Expr], Sides]:
    """The two sides, and the names in each in the order in which they are written."""
    try:
        if _EQUALS.search(re.sub("`[^`]*`", "", text)):
            sides = sym.parse_equation(text)
        else:
            sides = sym.symbol(response), sym.parse(text)
    except sym.ParseError as error:
        raise sym.ParseError(f"{error.reason}, in {text[:200]!r}", text, error.column) from None

    def position(name: str) -> int:
        found = re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text)
        return found.start() if found else 0

    left, right = (tuple(sorted((s.name for s in e.free_symbols), key=position)) for e in sides)
    return sides, (left, right)


@lru_cache(256)
def _curve(
    text: str,
    response: str,
    available: tuple[str, ...],
    aliases: tuple[tuple[str, str | None], ...],
    declared: tuple[str, ...],
) -> Curve:
    sides, names = _parsed(text, response)
    every = tuple(dict.fromkeys(names[0] + names[1]))
    own = {name: name for name in available if name in every and name not in declared}
    used = own | dict(aliases)
    columns = [str(name) for name in available]
    if names[0] == (response,) and response not in (*used, *declared) and "=" not in text:
        raise FitError(
            f"the equation has no left side, and there is no column {response!r}; "
            f"write it as NAME = {text.strip()}, with one of {listed(columns)}"
        )
    unused = [name for name in columns if name not in used.values()]
    warnings = check_parameters(names, used, columns, unused, declared)
    return SymbolicCurve(
        text=f"{sides[0]} = {text.strip()}" if "=" not in text else text.strip(),
        response=str(sides[0]).strip("`") if sides[0].op == "symbol" else str(sides[0]),
        columns=tuple(name for name in every if name in used),
        predictors=tuple(name for name in names[1] if name in used),
        parameters=tuple(name for name in every if name not in used),
        warnings=tuple(warnings),
        sides=sides,
    )
