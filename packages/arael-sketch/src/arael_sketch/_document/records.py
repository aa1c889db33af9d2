"""The immutable records that a sketch is made of."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import arael_sym as sym

POINTS = {
    "point": {"pos": 0},
    "line": {"p1": 0, "p2": 2},
    "circle": {"center": 0},
    "arc": {"center": 0, "start": 3, "end": 5},
}
WIDTH = {"point": 2, "line": 4, "circle": 3, "arc": 7}
PREFIX = {"point": "P", "line": "L", "circle": "A", "arc": "A"}
STYLES = ("solid", "dashed", "dashdot")
PREFIXES = "PLACd"  # of entities, constraints and dimensions
NUMBERED = re.compile(f"[{PREFIXES}][0-9]+")
LARGEST = 1e15  # of any coordinate or dimension
UNITS = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4}  # in millimetres

XY = tuple[float, float]
Slot = tuple[int, int]  # where a point's x and y are among the unknowns


@dataclass(frozen=True)
class Entity:
    """Geometry whose unknowns start at `first`. An arc has 7, tied by two equations of its own."""

    name: str
    kind: str
    first: int
    sense: float = 1.0  # -1 for an arc that runs clockwise from its start
    style: str = "solid"
    construction: bool = False

    @property
    def variables(self) -> range:
        return range(self.first, self.first + WIDTH[self.kind])

    @property
    def slots(self) -> list[Slot]:
        return [(self.first + k, self.first + k + 1) for k in POINTS[self.kind].values()]

    @property
    def points(self) -> list[str]:
        named = [f"{self.name}.{part}" for part in POINTS[self.kind]]
        return [self.name] if self.kind == "point" else named

    @property
    def ends(self) -> list[str]:
        return self.points[-2:] if self.kind in ("line", "arc") and not self.is_datum else []

    @property
    def is_datum(self) -> bool:
        return self.first < 0

    @property
    def radius(self) -> int:
        return self.first + 2

    @property
    def is_round(self) -> bool:
        return self.kind in ("circle", "arc")


# Every sketch has these. Their coordinates have negative indices, which the solver never moves.
DATUMS = {
    "xaxis": Entity("xaxis", "line", -10),
    "yaxis": Entity("yaxis", "line", -6),
    "origin": Entity("origin", "point", -2),
}
DATUM_COORDINATES = (0, 0, 1, 0, 0, 0, 0, 1, 0, 0)
AXES = ("xaxis", "yaxis")


@dataclass(frozen=True, eq=False)
class Quantity:
    """A live expression. `formula` is in terms of the unknowns; if broken, it is the last value."""

    text: str
    references: tuple[str, ...]
    formula: sym.Expr
    broken: bool = False


@dataclass(frozen=True)
class Relation:
    """A constraint or a dimension. `data` records which of several solutions is meant."""

    name: str
    kind: str
    operands: tuple[str, ...]
    data: tuple[float, ...] = ()
    joint: tuple[str, ...] = ()  # for a tangent, the point of contact on each curve
    quantity: Quantity | None = None  # None for a constraint and for a derived dimension
    offset: float | None = None  # of the annotation; None leaves it to the viewer
    along: float = 0.0

    @property
    def is_dimension(self) -> bool:
        return self.name[0] == "d"

    @property
    def entities(self) -> list[str]:
        return list(dict.fromkeys(map(owner_of, self.operands)))

    def __str__(self) -> str:
        return " ".join([self.kind, *self.operands])


class Binding(NamedTuple):
    """What a captured name stands for: the name of something, a value, or for a point both."""

    target: str | None
    value: Any = None

    def __str__(self) -> str:
        return str(self.target) if self.value is None else f"({self.value!r})".replace(" ", "")


def owner_of(operand: str) -> str:
    return operand.partition(".")[0]


def in_order(names: Iterable[str]) -> list[str]:
    """Sorted so that L2 comes before L10."""
    return sorted(names, key=lambda n: (n[0], int(n[1:])) if NUMBERED.fullmatch(n) else (n, -1))
