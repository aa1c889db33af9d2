"""A fit with few unknowns, as the minimiser sees it."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from arael._fit.curves.curve import CACHED
from arael._fit.solving.parameters import stepped
from arael._fit.solving.problem import Objective
from arael_lm import BlockMatrix, BlockPattern, JacobianProblem, LmProblem
from arael_lm.arrays import Doubles, Floats, Indices
from arael_lm.native import COORDINATE, CompiledProblem, Kernels


class DenseProblem(LmProblem, JacobianProblem, CompiledProblem):
    def __init__(self, objective: Objective, size: int) -> None:
        self._objective, self.jacobian_precision = objective, objective.precision
        self.pattern, self._places, self._coordinates = _layout(size)
        self._last: tuple[list[float], tuple[float, Doubles]] | None = None

    def gram(self, x: list[float]) -> tuple[float, Doubles]:
        """One pass yields the cost and its derivatives, so it is kept."""
        if self._last is None or self._last[0] != x:
            self._last = x, self._objective.gram(x)
        return self._last[1]

    def cost(self, x: Floats) -> float:
        """A point without finite derivatives is no place to go on from."""
        cost, gram = self.gram(x.tolist())
        return cost if sum(gram.diagonal().tolist()) < np.inf else np.inf

    def linearize(self, x: Floats, gradient: Floats, hessian: BlockMatrix) -> float:
        cost, gram = self.gram(x.tolist())
        np.multiply(gram[-1, :-1], -2, out=gradient)
        np.multiply(gram[:-1, :-1].ravel(), 2, out=hessian.values)
        return cost

    def jacobian_rows(self, x: Floats) -> Iterator[Floats]:
        yield self._objective.triangle(x.tolist())[:, :-1]

    def kernels(self) -> Kernels | None:
        if (compiled := self._objective.gram_tasks()) is None:
            return None
        return Kernels(
            owner=self._objective,
            linearize=compiled.tasks,
            state=compiled.state,
            sums=compiled.sums,
            cleared=len(self._places) ** 2,
            places=self._places,
            coordinates=self._coordinates,
            gradient_factor=-2,
            hessian_factor=2,
            copies=compiled.copies,
            additions=compiled.additions,
        )


class _BoundedProblem(DenseProblem):
    def __init__(self, objective: Objective, size: int) -> None:
        super().__init__(objective, size)
        self._bounds, self._coordinates = np.array(objective.bounds), self._coordinates.copy()
        self._coordinates["lower"], self._coordinates["upper"] = self._bounds

    def retract(self, x: Floats, step: Floats) -> Floats:
        return stepped(x, step, self._bounds)

    def step_bounds(self, x: Floats) -> tuple[Floats, Floats]:
        return self._bounds[0] - x, self._bounds[1] - x


def dense_problem(objective: Objective, size: int) -> DenseProblem:
    return (DenseProblem if objective.bounds is None else _BoundedProblem)(objective, size)


@lru_cache(CACHED)
def _layout(size: int) -> tuple[BlockPattern, Indices, NDArray[np.void]]:
    """The pattern; where `J'J` and `r'J` stand in `[J r]'[J r]`; and unknowns without bounds."""
    places = np.arange((size + 1) ** 2, dtype=np.int64).reshape(size + 1, -1)[:, :-1].copy()
    coordinates = np.array([(j, j, j + 1, 0, -np.inf, np.inf) for j in range(size)], COORDINATE)
    return BlockPattern([size]), places, coordinates
