"""The scalar compressed-column form in which sparse libraries take a matrix."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from arael_lm import BackendError
from arael_lm.arrays import Floats, Indices

if TYPE_CHECKING:
    import scipy.sparse


class CompressedColumns:
    """Sorted 32-bit indices, built once, and the gather that fills in each matrix's values."""

    def __init__(self, rows: Indices, cols: Indices, positions: Indices, dtype: DTypeLike) -> None:
        """Take entries sorted by column and then by row, with the whole diagonal among them."""
        if len(rows) > np.iinfo(np.int32).max:
            raise BackendError(
                f"{len(rows)} entries overflow the library's 32-bit indices: use 'sparse' or 'pcg'"
            )
        self.size = int(cols[-1]) + 1
        self.indices = rows.astype(np.int32)
        self.indptr = np.searchsorted(cols, np.arange(self.size + 1)).astype(np.int32)
        self._positions = positions
        self._diagonal = np.flatnonzero(rows == cols)
        self.data: Floats = np.zeros(len(rows), dtype)
        self.data[self._diagonal] = 1

    def fill(self, values: Floats, diagonal: Floats) -> None:
        """Overwrite `data`, which stays at its address."""
        values = values.astype(self.data.dtype, copy=False)
        # The positions are valid, and only mode="raise" makes NumPy buffer its output.
        np.take(values, self._positions, out=self.data, mode="clip")
        self.data[self._diagonal] = diagonal

    def to_scipy(self) -> scipy.sparse.csc_matrix:
        """A matrix that shares `data`, so it follows every `fill`."""
        from scipy.sparse import csc_matrix

        matrix = csc_matrix((self.data, self.indices, self.indptr), shape=(self.size, self.size))
        matrix.has_canonical_format = True
        return matrix
