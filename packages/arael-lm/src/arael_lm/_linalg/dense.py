"""The `dense` back end: LAPACK's Cholesky factorisation of the whole matrix."""

from __future__ import annotations

import os
from contextlib import suppress
from math import inf
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from arael_lm._blocks import BlockMatrix, BlockPattern
from arael_lm._solver import BackendError, LmSolver
from arael_lm.arrays import Floats

_TINY = 32  # up to this size no sparse analysis repays itself
_SCIPY_FROM = 512  # from this size on, factoring in place repays importing SciPy
_PANEL = 48


class DenseSolver(LmSolver):
    """Dense Cholesky. `threads` has no effect: the BLAS library keeps its own setting."""

    def __init__(self, threads: int = 1) -> None:
        self._factored = False

    @classmethod
    def suitability(cls, pattern: BlockPattern) -> float:
        if pattern.size <= _TINY:
            return 95
        within_blocks = int(np.square(pattern.sizes).sum())
        filled = (2 * pattern.value_count - within_blocks) / pattern.size**2
        return 80 if filled >= 0.6 else 10

    def analyze(self, pattern: BlockPattern, dtype: DTypeLike = np.float64) -> None:
        size, precision = pattern.size, np.dtype(dtype)
        self._factored = False
        self._cholesky = _cholesky_for(size, precision)
        self._entries = _allocate(size, precision, self._cholesky.copies)
        self._matrix = self._entries.reshape((size, size), order="F")
        self._diagonal = self._entries[:: size + 1]
        rows, cols, _ = pattern.entries()
        self._targets = cols * size + rows

    def factor(self, matrix: BlockMatrix, damping: Floats | None = None) -> bool:
        self._entries.fill(0)
        self._entries[self._targets] = matrix.values
        if damping is not None:
            self._diagonal += damping
        self._factored = self._cholesky.factor(self._matrix)
        return self._factored

    def solve(self, rhs: Floats) -> Floats:
        if not self._factored:
            raise BackendError("solve() needs a successful factor() first")
        if np.shape(rhs) != self._diagonal.shape:
            raise ValueError(
                f"expected a vector of {len(self._diagonal)} entries, got shape {np.shape(rhs)}"
            )
        return self._cholesky.solve(np.array(rhs, self._entries.dtype))


class _NumpyCholesky:
    """NumPy has no triangular solve: substitute by panels, with their small inverses."""

    copies = 4  # NumPy factors a copy, in float64, and returns another

    def factor(self, matrix: Floats) -> bool:
        try:
            self._lower = lower = np.linalg.cholesky(matrix)
            if not _finite_pivots(lower):
                return False
            panels = [slice(start, start + _PANEL) for start in range(0, len(lower), _PANEL)]
            # Inverting the upper triangle exchanges no rows, so bad scaling costs no accuracy.
            self._inverses = [(panel, np.linalg.inv(lower[panel, panel].T)) for panel in panels]
        except np.linalg.LinAlgError:
            return False
        return True

    def solve(self, x: Floats) -> Floats:
        for panel, inverse in self._inverses:
            if done := panel.start:
                x[panel] -= self._lower[panel, :done] @ x[:done]
            x[panel] = x[panel] @ inverse
        for panel, inverse in reversed(self._inverses):
            x[panel] = inverse @ x[panel]
            if left := panel.start:
                x[:left] -= x[panel] @ self._lower[panel, :left]
        return x


class _ScipyCholesky:
    """potrf and potrs, in place."""

    copies = 1

    def __init__(self, dtype: np.dtype[Any]) -> None:
        from scipy.linalg import get_lapack_funcs

        self._potrf, self._potrs = get_lapack_funcs(("potrf", "potrs"), dtype=dtype)

    def factor(self, matrix: Floats) -> bool:
        self._lower, info = self._potrf(matrix, lower=True, clean=False, overwrite_a=True)
        return info == 0 and _finite_pivots(self._lower)

    def solve(self, x: Floats) -> Floats:
        solution: Floats = self._potrs(self._lower, x, lower=True, overwrite_b=True)[0]
        return solution


def _cholesky_for(size: int, dtype: np.dtype[Any]) -> _NumpyCholesky | _ScipyCholesky:
    if size >= _SCIPY_FROM:
        with suppress(ImportError):
            return _ScipyCholesky(dtype)
    return _NumpyCholesky()


def _finite_pivots(lower: Floats) -> bool:
    # Optimised LAPACKs let NaN through, but any NaN or infinity reaches the diagonal.
    return bool(np.isfinite(lower.diagonal()).all())


def _allocate(size: int, dtype: np.dtype[Any], copies: int) -> Floats:
    needed = copies * size**2 * dtype.itemsize
    # Pages are committed on first use, so a successful allocation proves nothing.
    if needed < _physical_memory() / 2:
        with suppress(MemoryError):
            return np.empty(size**2, dtype)
    raise BackendError(
        f"the dense back end needs {needed / 1e9:.1f} GB for {size} unknowns, too much for this "
        "machine; use backend='sparse', from the package arael-backends"
    )


def _physical_memory() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return inf
