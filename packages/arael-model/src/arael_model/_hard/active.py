"""The constraints that hold a model where it is, and what they take from its uncertainty."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from arael_lm.arrays import Doubles, Floats
from arael_model._hard.rows import HardRows
from arael_model._hard.terms import Penalty
from arael_model._solving.problem import ModelProblem

_TOUCHING = 1e-7  # standard deviations, within which an inequality is active
_ROUNDINGS = 64  # or this many times its rounding, which covers the margin that a solve leaves
_MOST_ROWS, _MOST_ENTRIES = 2_000, 25_000_000  # for dense algebra on the active rows
_RIGID = 1e8  # times the cost's stiffness: about the root of 1 / eps, which halves both errors
_REDUNDANT = 1e-13  # of the largest eigenvalue, below which a row repeats others


class ActiveSet:
    """The equalities, and the inequalities that are at their limit at `x`.

    With their Jacobian `A`, the Hessian of `problem` is `M = H + 2 A'WA`. Along the constraints it
    equals `H`, and it is singular only if they leave something undetermined too.
    """

    def __init__(self, rows: HardRows, x: Floats) -> None:
        self._rows, self._x = rows, x
        scales = rows.scales(x)
        sigma = np.sqrt(scales.compliance)
        slack = rows.values(x) < -(_TOUCHING * sigma + _ROUNDINGS * scales.rounding)
        self._active = ~(rows.is_inequality & slack)
        self._weight = np.where(self._active, 1 / sigma, 0)
        self.problem = self._penalized(1.0)

    @property
    def is_small(self) -> bool:
        count = int(np.count_nonzero(self._active))
        return count <= _MOST_ROWS and count * self.problem.pattern.size <= _MOST_ENTRIES

    def rigid(self) -> ModelProblem:
        """A problem whose inverse Hessian is nearly the constrained one as it stands."""
        return self._penalized(_RIGID)

    def reduction(self, solve: Callable[[Floats], Floats]) -> Doubles:
        """`U`, such that the constrained inverse is `M^-1 - U U'`, given solves with `M`.

        `U U'` is `M^-1 A' (A M^-1 A')^+ A M^-1`, whatever the weights.
        """
        jacobian = self._jacobian()
        solved = np.array([np.array(solve(row)) for row in jacobian]).reshape(jacobian.shape)
        values, vectors = np.linalg.eigh(jacobian @ solved.T)
        kept = values > _REDUNDANT * values.max(initial=0)
        reduction: Doubles = solved.T @ (vectors[:, kept] / np.sqrt(values[kept]))
        return reduction

    def _penalized(self, strength: float) -> ModelProblem:
        weight = np.sqrt(strength) * self._weight
        two_sided = np.zeros_like(self._active)
        return self._rows.penalized(Penalty.plain(weight, two_sided))

    def _jacobian(self) -> Doubles:
        """The weighted gradients of the active rows."""
        size, first, slabs = self.problem.pattern.size, 0, []
        for entries, jacobian in self._rows.gradients(self._x):
            count, height, _ = jacobian.shape
            active = self._active[first : first + count * height].reshape(count, height)
            first += active.size
            instance, row = np.nonzero(active)
            slab = np.zeros((len(row), size + 1))  # fixed items go to the last column
            places = np.arange(len(row))[:, None], entries[instance]
            np.add.at(slab, places, jacobian[instance, row])
            slabs.append(slab[:, :size])
        return np.vstack(slabs) * self._weight[self._active, None]
