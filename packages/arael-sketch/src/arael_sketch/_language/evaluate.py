"""The value of an expression: a scalar, a point or an entity, now or in terms of the unknowns."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import arael_sym as sym
from arael_sketch import _plane as plane
from arael_sketch._dimensions import formula_of
from arael_sketch._document import Document
from arael_sketch._errors import SketchError, suggestion
from arael_sketch._language.syntax import Tree
from arael_sketch._records import NUMBERED, POINTS, Entity
from arael_sketch._solver.formulas import unknown, value_at

CONSTANTS = {"pi": math.pi, "π": math.pi}
_DEGREE = math.pi / 180
_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": operator.mod,
    "^": operator.pow,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "&": operator.and_,
    "|": operator.or_,
}


def _intersect(a: Any, b: Any, c: Any, d: Any) -> plane.Pair:
    u, v = plane.direction(a, b), plane.direction(c, d)
    sine = plane.cross(u, v)
    if sine.op == "const" and abs(sine.value) < 1e-12:
        raise SketchError("intersect: the lines are parallel")
    return plane.shifted(a, u, plane.cross(plane.minus(c, a), v) / sine)


def _rotate(p: Any, center: Any, degrees: Any) -> plane.Pair:
    (x, y), angle = plane.minus(p, center), degrees * _DEGREE
    return plane.shifted(plane.shifted(center, (x, y), sym.cos(angle)), (-y, x), sym.sin(angle))


# A line arrives as its two ends, an arc as its centre and radius; N is a number.
FUNCTIONS: dict[str, dict[str, Callable[..., Any]]] = {
    "midpoint": {"L": plane.middle, "PP": plane.middle},
    "intersect": {"LL": _intersect},
    "project": {"PL": lambda p, a, b: plane.middle(p, plane.reflected(p, a, b))},
    "along": {"LN": lambda a, b, t: plane.shifted(a, plane.minus(b, a), t)},
    "arc_point": {"AN": lambda c, r, degrees: plane.polar(c, r, degrees * _DEGREE)},
    "rotate": {"PPN": _rotate},
    "mirror": {"PL": plane.reflected},
    "tangent": {"L": plane.direction},
    "normal": {"L": plane.normal},
    "dist": {"PP": plane.distance, "PL": lambda p, a, b: abs(plane.offset(p, a, b))},
    "angle": {"LL": lambda *ends: plane.turn(*ends) / _DEGREE},
}


def _letter(value: Any) -> str:
    return value.name[0] if isinstance(value, Entity) else "P" if type(value) is tuple else "N"


def _describe(value: Any) -> str:
    if isinstance(value, Entity):
        return value.name
    return "a point" if type(value) is tuple else "a number"


@lru_cache(maxsize=256)
def _scalar_function(name: str, arity: int) -> tuple[sym.Expr, list[sym.Expr]]:
    names = [f"a{k}" for k in range(arity)]
    try:
        return sym.parse(f"{name}({', '.join(names)})"), list(map(sym.symbol, names))
    except sym.ParseError as error:
        raise SketchError(error.reason + suggestion(name, FUNCTIONS)) from None


class Evaluator:
    """With `live`, geometry stays symbolic; otherwise every result folds to constants."""

    def __init__(self, doc: Document, live: bool = False) -> None:
        self._doc, self._live = doc, live

    def plain(self, tree: Tree) -> Any:
        """A float, a pair of floats or an `Entity`."""
        value = self.value(tree)
        if isinstance(value, Entity):
            return value
        numbers = [value_at(e, self._doc.x) + 0.0 for e in sym.flatten([value])]
        if not all(map(math.isfinite, numbers)):
            raise SketchError("the expression has no finite value; check for a division by zero")
        return tuple(numbers) if type(value) is tuple else numbers[0]

    def scalar(self, tree: Tree) -> sym.Expr:
        value = self.value(tree)
        if not isinstance(value, sym.Expr):
            raise SketchError(f"expected a number, got {_describe(value)}")
        return value

    def value(self, tree: Tree) -> Any:
        match tree:
            case "number", number:
                return sym.as_expr(number)
            case "name", path:
                head, *parts = path.split(".")
                value = self._named(head)
                for part in parts:
                    value = self._part(value, part)
                return value
            case "part", inner, part:
                return self._part(self.value(inner), part)
            case "pair", x, y:
                return self.scalar(x), self.scalar(y)
            case "prefix", "~", inner:
                return ~self.scalar(inner)
            case "prefix", sign, inner:
                return _combine("*", sym.as_expr(-1 if sign == "-" else 1), self.value(inner))
            case "call", name, *arguments:
                return self._call(name, arguments)
        value = self.value(tree[1])
        for sign, operand in tree[2:]:
            value = _combine(sign, value, self.value(operand))
        return value

    def _variable(self, index: int) -> sym.Expr:
        return unknown(index) if self._live else sym.as_expr(float(self._doc.x[index]))

    def _points(self, entity: Entity) -> list[plane.Pair]:
        return [(self._variable(i), self._variable(j)) for i, j in entity.slots]

    def _named(self, name: str) -> Any:
        doc = self._doc
        if not self._live and name in doc.names:
            target, value = doc.names[name]
            if target is None or value is not None:
                return (
                    tuple(map(sym.as_expr, value)) if type(value) is tuple else sym.as_expr(value)
                )
            name = target
        if entity := doc.entities.get(name):
            return self._points(entity)[0] if entity.kind == "point" else entity
        if name in doc.parameters:
            formula = doc.parameters[name].formula
        elif doc.has_dimension(name):
            formula = formula_of(doc, doc.relations[name])
        elif name in CONSTANTS:
            return sym.as_expr(CONSTANTS[name])
        elif NUMBERED.fullmatch(name):
            raise SketchError(f"there is no entity or dimension {name}; `list` shows what exists")
        else:
            hint = suggestion(name, [*doc.parameters, *doc.names]) or "; `param` defines one"
            raise SketchError(f"unknown name {name!r}{hint}")
        return formula if self._live else sym.as_expr(value_at(formula, doc.x))

    def _part(self, value: Any, part: str) -> Any:
        known: dict[str, Callable[[], Any]] = {}
        if type(value) is tuple:
            known = {"x": lambda: value[0], "y": lambda: value[1], "pos": lambda: value}
        elif isinstance(value, Entity):
            p = self._points(value)
            if part in POINTS[value.kind]:
                return p[list(POINTS[value.kind]).index(part)]
            if value.is_round:
                radius = self._variable(value.radius)
                known = {"radius": lambda: radius, "diameter": lambda: 2 * radius}
                known["sweep"] = lambda: (
                    plane.sweep(p[0], p[1], p[2], value.sense) / _DEGREE
                    if p[1:]
                    else sym.as_expr(360)
                )
            else:
                known["length"] = lambda: plane.distance(*p)
                known["angle"] = lambda: plane.heading(*p) / _DEGREE
        if part not in known:
            options = [*(POINTS[value.kind] if isinstance(value, Entity) else ()), *known]
            listed = ", ".join(options) or "none"
            raise SketchError(f"{_describe(value)} has no property {part!r}; it has {listed}")
        return known[part]()

    def _call(self, name: str, trees: list[Tree]) -> Any:
        if name not in FUNCTIONS:
            body, parameters = _scalar_function(name, len(trees))
            arguments = dict(zip(parameters, map(self.scalar, trees), strict=True))
            return sym.substitute([body], arguments)[0]
        values = list(map(self.value, trees))
        function = FUNCTIONS[name].get("".join(map(_letter, values)))
        if function is None:
            forms = " or ".join(f"{name}({','.join(form)})" for form in FUNCTIONS[name])
            raise SketchError(f"write {forms}, where P is a point, L a line, A an arc, N a number")
        flat: list[Any] = []
        for value in values:
            if not isinstance(value, Entity):
                flat.append(value)
            elif value.is_round:
                flat += [self._points(value)[0], self._variable(value.radius)]
            else:
                flat += self._points(value)
        return function(*flat)


def _combine(sign: str, a: Any, b: Any) -> Any:
    operation = _OPERATORS[sign]
    match _letter(a) + _letter(b), sign:
        case "NN", "/" if b.op == "const" and b.value == 0:
            return sym.as_expr(math.nan)
        case "NN", _:
            return operation(a, b)
        case "PP", "+" | "-":
            return tuple(map(operation, a, b))
        case "PN", "*" | "/":
            return _combine(sign, a[0], b), _combine(sign, a[1], b)
        case "NP", "*":
            return a * b[0], a * b[1]
    raise SketchError(f"cannot apply {sign} to {_describe(a)} and {_describe(b)}")
