"""The C library's fill-reducing orderings."""

from __future__ import annotations

import numpy as np

from arael_backends._native.library import CPattern, address, library
from arael_lm import BlockPattern
from arael_lm.arrays import Indices

# In the order of `Ordering` in ordering/ordering.h.
ORDERINGS = ("auto", "minimum-fill", "dissection", "natural", "uncoupled-first")


def elimination_order(pattern: BlockPattern, ordering: str) -> Indices:
    """The blocks, in the order in which a factorisation should eliminate them."""
    order = np.empty(pattern.block_count, np.int64)
    library().arael_order(CPattern(pattern), ORDERINGS.index(ordering), address(order, np.int64))
    return order
