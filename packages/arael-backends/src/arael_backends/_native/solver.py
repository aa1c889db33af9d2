"""What the back ends of the C library have in common."""

from __future__ import annotations

import numpy as np

from arael_backends._checked import CheckedSolver
from arael_backends._native.descent import Descent
from arael_backends._native.graphs import NativeGraphRoutines
from arael_backends._native.library import CPattern, kernels
from arael_backends._native.smoother import BayesTree
from arael_backends._native.threads import NativeThreadPool
from arael_lm import BackendError, BlockMatrix, BlockPattern
from arael_lm.arrays import Floats


class NativeSolver(CheckedSolver):
    """A back end that is available wherever the C library is."""

    thread_pool = NativeThreadPool()
    native_loop = Descent
    graph_routines = NativeGraphRoutines()
    smoother = BayesTree

    @classmethod
    def unavailable(cls) -> str | None:
        try:
            kernels(np.dtype(np.float64))
        except BackendError as error:
            return str(error)
        return None

    @staticmethod
    def multiply(matrix: BlockMatrix, vector: Floats) -> Floats:
        """`matrix @ vector` in the matrix's dtype, as a new array. It needs no analysis."""
        pattern, values = matrix.pattern, matrix.values
        vector = np.asarray(vector).astype(values.dtype, "C", casting="same_kind", copy=False)
        if vector.shape != (pattern.size,):
            raise ValueError(f"vector must have length {pattern.size}, got shape {vector.shape}")
        product = np.empty_like(vector)
        kernels(values.dtype).multiply(CPattern(pattern), values, vector, product)
        return product

    def _with_diagonal(self, values: Floats, diagonal: Floats) -> Floats:
        damped = values.copy()
        damped[self._analysed_pattern().diagonal] = diagonal
        return damped

    def _analysed_pattern(self) -> BlockPattern:
        if self._pattern is None:
            raise BackendError("the solver has no pattern yet: call analyze(pattern) first")
        return self._pattern
