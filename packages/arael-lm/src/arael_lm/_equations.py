"""A problem given by its residuals and their Jacobian."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from arael_lm._blocks import BlockMatrix, BlockPattern
from arael_lm._linalg.minimum_norm import MinimumNormSolver, RowSpace
from arael_lm._problem import LmProblem
from arael_lm.arrays import Doubles, Floats


class EquationProblem(LmProblem):
    """Subclass it and write `equations`; the cost and the normal equations follow from that.

    The method "minimum-norm" then takes its steps from `J` itself. `jacobian` is an example of
    what `equations` returns, which stores every entry that can ever be other than zero.
    """

    def __init__(self, jacobian: Any) -> None:
        self._example = jacobian
        self._row_solver = MinimumNormSolver()
        self._linearized: tuple[Floats, Doubles, RowSpace] | None = None

    @cached_property
    def pattern(self) -> BlockPattern:  # type: ignore[override]
        """That of `J'J`."""
        unknowns = self._example.shape[1]
        if isinstance(self._example, np.ndarray):
            return BlockPattern([unknowns])
        stored = self._example.copy()
        stored.data[:] = 1
        return BlockPattern(np.ones(unknowns, np.int64), *(stored.T @ stored).nonzero())

    @abstractmethod
    def equations(self, x: Floats) -> tuple[Floats, Any]:
        """The residuals and their Jacobian, which is a NumPy array or a SciPy CSR array."""

    def row_space(self, x: Floats) -> tuple[Doubles, RowSpace]:
        """`equations`, ready for minimum-norm steps. It is asked before every attempt at one.

        Override it to share factors between solves, or to refine the model after a rejection.
        """
        if self._linearized is None or self._linearized[0] is not x:
            residuals, jacobian = self.equations(x)
            rows = self._row_solver.at(jacobian.astype(np.float64))
            self._linearized = x, residuals.astype(np.float64), rows
        return self._linearized[1:]

    def cost(self, x: Floats) -> float:
        residuals = self.equations(x)[0]
        return float(residuals @ residuals)

    def linearize(self, x: Floats, gradient: Floats, hessian: BlockMatrix) -> float:
        residuals, jacobian = self.equations(x)
        gradient[:] = 2 * (jacobian.T @ residuals)
        product = 2 * (jacobian.T @ jacobian)
        if isinstance(product, np.ndarray):
            hessian.values[:] = product.ravel()
        else:
            entries = product.tocoo()
            hessian.values[:] = 0
            hessian.values[self.pattern.locate(entries.row, entries.col)] = entries.data
        return float(residuals @ residuals)
