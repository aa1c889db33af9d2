"""The back end for bundle adjustment and SLAM with landmarks."""

from __future__ import annotations

from arael_backends._native.cholesky import CholeskySolver
from arael_backends._native.library import CPattern, library
from arael_lm import BlockPattern

_SCORE = 70.0  # for `auto`: above `sparse`, below `band`
_LANDMARK_SHARE = 0.6  # of all blocks; a chain or a grid reaches one half at most


class SchurSolver(CholeskySolver):
    """Eliminates a set of mutually uncoupled blocks, then factors their Schur complement.

    The reduced system gets an ordering of its own and is stored as densely as its fill warrants.
    Any pattern is accepted.
    """

    ordering = "uncoupled-first"

    @classmethod
    def suitability(cls, pattern: BlockPattern) -> float | None:
        if cls.unavailable():
            return None
        landmarks = library().arael_count_uncoupled(CPattern(pattern))
        return _SCORE if landmarks > _LANDMARK_SHARE * pattern.block_count else None
