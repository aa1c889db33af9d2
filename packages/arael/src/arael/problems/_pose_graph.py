"""Solving a pose graph: from which starts, and which result to keep."""

import math
import re
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

import arael as ar
from arael.io import PoseGraph

from ._forecast import Callback
from ._gnc import Gnc, reject_false_closures
from ._graph_models import GraphModel, Values, cost_at, fill, model_class, set_values, values_of
from ._network import Network
from ._passes import Passes
from ._solution import Solution
from ._starts import estimate, own_start


def pose_graph_config(**overrides: Any) -> ar.LmConfig:
    """The configuration that `solve_pose_graph` uses by default, with any field overridden."""
    # Damping cripples the slow modes of a long chain; a trust region only shortens the step.
    return replace(ar.LmConfig.well_initialised(method="dogleg"), **overrides)


def solve_pose_graph(
    graph: PoseGraph,
    *,
    init: Literal["auto", "file", "chordal"] = "auto",
    loss: ar.Loss | Gnc | Literal["gnc"] | None = None,
    config: ar.LmConfig | None = None,
    backend: str | ar.lm.LmSolver = "auto",
    threads: int = 1,
    dtype: DTypeLike = "float64",
    callback: Callback | None = None,
) -> Solution[PoseGraph]:
    """Optimise the poses and landmarks of `graph`, which is left unchanged.

    Fixed vertices are held, and the lowest id of each component that has none and no prior.

    Args:
        init: "file" starts from the graph's values and "chordal" from its measurements alone.
            "auto" takes the cheaper of the two, and the other as well if the result is in doubt.
        loss: A robust loss for every measurement, or "gnc" or a `Gnc` to reject false closures.
        config: By default `pose_graph_config()`. Its `max_iters` and `time_limit` cover all passes.
        dtype: The precision of the iterations, "float64" or "float32".
        callback: Sees every iteration of every pass, and ends the solve by returning True.
    """
    if init not in ("auto", "file", "chordal"):
        raise ValueError(f'init must be "auto", "file" or "chordal", got {init!r}')
    loss = Gnc() if loss == "gnc" else loss
    if not (loss is None or isinstance(loss, ar.Loss | Gnc)):
        raise ValueError(f'loss must be None, "gnc" or a loss such as Huber(1.0), got {loss!r}')
    passes = Passes(pose_graph_config() if config is None else config, backend, threads, callback)
    network = Network(graph)
    if network.determined:
        passes.config = replace(passes.config, check_rank=False)
    model = passes.new(model_class(graph, dtype))
    fill(model, network)
    if isinstance(loss, ar.Loss):
        with passes.timing("compile"):
            for label in network.roots:
                model.set_loss(label, loss)
    passes.compile(model)

    own = own_start(network, passes)
    own_name = "chordal" if graph.missing.all() else "file"
    starts = {own_name: own}
    if init != "file" and own_name == "file":
        starts = {**starts} if init == "auto" else {}
        starts["chordal"] = estimate(network, own, network.held, passes)
    if init == "file" and graph.missing.all():
        network.warnings.append("the poses have no values to start from, so the start is chordal")

    more: dict[str, Any] = {}
    start_cost = cost_at(model, own)
    if isinstance(loss, Gnc) and len(graph.edges):
        more["init"], result, more["rejected"] = reject_false_closures(
            model, network, passes, starts, loss, init != "file"
        )
    else:
        robust = isinstance(loss, ar.Loss)
        more["init"], result = _descend(model, network, passes, starts, start_cost, robust)
    warnings = [*graph.warnings, *network.warnings, *(_with_ids(w, graph) for w in result.warnings)]
    return passes.solution(_solved(network, values_of(model)), result, start_cost, warnings, **more)


def _descend(
    model: GraphModel,
    network: Network,
    passes: Passes,
    starts: dict[str, Values],
    own_cost: float,
    robust: bool,
) -> tuple[str, ar.LmResult]:
    """Leave the model at the best minimum found; return the name of its start, and the result."""
    order = list(starts)
    if len(order) > 1 and not own_cost <= cost_at(model, starts["chordal"]):
        order.reverse()
    set_values(model, starts[order[0]])
    first = passes.run(model)
    # Values that beat the chordal start may well have been saved at a local minimum.
    trusted = order[0] == "chordal" and not robust and _is_plausible(first, network)
    if len(order) == 1 or passes.interrupted or trusted or not math.isfinite(own_cost):
        return order[0], first
    values = values_of(model)
    set_values(model, starts[order[1]])
    second = passes.run(model)
    if second.end_cost < first.end_cost * (1 - 1e-6 if first.converged else 1):
        return order[1], second
    set_values(model, values)
    return order[0], first


def _is_plausible(result: ar.LmResult, network: Network) -> bool:
    """Whether the stated noise explains the cost: within four deviations of a chi-square."""
    freedom = max(network.residual_count - result.parameters, 1)
    return result.converged and result.end_cost <= freedom + 4 * math.sqrt(2 * freedom)


def _solved(network: Network, values: Values) -> PoseGraph:
    if network.graph.dimension == 2:
        headings = values.poses[:, 2]
        turns = np.where(network.held[: len(headings)], 0, np.round(headings / math.tau))
        headings -= math.tau * turns
    return network.graph.with_values(*values)


def _with_ids(message: str, graph: PoseGraph) -> str:
    """The model knows vertices by row, and the user by id."""

    def named(match: re.Match[str]) -> str:
        ids = graph.ids if match[1] == "pose" else graph.landmark_ids
        return f"{match[1]} {ids[int(match[2])]}"

    return re.sub(r"(pose|landmark)s\[(\d+)\]\.(?:pose|position)", named, message)
