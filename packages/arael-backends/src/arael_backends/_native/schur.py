"""The back end for bundle adjustment and SLAM with landmarks."""

from __future__ import annotations

from arael_backends._native.cholesky import CholeskySolver
from arael_backends._native.library import CPattern, library
from arael_backends._native.pcg import PcgSolver
from arael_lm import BlockMatrix, BlockPattern
from arael_lm.arrays import Floats

_SCORE = 70.0  # for `auto`: above `sparse`, below `band`
_LANDMARK_SHARE = 0.6  # of all blocks; a chain or a grid reaches one half at most
_OPERATIONS_PER_VALUE = 60  # a factorisation does so many while an iteration reads one value
_LEAST_ITERATIONS = 100  # well-connected scenes need 50 to 80
_TOLERANCE = 1e-4


class SchurSolver(CholeskySolver):
    """Eliminates a set of mutually uncoupled blocks, then factors their Schur complement.

    The reduced system gets an ordering of its own and is stored as densely as its fill warrants.
    Any pattern is accepted.

    Where that factorisation would cost as much as a hundred conjugate-gradient iterations, it
    iterates instead, and `direct` is False. With the diagonal blocks as the preconditioner, two
    iterations on the whole system are one on the Schur complement, which is thus never formed.
    Once a solve takes longer than a factorisation would, it factors from then on.
    `iterative` set to True or False overrides the choice.
    """

    ordering = "uncoupled-first"
    iterative: bool | None = None
    _pcg: PcgSolver | None = None

    def __init__(self, threads: int = 1, *, iterative: bool | None = None) -> None:
        super().__init__(threads)
        if not (iterative is None or isinstance(iterative, bool)):
            raise ValueError(f"iterative must be True, False or None, got {iterative!r}")
        self.iterative = iterative

    @classmethod
    def suitability(cls, pattern: BlockPattern) -> float | None:
        if cls.unavailable():
            return None
        landmarks = library().arael_count_uncoupled(CPattern(pattern))
        return _SCORE if landmarks > _LANDMARK_SHARE * pattern.block_count else None

    def factor(self, matrix: BlockMatrix, damping: Floats | None = None) -> bool:
        if self._pcg is None:
            return super().factor(matrix, damping)
        self._factored = False
        self._factored = self._pcg.factor(matrix, damping)
        return self._factored

    def factor_and_solve(
        self, matrix: BlockMatrix, damping: Floats | None, rhs: Floats
    ) -> Floats | None:
        if self._pcg is None:
            return super().factor_and_solve(matrix, damping, rhs)
        return self.solve(rhs) if self.factor(matrix, damping) else None

    def selected_inverse(self) -> BlockMatrix:
        if self._pcg is not None and self._factored:
            self._factored = self._turn_direct(self._pcg)
        return super().selected_inverse()

    def _analyze(self, pattern: BlockPattern) -> None:
        super()._analyze(pattern)
        affordable = self._cholesky.operations // (_OPERATIONS_PER_VALUE * pattern.value_count)
        iterative = affordable >= _LEAST_ITERATIONS if self.iterative is None else self.iterative
        self._pcg, self.direct = None, not iterative
        if iterative:
            limit = max(affordable, _LEAST_ITERATIONS)
            self._pcg = PcgSolver(self.threads, tolerance=_TOLERANCE, max_iterations=limit)
            self._pcg.analyze(pattern, self._dtype)

    def _solve(self, rhs: Floats) -> Floats:
        if (pcg := self._pcg) is not None:
            solution = pcg.solve(rhs)
            if pcg.converged or not self._turn_direct(pcg):
                return solution
        return super()._solve(rhs)

    def _turn_direct(self, pcg: PcgSolver) -> bool:
        if self._cholesky.factor(pcg.matrix.values, None, self.threads):
            self._pcg, self.direct = None, True
        return self.direct
