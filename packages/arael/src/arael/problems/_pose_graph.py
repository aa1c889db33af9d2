"""Solving a pose graph."""

from dataclasses import replace
from typing import Any

from numpy.typing import DTypeLike

import arael as ar
from arael.io import PoseGraph

from ._graph_models import fill, model_class, values_of
from ._network import Network
from ._passes import Callback, Passes
from ._solution import Solution


def pose_graph_config(**overrides: Any) -> ar.LmConfig:
    """The configuration that `solve_pose_graph` uses by default, with any field overridden."""
    return replace(ar.LmConfig.well_initialised(), **overrides)


def solve_pose_graph(
    graph: PoseGraph,
    *,
    init: str = "file",
    loss: ar.Loss | None = None,
    config: ar.LmConfig | None = None,
    backend: str | ar.lm.LmSolver = "auto",
    threads: int = 1,
    dtype: DTypeLike = "float64",
    callback: Callback | None = None,
) -> Solution[PoseGraph]:
    """Optimise the poses and landmarks of `graph`, which is left unchanged."""
    passes = Passes(pose_graph_config() if config is None else config, backend, threads, callback)
    network = Network(graph)
    model = passes.new(model_class(graph, dtype))
    fill(model, network)
    for label in network.roots if loss else ():
        model.set_loss(label, loss)
    result = passes.run(model, check_rank=passes.config.check_rank and not network.determined)
    warnings = [*graph.warnings, *network.warnings, *result.warnings]
    solved = graph.with_values(*values_of(model))
    return passes.solution(solved, result, result.start_cost, warnings)
