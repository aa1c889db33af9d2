"""From the text of an equation to a curve."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import lru_cache

import arael_sym as sym
from arael._fit.curves import complex_curve
from arael._fit.curves.curve import CACHED, Curve, SymbolicCurve
from arael._fit.errors import FitError, listed
from arael._fit.inputs.frame import Frame
from arael._fit.inputs.names import Sides, check_parameters, loose_matches
from arael_sym import Expr

_EQUALS = re.compile(r"(?<![<>=!])=(?!=)")
_IMAGINARY_NUMBER = re.compile(r"`[^`]*`|(?<![\w.])((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)[ij]\b")
_IMAGINARY_NAMES = ("j", "i", "I")  # the first that is used, as engineers and SymPy write it


def from_equation(text: str, frame: Frame, response: str, declared: tuple[str, ...]) -> Curve:
    """`response` is the left side if there is none; the names `declared` are parameters."""
    aliases: tuple[tuple[str, str | None], ...] = ()
    if frame.table is not None:
        loose = loose_matches(frame.table, _parsed(text, response)[1], declared)
        aliases = tuple((name, frame.table.find(name)) for name in loose)
    curve, is_real = _curve(text, response, frame.names, aliases, declared)
    columns = frame.read(curve.columns)
    if is_real and "c" not in frame.kinds:
        return curve
    complex_columns = tuple(name for name in columns if columns[name].dtype.kind == "c")
    return _complex(curve, complex_columns, declared)


def reads_as_predictor(text: str, name: str) -> bool:
    """Whether `text` is a right side alone, and uses `name`."""
    return not _has_left_side(text) and name in _parsed(text, name)[1][1]


def response_of(text: str) -> str:
    """The one name on the left side, or else "y"."""
    left = _parsed(text, "y")[1][0]
    return left[0] if len(left) == 1 else "y"


def parse_formula(text: str) -> Expr:
    return sym.parse(text, functions=complex_curve.FUNCTIONS)


@lru_cache(CACHED)
def _complex(curve: SymbolicCurve, columns: tuple[str, ...], declared: tuple[str, ...]) -> Curve:
    """Complex data make a name such as `j` the imaginary unit, unless the text has `1j`."""
    names = [name for name in _IMAGINARY_NAMES if name in curve.parameters and name not in declared]
    if columns and names and complex_curve.UNIT not in set(sym.free_symbols(curve.sides)):
        left, right = sym.substitute(curve.sides, {names[0]: complex_curve.UNIT})
        parameters = tuple(name for name in curve.parameters if name != names[0])
        curve = replace(curve, sides=(left, right), parameters=parameters)
    return complex_curve.split(curve, columns)


def _has_left_side(text: str) -> bool:
    return bool(_EQUALS.search(re.sub("`[^`]*`", "", text)))


@lru_cache(CACHED)
def _parsed(text: str, response: str) -> tuple[tuple[Expr, Expr], Sides]:
    """The two sides, and the names in each in the order in which they are written."""
    unit = complex_curve.UNIT.name
    read = _IMAGINARY_NUMBER.sub(lambda m: f"({m[1]}*`{unit}`)" if m[1] else m[0], text)
    try:
        if _has_left_side(text):
            sides = sym.parse_equation(read, functions=complex_curve.FUNCTIONS)
        else:
            sides = sym.symbol(response), parse_formula(read)
    except sym.ParseError as error:
        raise sym.ParseError(f"{error.reason}, in {read[:200]!r}", read, error.column) from None
    if sides[1].op == "eq":
        raise FitError(f"{text[:200]!r} is a comparison; write the equation with a single =")

    def position(name: str) -> int:
        found = re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text)
        return found.start() if found else 0

    names = ([s.name for s in side.free_symbols if s.name != unit] for side in sides)
    left, right = (tuple(sorted(side, key=position)) for side in names)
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


@lru_cache(CACHED)
def _curve(
    text: str,
    response: str,
    available: tuple[str, ...],
    aliases: tuple[tuple[str, str | None], ...],
    declared: tuple[str, ...],
) -> tuple[SymbolicCurve, bool]:
    """The curve, and whether it is real as long as its columns are."""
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
    curve = SymbolicCurve(
        text=text.strip() if whole else f"{sides[0]} = {text.strip()}",
        response=sides[0].name or str(sides[0]).replace("`1j`", "1j"),
        columns=tuple(name for name in every if name in used),
        predictors=tuple(name for name in names[1] if name in used),
        parameters=tuple(name for name in every if name not in used),
        warnings=tuple(warnings),
        sides=sides,
    )
    return curve, complex_curve.is_real(sides)
