"""Every residual of the solver. Numbers are data, so that changing one compiles nothing."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import arael_sym as sym
from arael_lm.arrays import Doubles, Indices
from arael_sketch._document import plane
from arael_sketch._document.plane import Pair
from arael_sketch._document.tape import Tape


def _numbered(prefix: str, count: int) -> list[sym.Expr]:
    return [sym.symbol(f"{prefix}{k}") for k in range(count)]


@dataclass(frozen=True, eq=False)
class Formula:
    """A residual in the unknowns v0, v1... and the data k0, k1...: a length or an angle."""

    residual: sym.Expr
    width: int
    data_count: int
    spans: tuple[tuple[int, int], ...]  # pairs of points at whose meeting it is singular
    angular: bool
    periodic: bool

    @cached_property
    def inputs(self) -> list[sym.Expr]:
        return _numbered("v", self.width) + _numbered("k", self.data_count)

    @cached_property
    def tape(self) -> Tape:
        """From the inputs to the residual followed by its derivatives."""
        slopes = [self.residual.diff(unknown) for unknown in self.inputs[: self.width]]
        return Tape([self.residual, *slopes], self.inputs)

    def __reduce__(self) -> Any:
        """Formulas are told apart by identity, so a copy of a named one is that very one."""
        name = next((name for name, value in globals().items() if value is self), None)
        return name or (Formula, tuple(getattr(self, field.name) for field in fields(self)))

    def __call__(self, *arguments: Any) -> Equation:
        """Apply it to points (pairs of indices) and single indices, and then to the data."""
        split = len(arguments) - self.data_count
        variables: list[int] = []
        for argument in arguments[:split]:
            variables += argument if isinstance(argument, tuple) else (argument,)
        return Equation(self, tuple(variables), tuple(map(float, arguments[split:])))


class Equation(NamedTuple):
    formula: Formula
    variables: tuple[int, ...]
    data: tuple[float, ...]

    def at(self, x: Any) -> float:
        """The residual; an angle that may wrap is brought within half a turn."""
        residual = self.formula.tape([*(float(x[i]) for i in self.variables), *self.data])[0]
        wraps = self.formula.periodic and math.isfinite(residual)
        return math.remainder(residual, math.tau) if wraps else residual

    def symbolic(self) -> sym.Expr:
        """The residual in terms of `unknown(i)`."""
        values: list[Any] = [*map(unknown, self.variables), *self.data]
        replacements = dict(zip(self.formula.inputs, values, strict=True))
        return sym.substitute([self.formula.residual], replacements)[0]

    def equal_to(self, target: sym.Expr) -> Equation:
        """With an expression of the unknowns for its last datum, which is the value to reach."""
        formula = self.formula
        if target.op == "const":
            return self._replace(data=(*self.data[:-1], target.value))
        leaves = [node for node in sym.topological([target]) if not node.args]
        symbols = [leaf for leaf in leaves if leaf.op == "symbol"]
        numbers = [leaf for leaf in leaves if leaf.op == "const"]
        renamed = _numbered("v", formula.width + len(symbols))[formula.width :]
        renamed += _numbered("k", formula.data_count + len(numbers))[formula.data_count :]
        (shape,) = sym.substitute([target], dict(zip(symbols + numbers, renamed, strict=True)))
        return Equation(
            _extended(formula, shape, len(symbols), len(numbers)),
            self.variables + tuple(map(index_of, symbols)),
            self.data + tuple(number.value for number in numbers),
        )


class Group(NamedTuple):
    """Equations of one formula as a table, with a row for each."""

    formula: Formula
    owners: list[str]
    columns: Indices
    data: Doubles


def unknown(index: int) -> sym.Expr:
    return sym.symbol(f"x{index}")


def index_of(symbol: sym.Expr) -> int:
    return int(symbol.name[1:])


def value_at(expr: sym.Expr, x: Any) -> float:
    if expr.op == "const":
        return float(expr.value)
    symbols = sym.free_symbols([expr])
    return float(Tape([expr], symbols).interpret([float(x[index_of(s)]) for s in symbols])[0])


def variables_of(equations: Iterable[Equation]) -> list[int]:
    return list(dict.fromkeys(i for equation in equations for i in equation.variables))


@lru_cache(maxsize=1024)
def _extended(base: Formula, target: sym.Expr, unknowns: int, numbers: int) -> Formula:
    (residual,) = sym.substitute([base.residual], {base.inputs[-1]: target})
    sizes = base.width + unknowns, base.data_count + numbers
    return Formula(residual, *sizes, base.spans, base.angular, base.periodic)


def _formula(
    body: Callable[..., Any],
    spans: Sequence[str] = (),
    angular: bool = False,
    periodic: bool = False,
) -> Formula:
    """Trace `body`. Its parameters a to h are points, u to z unknowns, and longer names data."""
    arguments: list[Any] = []
    starts, width, count = {}, 0, 0
    for name in inspect.signature(body).parameters:
        starts[name] = width
        if len(name) > 1:
            arguments.append(sym.symbol(f"k{count}"))
            count += 1
        elif name < "u":
            arguments.append((sym.symbol(f"v{width}"), sym.symbol(f"v{width + 1}")))
            width += 2
        else:
            arguments.append(sym.symbol(f"v{width}"))
            width += 1
    pairs = tuple((starts[span[0]], starts[span[1]]) for span in spans)
    return Formula(body(*arguments), width, count, pairs, angular or periodic, periodic)


def _arc_middle(d: Pair, c: Pair, a: Pair, b: Pair, sense: Any) -> Any:
    return sense * plane.turn(c, a, c, d) - plane.sweep(c, a, b, sense) / 2


def _rotated(p: Pair, center: Pair, cos: Any, sin: Any) -> Pair:
    x, y = plane.minus(p, center)
    return plane.shifted(center, (cos * x - sin * y, sin * x + cos * y))


SAME = _formula(lambda u, v: u - v)
VALUE = _formula(lambda u, goal: u - goal)
DIAMETER = _formula(lambda u, goal: 2 * u - goal)
STEP = _formula(lambda u, v, w, x, count: v - u - count * (x - w))
ROTATED_X = _formula(lambda a, c, u, cos, sin: _rotated(a, c, cos, sin)[0] - u)
ROTATED_Y = _formula(lambda a, c, u, cos, sin: _rotated(a, c, cos, sin)[1] - u)
GAP = _formula(lambda u, v, side, goal: side * (v - u) - goal)
MEAN = _formula(lambda u, v, w: u - (v + w) / 2)
DISTANCE = _formula(lambda a, b, goal: plane.distance(a, b) - goal, ["ab"])
ON_CIRCLE = _formula(lambda a, c, u: plane.distance(c, a) - u, ["ca"])
EQUAL_LENGTH = _formula(
    lambda a, b, c, d: plane.distance(a, b) - plane.distance(c, d), ["ab", "cd"]
)
OFFSET = _formula(lambda c, a, b, side, goal: side * plane.offset(c, a, b) - goal, ["ab"])
MIDDLE_OFFSET = _formula(
    lambda c, d, a, b, side, goal: side * plane.offset(plane.middle(c, d), a, b) - goal, ["ab"]
)
ACROSS = _formula(lambda c, d, a, b: plane.dot(plane.direction(a, b), plane.minus(d, c)), ["ab"])
TOUCH_LINE = _formula(lambda c, u, a, b, side: side * plane.offset(c, a, b) - u, ["ab"])
CLEARANCE = _formula(lambda a, b, c, u, side, goal: side * plane.offset(c, a, b) - u - goal, ["ab"])
TOUCH_CIRCLE = _formula(
    lambda a, u, b, v, first, second: plane.distance(a, b) - first * u - second * v, ["ab"]
)
HEADING = _formula(lambda a, b, goal: plane.heading(a, b) - goal, ["ab"], periodic=True)
TURN = _formula(
    lambda a, b, c, d, side, goal: side * plane.turn(a, b, c, d) - goal, ["ab", "cd"], periodic=True
)
SWEEP = _formula(
    lambda c, a, b, sense, goal: plane.sweep(c, a, b, sense) - goal, ["ca", "cb"], angular=True
)
EQUAL_SWEEP = _formula(
    lambda c, a, b, f, d, e, first, second: (
        plane.sweep(c, a, b, first) - plane.sweep(f, d, e, second)
    ),
    ["ca", "cb", "fd", "fe"],
    angular=True,
)
ARC_MIDDLE = _formula(_arc_middle, ["ca", "cb", "cd"], periodic=True)
