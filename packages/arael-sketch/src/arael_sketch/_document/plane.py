"""Plane geometry that works alike on numbers and on expressions."""

from __future__ import annotations

import math
from typing import Any

import arael_sym as sym

Pair = tuple[Any, Any]


def minus(a: Pair, b: Pair) -> Pair:
    return a[0] - b[0], a[1] - b[1]


def shifted(a: Pair, direction: Pair, amount: Any = 1) -> Pair:
    return a[0] + direction[0] * amount, a[1] + direction[1] * amount


def middle(a: Pair, b: Pair) -> Pair:
    return (a[0] + b[0]) / 2, (a[1] + b[1]) / 2


def dot(u: Pair, v: Pair) -> Any:
    return u[0] * v[0] + u[1] * v[1]


def cross(u: Pair, v: Pair) -> Any:
    return u[0] * v[1] - u[1] * v[0]


def distance(a: Pair, b: Pair) -> Any:
    """Points in the same place get the slope along x, so that a solver can part them."""
    u = minus(b, a)
    square = dot(u, u)
    return sym.where(square > 0, sym.sqrt(square), u[0])


def direction(a: Pair, b: Pair) -> Pair:
    u = minus(b, a)
    length = sym.sqrt(dot(u, u))
    return u[0] / length, u[1] / length


def normal(a: Pair, b: Pair) -> Pair:
    x, y = direction(a, b)
    return -y, x


def offset(p: Pair, a: Pair, b: Pair) -> Any:
    """How far `p` lies to the left of the line from `a` to `b`."""
    return cross(direction(a, b), minus(p, a))


def reflected(p: Pair, a: Pair, b: Pair) -> Pair:
    return shifted(p, normal(a, b), -2 * offset(p, a, b))


def heading(a: Pair, b: Pair) -> Any:
    return sym.atan2(b[1] - a[1], b[0] - a[0])


def turn(a: Pair, b: Pair, c: Pair, d: Pair) -> Any:
    """The angle from the direction of ab to that of cd, within half a turn."""
    u, v = minus(b, a), minus(d, c)
    return sym.atan2(cross(u, v), dot(u, v))


def sweep(center: Pair, start: Pair, end: Pair, sense: Any) -> Any:
    """The angle of an arc, from 0 to a full turn; `sense` is 1 if it runs counter-clockwise."""
    return math.pi + sense * turn(start, center, center, end)


def polar(center: Pair, radius: Any, angle: Any) -> Pair:
    return shifted(center, (sym.cos(angle), sym.sin(angle)), radius)


def side_of(value: float) -> float:
    return -1.0 if value < 0 else 1.0
