"""What solving a ready-made problem gives."""

from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from arael import Status

Data = TypeVar("Data")


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution(Generic[Data]):
    """The outcome of a solve. Whatever the status, `data` holds the best values that were found."""

    data: Data
    """A copy of the pose graph or bundle adjustment problem, with the solved values."""
    status: Status
    start_cost: float
    """The cost of the given values, whichever start was used. Missing ones are estimated first."""
    end_cost: float
    """The cost of `data`, without the rejected edges."""
    iterations: int
    """The steps that all passes attempted, rejected ones included."""
    backend: str
    parameters: int
    """The number of unknowns."""
    init: str = "file"
    """The start that led to `data`: "file", "chordal" or "odometry"."""
    rejected: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    """The rows of `data.edges` that `loss="gnc"` found to be false."""
    warnings: tuple[str, ...]
    seconds: dict[str, float]
    """"compile" for making or loading kernels and back ends, and "solve" for all the rest.

    Parts of "solve", summed over the passes, are "initialise", "structure", "analyze",
    "linearize", "cost", "factor" and "substitute" (triangular solves made on their own).
    """

    @property
    def converged(self) -> bool:
        """Whether `status` is one of convergence."""
        return self.status.converged

    def __str__(self) -> str:
        return (
            f"{self.status}: cost {self.start_cost:.9g} -> {self.end_cost:.9g}, iterations: "
            f"{self.iterations}, parameters: {self.parameters}, back end: {self.backend}"
        )
