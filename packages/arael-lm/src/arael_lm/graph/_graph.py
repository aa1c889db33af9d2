"""Building a graph and solving it."""

from __future__ import annotations

from numbers import Integral
from typing import Any, Unpack

import numpy as np

from arael_lm._minimizer.minimize import minimize, minimize_async
from arael_lm._registry.catalog import create_backend
from arael_lm._registry.prepare import Backend
from arael_lm._solver import BackendError
from arael_lm.graph._elements import Node, PairConstraint, SelfConstraint
from arael_lm.graph._factor import Factor
from arael_lm.graph._problem import GraphProblem
from arael_lm.graph._solve import GraphCallback, GraphResult, Options, Reporter, make_config
from arael_lm.graph._thomas import BlockThomas


class Graph:
    """Nodes, numbered in the order they are added, and constraints between any of them."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._factors: list[Factor] = []

    def add_node(self, node: Node) -> int:
        """Add a node and return its index."""
        _check_type(node, Node)
        self.nodes.append(node)
        return len(self.nodes) - 1

    def add_self_constraint(self, index: int, constraint: SelfConstraint) -> None:
        """Put a cost on one node."""
        _check_type(constraint, SelfConstraint)
        self._factors.append(Factor(constraint, (self._index(index),), self.nodes))

    def add_pair_constraint(self, first: int, second: int, constraint: PairConstraint) -> None:
        """Put a cost on two nodes; the constraint gets their states in this order."""
        _check_type(constraint, PairConstraint)
        indices = self._index(first), self._index(second)
        self._check_pair(*indices)
        self._factors.append(Factor(constraint, indices, self.nodes))

    def compile(self) -> None:
        """Check the nodes, errors and information matrices now. `solve` does it in any case."""
        self._problem()

    def cost(self) -> float:
        """The sum of `e' Omega e` at the current states."""
        problem = self._problem()
        return problem.cost(np.zeros(problem.pattern.size))

    def solve(
        self,
        callback: GraphCallback | None = None,
        *,
        backend: Backend = "auto",
        **options: Unpack[Options],
    ) -> GraphResult:
        """Minimise the cost by Levenberg-Marquardt with Nielsen's damping, updating the nodes.

        The options are `iter_max` (200), `gtol` (1e-8), `mtol` (1e-10), the initial damping `ml`
        ("auto": 1e-3 of the largest diagonal entry of `J' Omega J`), and `method`, `time_limit`
        and `verbose` as in `LmConfig`. `callback` sees every `GraphIteration`, and stops the solve
        by returning True. A solve that fails or is interrupted leaves the last accepted states.
        """
        reporter, arguments = self._prepare(callback, backend, options)
        return reporter.result(minimize(**arguments, callback=reporter))

    async def solve_async(
        self,
        callback: GraphCallback | None = None,
        *,
        backend: Backend = "auto",
        **options: Unpack[Options],
    ) -> GraphResult:
        """`solve`, yielding to the asyncio event loop after each iteration."""
        reporter, arguments = self._prepare(callback, backend, options)
        return reporter.result(await minimize_async(**arguments, callback=reporter))

    def _prepare(
        self, callback: GraphCallback | None, backend: Backend, options: Options
    ) -> tuple[Reporter, dict[str, Any]]:
        """The minimiser's callback, and its other arguments."""
        config, problem = make_config(options), self._problem()
        return Reporter(self, problem, callback), {
            "problem": problem,
            "x0": np.zeros(problem.pattern.size),
            "config": config,
            "backend": self._automatic_backend() if backend == "auto" else backend,
        }

    def _problem(self) -> GraphProblem:
        first_seen: dict[int, int] = {}
        for index, node in enumerate(self.nodes):
            if (first := first_seen.setdefault(id(node), index)) != index:
                raise ValueError(f"nodes {first} and {index} are the same object; add it once")
        return GraphProblem(self.nodes, self._factors)

    def _index(self, index: object) -> int:
        if not isinstance(index, Integral) or isinstance(index, bool):
            raise TypeError(f"a node is given by the index that add_node() returns, got {index!r}")
        if not 0 <= int(index) < len(self.nodes):
            raise IndexError(
                f"there is no node {index} in a graph of {len(self.nodes)}; add the node first"
            )
        return int(index)

    def _check_pair(self, first: int, second: int) -> None:
        if first == second:
            raise ValueError(
                f"a pair constraint joins node {first} to itself; use a self constraint"
            )

    def _automatic_backend(self) -> Backend:
        return "auto"


class ChainGraph(Graph):
    """A graph in which only neighbours are joined, so that an iteration takes O(N) time."""

    def _check_pair(self, first: int, second: int) -> None:
        super()._check_pair(first, second)
        if abs(first - second) != 1:
            raise ValueError(
                f"a ChainGraph joins only neighbours, not nodes {first} and {second}; use Graph"
            )

    def _automatic_backend(self) -> Backend:
        try:
            return create_backend("band")
        except BackendError:
            return BlockThomas()


def _check_type(value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"expected an instance of a {kind.__name__} subclass, got {value!r}")
