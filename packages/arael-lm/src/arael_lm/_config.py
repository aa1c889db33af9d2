"""The options of a solve."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf
from typing import Any, Literal, Self

from arael_lm._damping import NAMED_POLICIES, DampingPolicy, FallingNielsen, Ladder, Nielsen
from arael_lm._rules import (
    FINITE_NON_NEGATIVE,
    FLAG,
    NON_NEGATIVE,
    Rule,
    check_fields,
    integer_from,
    one_of,
)

SMALL_PROBLEM = 100
"""Up to this many unknowns, an iteration costs less than setting the solve up."""

_POLICY = Rule(
    "an object with min_gain_ratio, after_success() and after_failure()",
    lambda v: isinstance(v, Ladder | Nielsen | DampingPolicy) and not isinstance(v, type),
)
_RULES = {
    "abs_precision": NON_NEGATIVE,
    "rel_precision": NON_NEGATIVE.otherwise(one_of("auto")),
    "max_iters": integer_from(0),
    "min_iters": integer_from(0),
    "patience": integer_from(1),
    "initial_lambda": FINITE_NON_NEGATIVE.otherwise(one_of("auto")),
    "cost_threshold": FINITE_NON_NEGATIVE,
    "verbose": FLAG,
    "method": one_of(
        "lm", "gauss-newton", "dogleg", "trust-region", "cautious", "hybrid", "minimum-norm", "auto"
    ),
    "damping": one_of(*NAMED_POLICIES).otherwise(_POLICY),
    "scaling": one_of("diagonal", "identity", "auto"),
    "gtol": FINITE_NON_NEGATIVE,
    "mtol": FINITE_NON_NEGATIVE,
    "time_limit": NON_NEGATIVE.otherwise(one_of(None)),
    "check_rank": FLAG,
    "forecast": FLAG,
    "detours": FLAG,
}


@dataclass(frozen=True, kw_only=True)
class LmConfig:
    """How to step and when to stop. A solve that is given none uses `LmConfig.auto()`.

    An accepted step is *small* if it lowers the cost by less than `abs_precision` and by less than
    `rel_precision` times the cost. The solve has converged after `patience` small steps in a row,
    once `min_iters` steps have been accepted, provided that an undamped step would be small too.
    The other rules do not wait for `min_iters`.
    """

    abs_precision: float = 1e-6
    """A small step lowers the cost by less than this."""
    rel_precision: float | Literal["auto"] = 1e-4
    """And by less than this fraction. "auto" is 1e-12 up to 100 unknowns, and 1e-6 above."""
    max_iters: int = 100
    """The most iterations, rejected ones included."""
    min_iters: int = 5
    """The accepted steps before which small steps cannot end the solve."""
    patience: int = 3
    """The small steps in a row that end the solve."""
    initial_lambda: float | Literal["auto"] = 1e-4
    """The first damping. "auto" is 1e-3 of the diagonal (of its largest entry if unscaled)."""
    cost_threshold: float = 0.0
    """Converged once the cost is at most this; 0 turns the rule off."""
    verbose: bool = False
    """Print one line per iteration to standard error."""

    method: Literal[
        "lm", "gauss-newton", "dogleg", "trust-region", "cautious", "hybrid", "minimum-norm", "auto"
    ] = "lm"
    """How steps are chosen. "auto" is "trust-region" up to 100 unknowns, and "hybrid" above.

    "cautious" is a trust region in which each unknown may at first change by a tenth of itself.
    "minimum-norm" never moves along a direction that the residuals leave free.
    """
    damping: Literal["ladder", "nielsen"] | DampingPolicy = "ladder"
    """The schedule of lambda, for the methods "lm" and "hybrid"."""
    scaling: Literal["diagonal", "identity", "auto"] = "diagonal"
    """Damp `J'J` by `lambda diag(J'J)`, which is blind to units, or by `lambda I`.

    "auto" is the diagonal, but under "trust-region" it also heeds the size of each unknown.
    """
    gtol: float = 0.0
    """Converged once `max |gradient| < gtol (min(1, start cost) + cost)`."""
    mtol: float = 0.0
    """Converged once the Euclidean length of a step is less than this."""
    forecast: bool = False
    """Also converged once decreases shrink, and an undamped step gains under ten small steps."""
    time_limit: float | None = None
    """Seconds after which no further iteration starts."""
    check_rank: bool = True
    """At the end, look for combinations of parameters that the cost leaves undetermined."""
    detours: bool = False
    """Try another route when the descent stalls at a jump of the cost, or an unknown runs off."""

    def __post_init__(self) -> None:
        check_fields(self, **_RULES)

    @classmethod
    def auto(cls, **overrides: Any) -> Self:
        """What a bare `solve()` does: full steps while they work, and shorter ones when not."""
        preset: dict[str, Any] = {
            "method": "auto",
            "scaling": "auto",
            "damping": FallingNielsen(),
            "abs_precision": inf,
            "rel_precision": "auto",
            "min_iters": 0,
            "patience": 1,
            "forecast": True,
            "detours": True,
            "max_iters": 1000,
        }
        return cls(**preset | overrides)

    @classmethod
    def well_initialised(cls, **overrides: Any) -> Self:
        """For a start near the minimum: the fewest iterations.

        It takes Gauss-Newton steps for as long as they work, damps at once when one fails, and
        stops when the cost has fallen by less than a millionth, or has under 1e-5 left to gain.
        """
        preset: dict[str, Any] = {
            "initial_lambda": 1e-12,
            "damping": Nielsen(min_gain_ratio=1e-3, jump=True),
            "abs_precision": inf,
            "rel_precision": 1e-6,
            "min_iters": 0,
            "patience": 1,
            "forecast": True,
            "max_iters": 1000,
        }
        return cls(**preset | overrides)

    @classmethod
    def high_precision(cls, **overrides: Any) -> Self:
        """For every digit that the arithmetic allows: it stops only at the limit of rounding."""
        preset: dict[str, Any] = {
            "initial_lambda": "auto",
            "damping": Nielsen(min_gain_ratio=1e-3),
            "abs_precision": 0.0,
            "rel_precision": 0.0,
            "min_iters": 0,
            "max_iters": 10_000,
        }
        return cls(**preset | overrides)
