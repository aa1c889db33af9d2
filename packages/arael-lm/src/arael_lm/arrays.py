"""The names that every arael package gives to its NumPy arrays in type annotations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

__all__ = ["Doubles", "Floats", "Indices", "Mask"]

Floats = NDArray[np.floating[Any]]
"""In the precision of the solve, float32 or float64."""
Doubles = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
