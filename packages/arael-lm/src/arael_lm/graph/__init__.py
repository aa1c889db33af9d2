"""Factor graphs written by hand: nodes with their own update, constraints with their own Jacobians.

The cost is the sum of `e' Omega e` over the constraints.
"""

from arael_lm.graph._elements import Node, PairConstraint, SelfConstraint
from arael_lm.graph._graph import ChainGraph, Graph
from arael_lm.graph._solve import GraphIteration, GraphResult

__all__ = [
    "ChainGraph",
    "Graph",
    "GraphIteration",
    "GraphResult",
    "Node",
    "PairConstraint",
    "SelfConstraint",
]
