"""Validation of options: every error gives the option, its value and the rule."""

from __future__ import annotations

from collections.abc import Callable
from math import inf
from numbers import Integral, Real
from typing import Any, NamedTuple

# Built-in types first, as a test against an abstract class is slow.
_REAL, _WHOLE = (float, int, Real), (int, Integral)


class Rule(NamedTuple):
    text: str
    holds: Callable[[Any], bool]

    def check(self, option: str, value: object) -> None:
        if not self.holds(value):
            raise ValueError(f"{option} is {value!r}, but must be {self.text}")

    def otherwise(self, other: Rule) -> Rule:
        return Rule(f"{self.text} or {other.text}", lambda v: self.holds(v) or other.holds(v))


def number(text: str, holds: Callable[[Any], bool]) -> Rule:
    return Rule(text, lambda v: isinstance(v, _REAL) and not isinstance(v, bool) and holds(v))


def integer_from(least: int) -> Rule:
    return number(f"an integer >= {least}", lambda v: isinstance(v, _WHOLE) and int(v) >= least)


def one_of(*choices: str | bool | None) -> Rule:
    return Rule(
        " or ".join(map(repr, choices)),
        lambda v: any(isinstance(v, type(choice)) and v == choice for choice in choices),
    )


def check_fields(options: object, **rules: Rule) -> None:
    for field, rule in rules.items():
        rule.check(f"{type(options).__name__}.{field}", getattr(options, field))


NON_NEGATIVE = number("a number >= 0", lambda v: v >= 0)
FINITE_NON_NEGATIVE = number("a finite number >= 0", lambda v: 0 <= v < inf)
FLAG = one_of(True, False)
