"""A problem given by its residuals and their Jacobian."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from arael_lm._blocks import BlockMatrix, BlockPattern
from arael_lm._problem import LmProblem
from arael_lm.arrays import Floats


class EquationProblem(LmProblem):
    """Subclass it and write `equations`; the cost and the normal equations follow from that.

    The method "minimum-norm" then takes its steps from `J` itself. `jacobian` is an example of
    what `equations` returns, which stores every entry that can ever be other than zero.
    """

    def __init__(self, jacobian: Any) -> None:
        unknowns = jacobian.shape[1]
        if isinstance(jacobian, np.ndarray):
            self.pattern = BlockPattern([unknowns])
        else:
            stored = jacobian.copy()
            stored.data[:] = 1
            self.pattern = BlockPattern(np.ones(unknowns, np.int64), *(stored.T @ stored).nonzero())

    @abstractmethod
    def equations(self, x: Floats) -> tuple[Floats, Any]:
        """The residuals and their Jacobian, which is a NumPy array or a SciPy CSR array."""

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
