"""The back end for chains and other banded systems."""

from __future__ import annotations

from arael_backends._bandwidth import BandedSolver, check_bandwidth
from arael_backends._native.cholesky import CholeskySolver
from arael_lm import BlockPattern


class BandSolver(BandedSolver, CholeskySolver):
    """Cholesky in the given order, which fills nothing outside the band."""

    ordering = "natural"
    _score = 80.0
    _least_fill = 0.6

    def _analyze(self, pattern: BlockPattern) -> None:
        check_bandwidth(pattern, self.bandwidth)
        super()._analyze(pattern)
