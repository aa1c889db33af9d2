"""How Levenberg-Marquardt adapts lambda to the outcome of each step."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf
from typing import Protocol, runtime_checkable

from arael_lm._rules import FLAG, check_fields, number

# The gain ratios that separate poor, fair and good steps (Fletcher, 1971).
POOR_GAIN, GOOD_GAIN = 0.25, 0.75
# Two fair steps lower lambda about as much as one perfect step does. A faster fall overshoots.
_LEAST_FALL = 0.6
# Near a gain ratio of 1, Nielsen's factor would go to zero with this slope if he let it.
_NIELSEN_SLOPE, _MOST_FALL = 6, 0.01

_GAIN_RATIO = number("a number in [0, 1)", lambda v: 0 <= v < 1)


@runtime_checkable
class DampingPolicy(Protocol):
    """A schedule for lambda. It keeps no state, so one policy serves any number of solves.

    The gain ratio of a step is the decrease of the cost over the decrease that was predicted.
    """

    @property
    def min_gain_ratio(self) -> float:
        """A step is accepted if its gain ratio exceeds this."""

    def after_success(self, lam: float, gain_ratio: float) -> float:
        """Lambda for the iteration after an accepted step."""

    def after_failure(self, lam: float, failures: int, cutoff: float) -> float:
        """Lambda for the retry after the `failures`-th failure in a row, counted from 1.

        `cutoff` is the lambda that would roughly halve the undamped step: much less than that
        repeats the same step. It is 0 when the factorisation failed.
        """


@dataclass(frozen=True, kw_only=True)
class Ladder:
    """Marquardt's schedule: any decrease is accepted, and lambda moves by fixed factors."""

    down: float = 0.2
    up: float = 10.0
    min_gain_ratio: float = 0.0

    def __post_init__(self) -> None:
        check_fields(
            self,
            down=number("a number in (0, 1]", lambda v: 0 < v <= 1),
            up=number("a finite number > 1", lambda v: 1 < v < inf),
            min_gain_ratio=_GAIN_RATIO,
        )

    def after_success(self, lam: float, gain_ratio: float) -> float:
        return lam * self.down

    def after_failure(self, lam: float, failures: int, cutoff: float) -> float:
        return lam * self.up


@dataclass(frozen=True, kw_only=True)
class Nielsen:
    """Nielsen's schedule: smooth in the gain ratio, and 2x, 4x, 8x... on failures in a row.

    With `jump`, a failure also lifts lambda straight to the cutoff, which makes a tiny initial
    lambda cheap to recover from.
    """

    min_gain_ratio: float = 0.25
    jump: bool = False

    def __post_init__(self) -> None:
        check_fields(self, min_gain_ratio=_GAIN_RATIO, jump=FLAG)

    def after_success(self, lam: float, gain_ratio: float) -> float:
        return lam * max(1 / 3, 1 - (2 * min(gain_ratio, 1) - 1) ** 3)

    def after_failure(self, lam: float, failures: int, cutoff: float) -> float:
        return max(lam * 2.0**failures, cutoff if self.jump else 0.0)


@dataclass(frozen=True, kw_only=True)
class FallingNielsen(Nielsen):
    """The schedule of the automatic strategy: Nielsen's, but any fair step lowers lambda.

    Unknowns that head for infinity keep the gain ratio near a half. There Nielsen's own schedule
    stands still, and they crawl. Where the prediction was nearly exact, lambda also falls by more
    than his third, as damping is then all that holds the descent back.
    """

    min_gain_ratio: float = 1e-3

    def after_success(self, lam: float, gain_ratio: float) -> float:
        smooth = super().after_success(lam, gain_ratio)
        fall = min(max(_NIELSEN_SLOPE * abs(1 - gain_ratio), _MOST_FALL), _LEAST_FALL)
        return min(smooth, fall * lam) if gain_ratio > POOR_GAIN else smooth


NAMED_POLICIES: dict[str, DampingPolicy] = {"ladder": Ladder(), "nielsen": Nielsen()}
