"""Solving a pose graph: from which starts, and which result to keep."""

import math
import re
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

import arael as ar
from arael.io import PoseGraph
from arael.problems._passes import Callback, Passes, is_single
from arael.problems._solution import Solution
from arael_lm.arrays import Mask

from .gnc import Gnc, reject_false_closures
from .models import GraphModel, Values, cost_at, fill, model_class, set_values, values_of
from .network import Network
from .origin import absolute, local_origin, relative_to
from .starts import own_start, starts_for


def pose_graph_config(**overrides: Any) -> ar.LmConfig:
    """The configuration that `solve_pose_graph` uses by default, with any field overridden."""
    # Damping cripples the slow modes of a long chain; a trust region only shortens the step.
    return ar.LmConfig.well_initialised(**{"method": "dogleg", "scaling": "identity"} | overrides)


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
    origin = local_origin(graph) if is_single(dtype) else None
    if origin is not None:
        network.graph = relative_to(origin, graph)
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
    starts = starts_for(network, own, init, loss is not None, passes)
    if init == "file" and "file" not in starts:
        network.warnings.append("the poses have no values to start from, so the start is chordal")
    # A lone pass from the graph's own values reports their cost itself.
    direct = len(starts) == 1 and own is next(iter(starts.values())) and not isinstance(loss, Gnc)
    start_cost = None if direct else cost_at(model, own)
    rejected = np.empty(0, np.int64)
    if isinstance(loss, Gnc) and len(graph.edges):
        name, result, rejected = reject_false_closures(
            model, network, passes, starts, loss, restart=init != "file"
        )
    else:
        name, result = _descend(model, network, passes, starts, robust=loss is not None)
    warnings = [*graph.warnings, *network.warnings, *(_with_ids(w, graph) for w in result.warnings)]
    start_cost = result.start_cost if start_cost is None else start_cost
    if result.status is ar.Status.STALLED:
        warnings.append(
            "the cost jumps where an edge is half a turn off, as a false closure can be; "
            "if the graph may have any, try the loss gnc"
        )
    values = values_of(model) if origin is None else absolute(origin, graph, values_of(model))
    solved = _solved(graph, network.held, values)
    return passes.solution(solved, result, start_cost, warnings, init=name, rejected=rejected)


def _descend(
    model: GraphModel, network: Network, passes: Passes, starts: dict[str, Values], robust: bool
) -> tuple[str, ar.LmResult]:
    """Leave the model at the best minimum found; return the name of its start, and the result."""
    costs = {name: cost_at(model, starts[name]) for name in starts} if len(starts) > 1 else {}
    costs = {name: cost for name, cost in costs.items() if math.isfinite(cost)}
    name, *others = sorted(costs, key=costs.__getitem__) or starts
    set_values(model, starts[name])
    best = passes.run(model)
    if robust:  # from a start that outliers have spoilt, a crumpled map can reach a lower cost
        others = [other for other in others if other == "file"]
    elif name == "chordal" and _is_plausible(best, network):
        others = []  # whereas values that beat the chordal start may be a saved local minimum
    for other in others:
        if passes.interrupted:
            break
        values = values_of(model)
        set_values(model, starts[other])
        result = passes.run(model)
        if result.end_cost < best.end_cost * (1 - 1e-5 if best.converged else 1):
            name, best = other, result
        else:
            set_values(model, values)
    return name, best


def _is_plausible(result: ar.LmResult, network: Network) -> bool:
    """Whether the stated noise explains the cost: within four deviations of a chi-square."""
    freedom = max(network.residual_count - result.parameters, 1)
    return result.converged and result.end_cost <= freedom + 4 * math.sqrt(2 * freedom)


def _solved(graph: PoseGraph, held: Mask, values: Values) -> PoseGraph:
    if graph.dimension == 2:
        headings = values.poses[:, 2]
        turns = np.where(held[: len(headings)], 0, np.round(headings / math.tau))
        headings -= math.tau * turns
    return graph.with_values(*values)


def _with_ids(message: str, graph: PoseGraph) -> str:
    """The model knows vertices by row, and the user by id."""

    def named(match: re.Match[str]) -> str:
        ids = graph.ids if match[1] == "pose" else graph.landmark_ids
        part = ".heading" if match[3] and graph.dimension == 2 else match[3] or ""
        return f"{match[1]} {ids[int(match[2])]}{part}"

    return re.sub(r"(pose|landmark)s\[(\d+)\]\.(?:pose|position)(\.z)?", named, message)
