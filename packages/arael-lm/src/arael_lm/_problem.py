"""What the minimiser needs from a problem."""

from __future__ import annotations

from abc import abstractmethod
from typing import Protocol

import numpy as np

from arael_lm._blocks import BlockMatrix, BlockPattern
from arael_lm.arrays import Floats


class LmProblem(Protocol):
    """A cost `F(x) = sum r(x)^2` over a state vector `x`. Subclass it to inherit the defaults.

    Derivatives are taken with respect to a step in the tangent space, at step zero. The step has
    `pattern.size` entries, which may be fewer than `x` has. The dtype of `x` sets the precision.
    """

    pattern: BlockPattern

    @abstractmethod
    def cost(self, x: Floats) -> float:
        """`F(x)`. It may be NaN or infinite, which rejects a trial step."""

    @abstractmethod
    def linearize(self, x: Floats, gradient: Floats, hessian: BlockMatrix) -> float:
        """Overwrite `gradient` with `2 J'r` and `hessian.values` with `2 J'J`; return `F(x)`."""

    def retract(self, x: Floats, step: Floats) -> Floats:
        """The state reached from `x` by `step`, as a new array."""
        return x + step

    def step_bounds(self, x: Floats) -> tuple[Floats, Floats] | None:
        """Limits `lower <= step <= upper` that keep `x` feasible; None without bounds."""
        return None

    def magnitudes(self, x: Floats) -> Floats:
        """For each entry of the step, the size of the numbers that it changes.

        It tells how much of the cost is rounding. Where the state has other coordinates than the
        step, the default lets a typical entry stand in for each.
        """
        size = self.pattern.size
        return np.abs(x) if len(x) == size else np.full(size, np.median(np.abs(x)), x.dtype)

    def unknown_name(self, index: int) -> str:
        """What messages call entry `index` of the step."""
        return f"x[{index}]"

    def explain_non_finite(self, x: Floats) -> str | None:
        """A sentence that says which residual or derivative is NaN or infinite at `x`."""
        return None

    def accept(self, x: Floats) -> None:
        """Called with each accepted state, so that an interrupted solve loses nothing."""
        return None
