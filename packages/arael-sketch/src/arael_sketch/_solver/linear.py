"""The equations at one point, weighted so that every row and every column is a length."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from arael_lm import MinimumNormSolver, RowSpace
from arael_lm.arrays import Doubles

_NEARLY_SINGULAR = 1e-4  # a singular value, where the rows have a length of about 1


class Linearization:
    def __init__(
        self,
        x: Doubles,
        residuals: Doubles,
        weights: Doubles,
        jacobian: Any,
        column_scale: Doubles,
        solver: MinimumNormSolver,
    ) -> None:
        self.x, self.residuals, self.weights = x, residuals, weights
        self._jacobian, self._column_scale, self._solver = jacobian, column_scale, solver

    @property
    def error(self) -> float:
        """The largest residual, as a length."""
        return float(np.abs(self.residuals * self.weights).max(initial=0))

    @cached_property
    def matrix(self) -> Any:
        """The weighted Jacobian over the free columns. A slope that does not exist counts as 0."""
        jacobian, width = self._jacobian, len(self._column_scale)
        if isinstance(jacobian, np.ndarray):
            scaled = jacobian[:, :width] * self.weights[:, None] * self._column_scale
            return np.where(np.isfinite(scaled), scaled, 0)
        matrix = jacobian.copy() if jacobian.shape[1] == width else jacobian[:, :width]
        matrix.data *= np.repeat(self.weights, np.diff(matrix.indptr).astype(np.intp))
        matrix.data *= self._column_scale[matrix.indices]
        matrix.data[~np.isfinite(matrix.data)] = 0
        return matrix

    @cached_property
    def rows(self) -> RowSpace:
        return self._solver.at(self.matrix)

    def weighted(self, weights: Doubles) -> Linearization:
        parts = self._jacobian, self._column_scale, self._solver
        return Linearization(self.x, self.residuals, weights, *parts)

    def step(self, change: Doubles, damping: float = 0.0) -> Doubles:
        """The shortest step that changes the residuals by `change`."""
        return self.rows.step(change * self.weights, damping)

    def dependency(self) -> Doubles | None:
        """Unit weights under which the rows nearly cancel, if any, by inverse iteration."""
        weights = np.sin(np.arange(1.0, len(self.residuals) + 1) ** 2)  # as good as random
        for _ in range(2):
            weights = self.rows.multipliers(weights)
            if not (growth := float(np.linalg.norm(weights))) > 1 / _NEARLY_SINGULAR**2:
                return None
            weights /= growth
        return weights
