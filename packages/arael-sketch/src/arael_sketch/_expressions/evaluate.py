"""arael-sym's grammar, with points and entities as values beside numbers."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import arael_sym as sym
from arael_sketch._constraints.dimensions import formula_of
from arael_sketch._document import plane
from arael_sketch._document.document import Document
from arael_sketch._document.formulas import unknown, value_at
from arael_sketch._document.records import NUMBERED, POINTS, PREFIX, UNITS, Entity
from arael_sketch._errors import SketchError
from arael_sketch._expressions.syntax import LONGEST_COMMAND, is_unit, refusing_mistakes
from arael_sym.grammar import CONSTANTS, Parser, Token
from arael_sym.spelling import did_you_mean

_DEGREE = math.pi / 180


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
_GEOMETRIC: dict[str, dict[str, Callable[..., Any]]] = {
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
    if isinstance(value, Entity):
        return PREFIX[value.kind]
    return "P" if type(value) is tuple else "N"


def _describe(value: Any) -> str:
    if isinstance(value, Entity):
        return value.name
    return "a point" if type(value) is tuple else "a number"


def _scalar(value: Any) -> sym.Expr:
    if not isinstance(value, sym.Expr):
        raise SketchError(f"expected a number, got {_describe(value)}")
    return value


def present_value(doc: Document, text: str) -> Any:
    """A float, a pair of floats or an `Entity`."""
    with refusing_mistakes():
        parser = SketchParser(doc, text)
        return parser.plain(parser.whole())


def live_formula(doc: Document, text: str) -> sym.Expr:
    """A number in terms of the unknowns."""
    with refusing_mistakes():
        return _scalar(SketchParser(doc, text, live=True).whole())


class SketchParser(Parser):
    """With `live`, geometry stays symbolic; otherwise every result folds to constants."""

    max_length = LONGEST_COMMAND

    def __init__(self, doc: Document, text: str, live: bool = False) -> None:
        super().__init__(text, {name: partial(self._geometric, name) for name in _GEOMETRIC})
        self._doc, self._live = doc, live
        self._in_list = False

    def whole(self) -> Any:
        value = self.pair()
        self.expect("end", "an operator or the end of the expression")
        return value

    def pair(self, in_list: bool = False) -> Any:
        """An expression, or two with a comma between them.

        With `in_list`, the sign in `1 -2` starts the next argument; `1 - 2` is a difference.
        """
        outer, self._in_list = self._in_list, in_list
        value = self.expression()
        if self.accept(","):
            value = _scalar(value), _scalar(self.expression())
        self._in_list = outer
        return value

    def plain(self, value: Any) -> Any:
        """`value` as a float, a pair of floats or an `Entity`."""
        if isinstance(value, Entity):
            return value
        numbers = [value_at(e, self._doc.x) + 0.0 for e in sym.flatten([value])]
        if not all(map(math.isfinite, numbers)):
            raise SketchError("the expression has no finite value; check for a division by zero")
        return tuple(numbers) if type(value) is tuple else numbers[0]

    def continues(self) -> bool:
        token = self.peek()
        is_sign = token.kind in ("+", "-") and token.spaced and not self.unread[-2].spaced
        return not (self._in_list and is_sign)

    def number(self, token: Token) -> sym.Expr:
        value = float(token.text)
        if is_unit(token, self.peek()):
            value = value * UNITS[self.unread.pop().text] / UNITS[self._doc.unit]
        if (after := self.peek()).kind in ("name", "number") and not after.spaced:
            wanted = f"an operator, a space or a unit ({', '.join(UNITS)})"
            raise self.error(f"expected {wanted} between {token} and {after}", after)
        return sym.as_expr(value)

    def name(self, token: Token) -> Any:
        if not self.peek().spaced and self.accept("("):
            outer, self._in_list = self._in_list, False
            value = self.call(token)
            self._in_list = outer
            return self._with_property(value)
        head, *parts = token.text.split(".")
        value = self._named(head)
        for part in parts:
            value = self._part(value, part)
        return value

    def group(self, opening: Token) -> Any:
        value = self.pair()
        self.expect(")", "')'")
        return self._with_property(value)

    def operate(self, sign: Token, operation: Callable[..., Any], *operands: Any) -> Any:
        a, b = operands[0], operands[-1]
        match "".join(map(_letter, operands)), sign.kind:
            case "NN", "/" if b.op == "const" and b.value == 0:
                return sym.as_expr(math.nan)
            case "N" | "NN", _:
                return operation(*operands)
            case "P" | "PP", "+" | "-":
                return tuple(map(operation, *operands))
            case "PN", "*" | "/":
                return tuple(self.operate(sign, operation, part, b) for part in a)
            case "NP", "*":
                return a * b[0], a * b[1]
        raise SketchError(f"cannot apply {sign.kind} to {' and '.join(map(_describe, operands))}")

    def apply(self, name: Token, function: Callable[..., Any], args: list[Any]) -> Any:
        if name.text in _GEOMETRIC:
            return function(*args)
        return super().apply(name, function, list(map(_scalar, args)))

    def _with_property(self, value: Any) -> Any:
        if self.peek().kind == "property":
            return self._part(value, self.unread.pop().text[1:])
        return value

    def _variable(self, index: int) -> sym.Expr:
        return (
            unknown(index) if self._live and index >= 0 else sym.as_expr(float(self._doc.x[index]))
        )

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
        if name not in doc.parameters and (entity := doc.find(name)):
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
            hint = did_you_mean(
                name, [*doc.parameters, *doc.names], "`param` defines one", quoted=False
            )
            raise SketchError(f"unknown name {name!r}; {hint}")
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

    def _geometric(self, name: str, *values: Any) -> Any:
        function = _GEOMETRIC[name].get("".join(map(_letter, values)))
        if function is None:
            forms = " or ".join(f"{name}({','.join(form)})" for form in _GEOMETRIC[name])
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
