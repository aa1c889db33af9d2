"""SciPy's SuperLU, used as a Cholesky factorisation."""

from __future__ import annotations

from typing import Any

import numpy as np

from arael_backends._checked import CheckedSolver, import_failure
from arael_backends._external.compressed import CompressedColumns
from arael_backends._external.settings import blas_threads
from arael_lm import BlockPattern
from arael_lm.arrays import Floats, Indices

_SCORE = 20.0  # for `auto`: above only a last resort
_DROPPED_WEIGHT = 1e-12  # far below `_DROP_TOLERANCE`
_DROP_TOLERANCE = 0.5
_DIAGONAL_PIVOTS = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}


class ScipySolver(CheckedSolver):
    """Sparse LU that needs nothing but SciPy. SuperLU is serial; `threads` goes to its BLAS.

    With diagonal pivots `U = D L'`, so the matrix is positive definite exactly when U's diagonal
    is positive. The ordering is found once; SuperLU offers no way to keep the rest of its analysis.
    """

    @classmethod
    def unavailable(cls) -> str | None:
        return import_failure("scipy.sparse.linalg", "run `pip install scipy`")

    @classmethod
    def suitability(cls, pattern: BlockPattern) -> float | None:
        return _SCORE

    def _analyze(self, pattern: BlockPattern) -> None:
        self._lu: Any = None
        self._order = np.argsort(
            np.repeat(_block_ranks(pattern), pattern.sizes.astype(np.intp)), kind="stable"
        )
        self._rank = np.argsort(self._order)
        rows, cols, positions = pattern.lower
        rows, cols = self._rank[rows], self._rank[cols]
        mirrored = rows != cols
        rows, cols = np.append(rows, cols[mirrored]), np.append(cols, rows[mirrored])
        positions = np.append(positions, positions[mirrored])
        by_column = np.argsort(cols * pattern.size + rows)
        self._columns = CompressedColumns(
            rows[by_column], cols[by_column], positions[by_column], self._dtype
        )
        self._matrix = self._columns.to_scipy()

    def _factor(self, values: Floats, diagonal: Floats) -> bool:
        from scipy.sparse.linalg import splu

        self._columns.fill(values, diagonal[self._order])
        self._lu = None  # so that two factors are never held at once
        try:
            with blas_threads("scipy.linalg", self.threads):
                self._lu = lu = splu(self._matrix, permc_spec="NATURAL", **_DIAGONAL_PIVOTS)
        except RuntimeError as error:
            if "singular" in str(error):
                return False
            raise
        # A zero pivot makes SuperLU leave the diagonal, and U's signs then say nothing.
        return np.array_equal(lu.perm_r, lu.perm_c) and bool((lu.U.diagonal() > 0).all())

    def _solve(self, rhs: Floats) -> Floats:
        solution: Floats = self._lu.solve(rhs[self._order])[self._rank]
        return solution


def _block_ranks(pattern: BlockPattern) -> Indices:
    """Each block's place in a minimum-degree ordering of the block graph.

    SciPy exposes that ordering only through a factorisation, so this runs the cheapest there is:
    an incomplete one of a nearly diagonal triangle, which drops every entry.
    """
    from scipy.sparse import csc_matrix
    from scipy.sparse.linalg import spilu

    weights = np.where(pattern.block_rows == pattern.block_cols, 1.0, _DROPPED_WEIGHT)
    index = pattern.block_rows.astype(np.int32), pattern.col_ptr.astype(np.int32)
    graph = csc_matrix((weights, *index), shape=(pattern.block_count,) * 2)
    factor = spilu(graph, drop_tol=_DROP_TOLERANCE, permc_spec="MMD_AT_PLUS_A", **_DIAGONAL_PIVOTS)
    return np.array(factor.perm_c, np.int64)
