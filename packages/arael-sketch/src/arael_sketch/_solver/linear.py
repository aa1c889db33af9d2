"""The equations at one point, and the shortest step that satisfies their linearisation.

The step is `J'y` with `(JJ' + damping) y = b`. It lies in the row space of J, so it has no part
along a free direction; and the damping only slows convergence, so it leaves no bias.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from arael_lm.arrays import Doubles

_LEAST_DAMPING = 1e-13  # lets redundant rows through the factorisation
_NEARLY_SINGULAR = 1e-4  # a singular value, where the rows have a length of about 1


class Linearization:
    def __init__(
        self, x: Doubles, residuals: Doubles, weights: Doubles, jacobian: Any, column_scale: Doubles
    ) -> None:
        self.x, self.residuals, self.weights = x, residuals, weights
        self._jacobian, self._column_scale = jacobian, column_scale
        self._solvers: dict[float, Callable[[Doubles], Any]] = {}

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
        matrix = jacobian if jacobian.shape[1] == width else jacobian[:, :width]
        matrix.data *= np.repeat(self.weights, np.diff(matrix.indptr).astype(np.intp))
        matrix.data *= self._column_scale[matrix.indices]
        matrix.data[~np.isfinite(matrix.data)] = 0
        return matrix

    def multipliers(self, b: Doubles, damping: float = 0.0) -> Doubles:
        if damping not in self._solvers:
            self._solvers[damping] = self._factor(damping + _LEAST_DAMPING)
        return np.asarray(self._solvers[damping](b))

    def step(self, change: Doubles, damping: float = 0.0) -> Doubles:
        """The shortest step that changes the residuals by `change`."""
        matrix, wanted = self.matrix, change * self.weights
        step = matrix.T @ self.multipliers(wanted, damping)
        if not (damping or isinstance(matrix, np.ndarray)):  # cheaper than another factorisation
            step += matrix.T @ self.multipliers(wanted - matrix @ step)
        return np.asarray(step)

    def null_space_part(self, directions: Doubles) -> Doubles:
        """The columns of `directions`, less all that the equations forbid."""
        for _ in range(3):  # repeating removes what the damping let through
            forbidden = self.matrix @ directions
            if np.abs(forbidden).max(initial=0) < 1e-15:
                break
            directions = directions - self.matrix.T @ self.multipliers(forbidden)
        return directions

    def dependency(self) -> Doubles | None:
        """Unit weights under which the rows nearly cancel, if any, by inverse iteration."""
        weights = np.sin(np.arange(1.0, len(self.residuals) + 1) ** 2)  # as good as random
        for _ in range(2):
            weights = self.multipliers(weights)
            if not (growth := float(np.linalg.norm(weights))) > 1 / _NEARLY_SINGULAR**2:
                return None
            weights /= growth
        return weights

    def _factor(self, damping: float) -> Callable[[Doubles], Any]:
        matrix = self.matrix
        height, width = matrix.shape
        if isinstance(matrix, np.ndarray):
            gram = matrix @ matrix.T
            gram.flat[:: height + 1] += damping * np.maximum(gram.diagonal(), 1)
            return lambda b: np.linalg.solve(gram, b)
        import scipy.sparse
        import scipy.sparse.linalg

        # JJ' fills in where many rows share an unknown; [[-I, J'], [J, damping]] stays sparse.
        rows = width + np.repeat(np.arange(height), np.diff(matrix.indptr).astype(np.intp))
        diagonal = np.arange(width + height)
        values = [matrix.data, matrix.data, np.full(width, -1.0), np.full(height, damping)]
        at = (
            np.concatenate([rows, matrix.indices, diagonal]).astype(np.int32),
            np.concatenate([matrix.indices, rows, diagonal]).astype(np.int32),
        )
        augmented = scipy.sparse.csc_array((np.concatenate(values), at))
        factor = scipy.sparse.linalg.splu(augmented, relax=1, panel_size=1)
        return lambda b: factor.solve(np.concatenate([np.zeros((width, *b.shape[1:])), b]))[width:]
