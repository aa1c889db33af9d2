"""How far a pattern reaches from its diagonal."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from arael_lm import BlockPattern, StructureError


def half_bandwidth(pattern: BlockPattern) -> int:
    """The largest `row - column` of any stored scalar, found in one pass over the block columns."""
    return int(_reach(pattern).max(initial=0))


def check_bandwidth(pattern: BlockPattern, stated: int) -> None:
    """Raise `StructureError`, naming the blocks that reach furthest, if `stated` is short."""
    reach = _reach(pattern)
    if reach.max(initial=0) <= stated:
        return
    col = int(reach.argmax())
    row = int(pattern.block_rows[pattern.col_ptr[col + 1] - 1])
    subject = f"block {col}" if row == col else f"the coupling of blocks {col} and {row}"
    raise StructureError(
        f"{subject} needs a half-bandwidth of {reach[col]}, but bandwidth={stated} was stated: "
        "raise it, leave it out to have it found, or use the 'sparse' back end",
        blocks=(col, row),
    )


def _reach(pattern: BlockPattern) -> NDArray[np.int64]:
    """Per block column, the distance from its first scalar column to its last scalar row."""
    last_blocks = pattern.block_rows[pattern.col_ptr[1:] - 1]
    reach: NDArray[np.int64] = pattern.offsets[last_blocks + 1] - 1 - pattern.offsets[:-1]
    return reach
