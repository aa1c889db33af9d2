"""What solving a ready-made problem gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from arael import Status
from arael.io._arrays import Upgradable
from arael_lm.arrays import Indices

Data = TypeVar("Data")


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution(Upgradable, Generic[Data]):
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
    rejected: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    """The rows of `data.edges` that `loss="gnc"` found to be false."""
    ignored: Mapping[str, int] = field(default_factory=dict)
    """How many measurements the solve had to leave out, by their tag or by the reason.

    If there are any, the problem that was solved is not quite that of the file.
    """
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
