"""What the band back ends share: how far a pattern reaches from its diagonal, and may reach."""

from __future__ import annotations

from typing import ClassVar

from arael_backends._checked import CheckedSolver, checked_integer
from arael_lm import BlockPattern, StructureError
from arael_lm.arrays import Indices

_NARROW = 128  # the widest half-bandwidth at which `auto` takes a band back end


class BandedSolver(CheckedSolver):
    """A back end that takes O(n kd^2) work and O(n kd) memory for a half-bandwidth of kd.

    `bandwidth` states the largest kd, in scalars, that the caller expects; a pattern that reaches
    further raises `StructureError`.
    """

    _score: ClassVar[float]  # for `auto`, on a narrow band
    _least_fill: ClassVar[float]  # the share of that band which the pattern must fill

    def __init__(self, threads: int = 1, *, bandwidth: int | None = None) -> None:
        super().__init__(threads)
        self.bandwidth = None if bandwidth is None else checked_integer("bandwidth", bandwidth, 0)

    @classmethod
    def suitability(cls, pattern: BlockPattern) -> float | None:
        width = half_bandwidth(pattern)
        filled = pattern.value_count >= cls._least_fill * pattern.size * (width + 1)
        return cls._score if width <= _NARROW and filled else None


def half_bandwidth(pattern: BlockPattern) -> int:
    """The largest `row - column` of any stored scalar, found in one pass over the block columns."""
    return int(_reach(pattern).max(initial=0))


def check_bandwidth(pattern: BlockPattern, stated: int | None) -> None:
    """Raise `StructureError`, naming the blocks that reach furthest, if `stated` is short."""
    if stated is None or half_bandwidth(pattern) <= stated:
        return
    reach = _reach(pattern)
    col = int(reach.argmax())
    row = int(pattern.block_rows[pattern.col_ptr[col + 1] - 1])
    subject = f"block {col}" if row == col else f"the coupling of blocks {col} and {row}"
    raise StructureError(
        f"{subject} needs a half-bandwidth of {reach[col]}, but bandwidth={stated} was stated: "
        "raise it, leave it out to have it found, or use the 'sparse' back end",
        blocks=(col, row),
    )


def _reach(pattern: BlockPattern) -> Indices:
    """Per block column, the distance from its first scalar column to its last scalar row."""
    last_blocks = pattern.block_rows[pattern.col_ptr[1:] - 1]
    reach: Indices = pattern.offsets[last_blocks + 1] - 1 - pattern.offsets[:-1]
    return reach
