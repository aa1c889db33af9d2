"""What the minimiser needs from a linear back end."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar, Protocol

import numpy as np
from numpy.typing import DTypeLike

from arael_lm._blocks import BlockMatrix, BlockPattern, GraphRoutines
from arael_lm._threads import ThreadPool
from arael_lm.arrays import Floats
from arael_lm.incremental import SmootherFactory
from arael_lm.native import NativeLoop


class BackendError(RuntimeError):
    """A back end is unknown, cannot be loaded, or cannot take this system."""


class StructureError(BackendError):
    """A back end refuses the coupling of two blocks; callers that know their names add them."""

    def __init__(self, message: str, blocks: tuple[int, int] | None = None) -> None:
        super().__init__(message)
        self.blocks = blocks


class LmSolver(Protocol):
    """Solves `(H + diag(damping)) x = b`. Subclass it to inherit the defaults.

    A back end is a class registered in the entry-point group `arael.solvers`. It is built as
    `cls(threads=n, **options)`, analyses one pattern, then factors many matrices with that pattern.
    Its module must be cheap to import: heavy libraries are imported where they are used.
    """

    direct: bool = True
    """False for an iterative solver, whose answers are too rough to reveal a singular matrix."""

    thread_pool: ClassVar[ThreadPool | None] = None
    """The back end's own threads, if it lends them to problems for evaluation and assembly."""

    native_loop: ClassVar[NativeLoop | None] = None
    """A loop in native code for small problems, if the back end has one; see `arael_lm.native`."""

    graph_routines: ClassVar[GraphRoutines | None] = None
    """Its native ways to build a pattern and to find connected components, if it has them."""

    smoother: ClassVar[SmootherFactory | None] = None
    """A solver for problems that change little by little; see `arael_lm.incremental`."""

    @classmethod
    def unavailable(cls) -> str | None:
        """Why it cannot run here, with the command that installs it; None if it can."""
        return None

    @classmethod
    def suitability(cls, pattern: BlockPattern) -> float | None:
        """`auto` takes the available back end that scores highest; None abstains.

        10 is a last resort, 50 a good general solver, 90 a specialist on its own ground.
        """
        return None

    @classmethod
    def distribute(cls) -> None:
        """For a back end that spans processes: return in the leading one; serve in the others."""
        return None

    @abstractmethod
    def analyze(self, pattern: BlockPattern, dtype: DTypeLike = np.float64) -> None:
        """Do the work that depends on the pattern alone. It may be called again with another."""

    @abstractmethod
    def factor(self, matrix: BlockMatrix, damping: Floats | None = None) -> bool:
        """Factor `matrix + diag(damping)`, leaving `matrix` unchanged.

        Returns False if that sum is not positive definite or not finite.
        """

    @abstractmethod
    def solve(self, rhs: Floats) -> Floats:
        """The solution for the vector `rhs`, a new array. The last `factor` must have succeeded."""
