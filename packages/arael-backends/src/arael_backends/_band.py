"""The back end for chains and other banded systems."""

from __future__ import annotations

from arael_backends._bandwidth import check_bandwidth, half_bandwidth
from arael_backends._checked import checked_integer
from arael_backends._cholesky import CholeskySolver
from arael_lm import BlockPattern

_NARROW = 128  # the widest half-bandwidth that `auto` is offered
_WELL_FILLED = 0.6  # the least share of the band that the pattern must then fill


class BandSolver(CholeskySolver):
    """Cholesky in the given order, which fills nothing outside the band.

    For a half-bandwidth of kd that is O(n kd^2) work and O(n kd) memory. `bandwidth` states the
    largest kd, in scalars, that the caller expects; a pattern that reaches further raises
    `StructureError`.
    """

    ordering = "natural"

    def __init__(self, threads: int = 1, *, bandwidth: int | None = None) -> None:
        super().__init__(threads)
        self.bandwidth = None if bandwidth is None else checked_integer("bandwidth", bandwidth, 0)

    @classmethod
    def suitability(cls, pattern: BlockPattern) -> float | None:
        width = half_bandwidth(pattern)
        filled = pattern.value_count >= _WELL_FILLED * pattern.size * (width + 1)
        return 80.0 if width <= _NARROW and filled else None

    def _analyze(self, pattern: BlockPattern) -> None:
        if self.bandwidth is not None:
            check_bandwidth(pattern, self.bandwidth)
        super()._analyze(pattern)
