"""From the text of an equation to a curve."""

from __future__ import annotations

import math
import re
from functools import lru_cache

import arael_sym as sym
from arael._fit.curves.curve import Curve, SymbolicCurve
from arael._fit.errors import FitError, listed
from arael._fit.inputs.data import Frame
from arael._fit.inputs.names import Sides, check_parameters, loose_matches
from arael_sym import Expr

_EQUALS = re.compile(r"(?<![<>=!])=(?!=)")


@sym.function(derivs=lambda x: 2 / math.sqrt(math.pi) * sym.exp(-x * x), opaque=True)
def erf(x: float) -> float:
    return math.erf(x)


@sym.function(derivs=lambda x: -2 / math.sqrt(math.pi) * sym.exp(-x * x), opaque=True)
def erfc(x: float) -> float:
    return math.erfc(x)


_FUNCTIONS = sym.FunctionBag([erf, erfc])


def from_equation(text: str, frame: Frame, response: str, declared: tuple[str, ...]) -> Curve:
    """`response` is the left side if there is none; the names `declared` are parameters."""
    aliases: tuple[tuple[str, str | None], ...] = ()
    if frame.table is not None:
        loose = loose_matches(frame.table, _parsed(text, response)[1], declared)
        aliases = tuple((name, frame.table.find(name)) for name in loose)
    return _curve(text, response, frame.names, aliases, declared)


def _has_left_side(text: str) -> bool:
    return bool(_EQUALS.search(re.sub("`[^`]*`", "", text)))


@lru_cache(256)
def _parsed(text: str, response: str) -> tuple[tuple[Expr, Expr], Sides]:
    """The two sides, and the names in each in the order in which they are written."""
    try:
        if _has_left_side(text):
            sides = sym.parse_equation(text, functions=_FUNCTIONS)
        else:
            sides = sym.symbol(response), sym.parse(text, functions=_FUNCTIONS)
    except sym.ParseError as error:
        raise sym.ParseError(f"{error.reason}, in {text[:200]!r}", text, error.column) from None
    if sides[1].op == "eq":
        raise FitError(f"{text[:200]!r} is a comparison; write the equation with a single =")

    def position(name: str) -> int:
        found = re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text)
        return found.start() if found else 0

    left, right = (tuple(sorted((s.name for s in e.free_symbols), key=position)) for e in sides)
    return sides, (left, right)


def _with_exponentials(sides: tuple[Expr, Expr], names: Sides) -> tuple[tuple[Expr, Expr], Sides]:
    """Read `e^(-k*x)` as `exp(-k*x)`, unless `e` has some other use, as in `+ e` or `1 - e^2`."""
    e = sym.symbol("e")
    users = [node for node in sym.topological(sides) if any(arg is e for arg in node.args)]
    if any(node.op != "pow" or node.args[1] is e or node.args[1].op == "const" for node in users):
        return sides, names
    if not users or any(side is e for side in sides):
        return sides, names
    left, right = sides
    for node in reversed(users):  # the outermost first, since it holds the others unchanged
        left, right = sym.substitute([left, right], {node: sym.exp(node.args[1])})
    before, after = (tuple(name for name in side if name != "e") for side in names)
    return (left, right), (before, after)


@lru_cache(256)
def _curve(
    text: str,
    response: str,
    available: tuple[str, ...],
    aliases: tuple[tuple[str, str | None], ...],
    declared: tuple[str, ...],
) -> Curve:
    sides, names = _parsed(text, response)
    if "e" not in (*available, *declared, *dict(aliases)):
        sides, names = _with_exponentials(sides, names)
    every = tuple(dict.fromkeys(names[0] + names[1]))
    own = {name: name for name in available if name in every and name not in declared}
    used = own | dict(aliases)
    columns = [str(name) for name in available]
    whole = _has_left_side(text)
    if not whole and response not in (*used, *declared):
        raise FitError(
            f"the equation has no left side, and there is no column {response!r}; "
            f"write it as NAME = {text.strip()}, with one of {listed(columns)}"
        )
    unused = [name for name in columns if name not in used.values()]
    warnings = check_parameters(names, used, columns, unused, declared)
    return SymbolicCurve(
        text=text.strip() if whole else f"{sides[0]} = {text.strip()}",
        response=str(sides[0]).strip("`") if sides[0].op == "symbol" else str(sides[0]),
        columns=tuple(name for name in every if name in used),
        predictors=tuple(name for name in names[1] if name in used),
        parameters=tuple(name for name in every if name not in used),
        warnings=tuple(warnings),
        sides=sides,
    )
