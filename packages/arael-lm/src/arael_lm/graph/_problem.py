"""A factor graph as an `LmProblem`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from arael_lm._blocks import BlockMatrix, BlockPattern
from arael_lm._problem import LmProblem
from arael_lm._rules import integer_from
from arael_lm.arrays import Floats
from arael_lm.graph._elements import Node
from arael_lm.graph._factor import Factor


class GraphProblem(LmProblem):
    """States are opaque objects, so `x` only sums the steps taken.

    The nodes hold the states of the accepted `x`, and `retract` remembers those of its last trial.
    """

    def __init__(self, nodes: Sequence[Node], factors: Sequence[Factor]) -> None:
        self.nodes, self._factors = list(nodes), list(factors)
        for index, node in enumerate(nodes):
            integer_from(0).check(f"free_parameters of {self._name(index)}", node.free_parameters)
        self._free = [i for i, node in enumerate(nodes) if node.free_parameters and not node.fixed]
        self._block = {index: block for block, index in enumerate(self._free)}
        pairs = {
            (self._block[row], self._block[col])
            for factor in factors
            for row in factor.indices
            for col in factor.indices
            if row >= col and row in self._block and col in self._block
        }
        rows, cols = np.array(list(pairs), np.int64).reshape(-1, 2).T
        self.pattern = BlockPattern([nodes[i].free_parameters for i in self._free], rows, cols)
        starts = self.pattern.locate(rows, cols).tolist()
        self._starts = dict(zip(pairs, starts, strict=True))
        offsets = self.pattern.offsets.tolist()
        self._spans = [slice(*offsets[block : block + 2]) for block in range(len(self._free))]
        self._trial: tuple[Floats | None, list[Any]] = None, []
        self._last_gradient: tuple[Floats | None, Floats] = None, np.zeros(0)
        states = self._states(None)
        for factor in factors:
            factor.check_information(states)

    def cost(self, x: Floats) -> float:
        states, cost = self._states(x), 0.0
        for factor in self._factors:
            error = factor.error(states)
            cost += float(error @ (factor.information(len(error)) @ error))
        return cost

    def linearize(self, x: Floats, gradient: Floats, hessian: BlockMatrix) -> float:
        states, cost = self._states(x), 0.0
        gradient[:] = hessian.values[:] = 0
        for factor in self._factors:
            error = factor.error(states)
            information = factor.information(len(error))
            cost += float(error @ (information @ error))
            terms = self._terms(factor, states, len(error))
            for row, left in terms:
                weighted = 2 * left.T @ information
                gradient[self._spans[row]] += weighted @ error
                for col, right in terms:
                    if row >= col:
                        block, start = (weighted @ right).ravel(), self._starts[row, col]
                        hessian.values[start : start + len(block)] += block
        self._last_gradient = x, gradient
        return cost

    def retract(self, x: Floats, step: Floats) -> Floats:
        states = self._states(None)
        for index, span in zip(self._free, self._spans, strict=True):
            state = self.nodes[index].calculate_new_state(step[span].copy())
            mutable = isinstance(state, np.ndarray | list | dict)
            if state is None or (mutable and state is states[index] and step[span].any()):
                raise ValueError(
                    f"{self._name(index)}: calculate_new_state() must return a new state and "
                    "leave self.state unchanged, because the step may be rejected"
                )
            states[index] = state
        trial = x + step
        self._trial = trial, states
        return trial

    def accept(self, x: Floats) -> None:
        for node, state in zip(self.nodes, self._states(x), strict=True):
            node.state = state
        self._trial = None, []

    def unknown_name(self, index: int) -> str:
        block = int(np.searchsorted(self.pattern.offsets, index, side="right")) - 1
        return f"nodes[{self._free[block]}].dp[{index - self._spans[block].start}]"

    def explain_non_finite(self, x: Floats) -> str | None:
        states = self._states(x)
        for factor in self._factors:
            error = factor.error(states)
            if not np.isfinite(error).all():
                return f"The error of {factor} is {error.tolist()}."
            for block, jacobian in self._terms(factor, states, len(error)):
                if not np.isfinite(jacobian).all():
                    return f"The Jacobian of {factor} is not finite for node {self._free[block]}."
        return None

    def gradient(self, x: Floats) -> Floats:
        if self._last_gradient[0] is not x:
            self.linearize(x, np.zeros(self.pattern.size), BlockMatrix.zeros(self.pattern))
        return self._last_gradient[1]

    def _terms(self, factor: Factor, states: list[Any], rows: int) -> list[tuple[int, Floats]]:
        """The block and the Jacobian of each free node of the factor."""
        both = zip(factor.indices, factor.jacobians(states, rows), strict=True)
        return [(self._block[index], jacobian) for index, jacobian in both if index in self._block]

    def _states(self, x: Floats | None) -> list[Any]:
        trial, states = self._trial
        return states if x is not None and x is trial else [node.state for node in self.nodes]

    def _name(self, index: int) -> str:
        return f"node {index} ({type(self.nodes[index]).__name__})"
