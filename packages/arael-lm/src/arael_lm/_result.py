"""What a solve reports: during each iteration, and at the end."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from arael_lm.arrays import Doubles, Floats, Indices, Mask


class Status(StrEnum):
    """Why a solve ended. Each member has a `sentence` and says whether it counts as `converged`."""

    sentence: str
    converged: bool

    def __new__(cls, value: str, converged: bool = False, sentence: str = "") -> Status:
        member = str.__new__(cls, value)
        member._value_, member.converged, member.sentence = value, converged, sentence
        return member

    CONVERGED = "converged", True, "The cost has stopped decreasing."
    COST_THRESHOLD = "cost_threshold", True, "The cost has reached cost_threshold."
    SMALL_GRADIENT = "small_gradient", True, "The gradient is below gtol."
    SMALL_STEP = "small_step", True, "The step is shorter than mtol."
    MAX_ITERS = (
        "max_iters",
        False,
        "The solve used up max_iters before it converged; raise it or improve the start.",
    )
    TIME_LIMIT = "time_limit", False, "The solve used up time_limit before it converged."
    STOPPED = "stopped", False, "The callback stopped the solve."
    STALLED = (
        "stalled",
        False,
        "No step lowers the cost although the gradient is not zero; check the derivatives, and "
        "whether the cost is undefined or jumps next to this point.",
    )
    SINGULAR = "singular", False, "The normal equations cannot be factored."
    NON_FINITE = "non_finite", False, "The cost or one of its derivatives is NaN or infinite."
    DIVERGED = "diverged", False, "The cost has no minimum in the direction that the solve took."
    INFEASIBLE = (
        "infeasible",
        False,
        "No point nearby meets all the hard constraints; relax one, or start elsewhere.",
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class Iteration:
    """One attempt at a step, as the callback sees it. Do not modify its arrays."""

    iteration: int
    """Counted from 1, rejected attempts included."""
    retry: int
    """How many attempts from the same point failed before this one."""
    accepted: bool
    cost_before: float
    cost_after: float
    """The cost of the trial point, even if it was rejected; NaN if there was no step."""
    lam: float
    """The damping in effect."""
    gain_ratio: float
    """The decrease of the cost over the predicted decrease; NaN if the step was not tried."""
    gradient_norm: float
    """The largest entry of the gradient before the step, leaving out unknowns held at a bound."""
    step: Floats | None = field(repr=False)
    """None if the factorisation failed."""
    x: Floats = field(repr=False)
    """The last accepted state."""
    seconds: float


@dataclass(frozen=True, kw_only=True, eq=False)
class PartResults:
    """How each unconnected part of a problem ended. Every array but `of_unknown` is by part.

    Parts are numbered in the order of their first unknowns, so in a table of unrelated items, none
    of them fixed, part `k` is item `k`.
    """

    status: NDArray[np.object_]
    """The `Status` of each part."""
    converged: Mask
    end_cost: Doubles
    iterations: Indices
    of_unknown: Indices
    """The part that each unknown belongs to."""

    def __len__(self) -> int:
        return len(self.status)


@dataclass(frozen=True, kw_only=True, eq=False)
class LmResult:
    """The outcome of a solve. Whatever the status, `x` is the last accepted state."""

    x: Floats = field(repr=False)
    """The values of the unknowns."""
    converged: bool
    """Whether the solve ended for one of the reasons that count as success; see `Status`."""
    status: Status
    """Why the solve ended."""
    message: str
    """The status as a sentence, followed by what is known about the cause."""
    start_cost: float
    """The cost at the start: the sum of the squared residuals, each block through its loss."""
    end_cost: float
    """The cost at `x`."""
    iterations: int
    """Attempted steps, rejected ones included. Each is one linear solve under method "lm"."""
    accepted_steps: int
    """How many of the attempted steps were taken."""
    backend: str
    """The name of the linear solver that was used."""
    parameters: int
    """The number of unknowns."""
    warnings: tuple[str, ...] = ()
    """Sentences on whatever deserves a look, such as a slow fall-back or a loose parameter."""
    loose: tuple[str, ...] = ()
    """Up to ten unknowns that the cost does not determine, the loosest first."""
    seconds: dict[str, float] = field(default_factory=dict)
    """Time under "analyze", "linearize", "cost", "factor", "solve" and "total".

    Where the back end factors and solves in one call, all of that counts under "factor".
    """
    diverged: tuple[str, ...] = ()
    """Up to ten unknowns that ran off towards infinity."""
    parts: PartResults | None = field(default=None, repr=False)
    """If the problem falls apart into unconnected parts, the outcome of each."""
    violation: float = 0.0
    """The most by which a hard constraint is violated, in its own units."""
    violated: tuple[str, ...] = ()
    """Up to ten hard constraints that do not hold, with their items, the worst first."""
    multipliers: dict[str, Doubles] = field(default_factory=dict, repr=False)
    """By label, the Lagrange multipliers of a hard constraint, with a row for each item.

    Each is the rate at which the cost would fall if that value were allowed to be above zero.
    """

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"multipliers": {}} | state)  # older pickles have none

    def __str__(self) -> str:
        lines = [
            f"{self.status}: cost {self.start_cost:.9g} -> {self.end_cost:.9g}, "
            f"iterations: {self.iterations} ({self.accepted_steps} accepted), "
            f"parameters: {self.parameters}, back end: {self.backend}",
            self.message,
        ]
        lines += [f"Warning: {text}" for text in self.warnings if text not in self.message]
        return "\n".join(lines)
