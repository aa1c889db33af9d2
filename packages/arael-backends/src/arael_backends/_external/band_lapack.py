"""LAPACK's banded Cholesky factorisation, through SciPy."""

from __future__ import annotations

import numpy as np

from arael_backends._bandwidth import BandedSolver, check_bandwidth, half_bandwidth
from arael_backends._checked import import_failure
from arael_backends._external.settings import blas_threads
from arael_lm import BackendError, BlockPattern
from arael_lm.arrays import Floats


class BandLapackSolver(BandedSolver):
    """`pbtrf` and `pbtrs` on the narrowest band that fits, whatever `bandwidth` states."""

    _score = 30.0
    _least_fill = 0.25

    @classmethod
    def unavailable(cls) -> str | None:
        return import_failure("scipy.linalg", "run `pip install scipy`")

    def _analyze(self, pattern: BlockPattern) -> None:
        from scipy.linalg import get_lapack_funcs

        check_bandwidth(pattern, self.bandwidth)
        width = half_bandwidth(pattern)
        try:
            # Entry (i, j) stands at [j, i - j]; the transpose is LAPACK's lower band storage.
            self._band = np.empty((pattern.size, width + 1), self._dtype)
        except MemoryError:
            raise BackendError(
                f"a band of {pattern.size} x {width + 1} does not fit in memory: use 'sparse'"
            ) from None
        rows, cols, positions = pattern.entries()
        below = rows > cols
        self._sources, self._targets = positions[below], (cols * width + rows)[below]
        self._pbtrf, self._pbtrs = get_lapack_funcs(("pbtrf", "pbtrs"), dtype=self._dtype)

    def _factor(self, values: Floats, diagonal: Floats) -> bool:
        self._band.fill(0)
        self._band.reshape(-1)[self._targets] = values[self._sources]
        self._band[:, 0] = diagonal
        with blas_threads("scipy.linalg", self.threads):
            self._cholesky, info = self._pbtrf(self._band.T, lower=1, overwrite_ab=1)
        # LAPACK lets through a NaN pivot, which overflow in an indefinite matrix can produce.
        return info == 0 and bool(np.isfinite(self._cholesky[0]).all())

    def _solve(self, rhs: Floats) -> Floats:
        solution: Floats = self._pbtrs(self._cholesky, rhs, lower=1)[0]
        return solution
