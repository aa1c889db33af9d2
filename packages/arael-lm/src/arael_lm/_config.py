"""The options of a solve."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import inf
from typing import Any, Literal, Self

from arael_lm._damping import NAMED_POLICIES, DampingPolicy, Ladder, Nielsen
from arael_lm._rules import (
    FINITE_NON_NEGATIVE,
    FLAG,
    NON_NEGATIVE,
    Rule,
    check_fields,
    integer_from,
    one_of,
)

_POLICY = Rule(
    "an object with min_gain_ratio, after_success() and after_failure()",
    lambda v: isinstance(v, Ladder | Nielsen | DampingPolicy) and not isinstance(v, type),
)
_RULES = {
    "abs_precision": NON_NEGATIVE,
    "rel_precision": NON_NEGATIVE,
    "max_iters": integer_from(0),
    "min_iters": integer_from(0),
    "patience": integer_from(1),
    "initial_lambda": FINITE_NON_NEGATIVE.otherwise(one_of("auto")),
    "cost_threshold": FINITE_NON_NEGATIVE,
    "verbose": FLAG,
    "method": one_of("lm", "gauss-newton", "dogleg"),
    "damping": one_of(*NAMED_POLICIES).otherwise(_POLICY),
    "scaling": one_of("diagonal", "identity"),
    "gtol": FINITE_NON_NEGATIVE,
    "mtol": FINITE_NON_NEGATIVE,
    "time_limit": NON_NEGATIVE.otherwise(one_of(None)),
    "check_rank": FLAG,
    "forecast": FLAG,
}


@dataclass(frozen=True, kw_only=True)
class LmConfig:
    """How to step and when to stop.

    An accepted step is *small* if it lowers the cost by less than `abs_precision` and by less than
    `rel_precision` times the cost. The solve has converged after `patience` small steps in a row,
    once `min_iters` steps have been accepted. The other rules do not wait for `min_iters`.
    """

    abs_precision: float = 1e-6
    rel_precision: float = 1e-4
    max_iters: int = 100
    """The most iterations, rejected ones included."""
    min_iters: int = 5
    patience: int = 3
    initial_lambda: float | Literal["auto"] = 1e-4
    """With "auto", the first damping is 1e-3 of the diagonal (of its largest entry if unscaled)."""
    cost_threshold: float = 0.0
    """Converged once the cost is at most this; 0 turns the rule off."""
    verbose: bool = False
    """Print one line per iteration to standard error."""

    method: Literal["lm", "gauss-newton", "dogleg"] = "lm"
    damping: Literal["ladder", "nielsen"] | DampingPolicy = "ladder"
    """The schedule of lambda, for method "lm"."""
    scaling: Literal["diagonal", "identity"] = "diagonal"
    """Damp `J'J` by `lambda diag(J'J)`, which is blind to units, or by `lambda I`."""
    gtol: float = 0.0
    """Converged once `max |gradient| < gtol (min(1, start cost) + cost)`."""
    mtol: float = 0.0
    """Converged once the Euclidean length of a step is less than this."""
    forecast: bool = False
    """Also converged once the decreases shrink so fast that ten small steps exceed the rest."""
    time_limit: float | None = None
    """Seconds after which no further iteration starts."""
    check_rank: bool = True
    """At the end, look for combinations of parameters that the cost leaves undetermined."""

    def __post_init__(self) -> None:
        check_fields(self, **_RULES)

    @classmethod
    def well_initialised(cls, **overrides: Any) -> Self:
        """For a start near the minimum: the fewest iterations.

        It takes Gauss-Newton steps for as long as they work, damps at once when one fails, and
        stops when the cost has fallen by less than a millionth, or is forecast to gain under 1e-5.
        """
        preset = cls(
            initial_lambda=1e-12,
            damping=Nielsen(min_gain_ratio=1e-3, jump=True),
            abs_precision=inf,
            rel_precision=1e-6,
            min_iters=0,
            patience=1,
            forecast=True,
            max_iters=1000,
        )
        return replace(preset, **overrides)

    @classmethod
    def high_precision(cls, **overrides: Any) -> Self:
        """For every digit that the arithmetic allows: it stops only at the limit of rounding."""
        preset = cls(
            initial_lambda="auto",
            damping=Nielsen(min_gain_ratio=1e-3),
            abs_precision=0.0,
            rel_precision=0.0,
            min_iters=0,
            max_iters=10_000,
        )
        return replace(preset, **overrides)
