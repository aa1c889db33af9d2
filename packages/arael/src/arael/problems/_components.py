"""The connected components of a graph."""

import numpy as np

from arael_lm.arrays import Indices


def components(count: int, first: Indices, second: Indices) -> Indices:
    """For each node the lowest one of its component, by hooking and pointer jumping."""
    lowest = np.arange(count)
    while len(first):
        np.minimum.at(lowest, np.maximum(first, second), np.minimum(first, second))
        while not np.array_equal(jumped := lowest[lowest], lowest):
            lowest = jumped
        first, second = lowest[first], lowest[second]
        apart = first != second
        first, second = first[apart], second[apart]
    return lowest
