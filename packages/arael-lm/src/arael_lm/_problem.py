"""What the minimiser needs from a problem."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Protocol

import numpy as np

from arael_lm._blocks import BlockMatrix, BlockPattern
from arael_lm.arrays import Doubles, Floats, Indices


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


class JacobianProblem(ABC):
    """Subclass this too if the problem can give `J` itself.

    Forming `J'J` squares the condition number. Where that loses the digits of a small problem, the
    trust-region strategy goes on with a QR factorisation of these rows.
    """

    jacobian_precision: float | None = None
    """The error of a column of `J` relative to its norm, if that is more than rounding."""

    @abstractmethod
    def jacobian_rows(self, x: Floats) -> Iterable[Floats]:
        """Dense matrices that, stacked, have the same `J'J` as the Jacobian at `x`."""


class SeparableProblem(ABC):
    """Subclass this too, and each unconnected part of the pattern is minimised on its own."""

    @abstractmethod
    def block_costs(self, x: Floats) -> Doubles:
        """The cost by block, and in one more entry that of the residuals that read no block.

        Every other residual counts under any one of the blocks that it reads.
        """

    @abstractmethod
    def restricted(self, blocks: Indices) -> LmProblem:
        """A separable problem with only these blocks, in order, and the residuals that read them.

        They are whole parts. It takes the same states `x`, and its steps leave the rest unchanged.
        """

    def ties(self) -> Iterable[tuple[Indices, Indices]]:
        """Pairs of blocks that the pattern does not couple, but that share a cost."""
        return ()
