"""Solving a pose graph: from which starts, and which result to keep."""

import math
import re
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

import arael as ar
from arael._wording import listed
from arael.io import PoseGraph
from arael.problems._classes import is_single
from arael.problems._passes import Callback, Passes
from arael.problems._solution import Solution
from arael_lm.arrays import Indices

from .chordal import rotation_matrices
from .gnc import Gnc, reject_false_closures
from .models import GraphModel, Values, cost_at, fill, model_class, set_values, values_of
from .network import Network
from .origin import absolute, local_origin, relative_to
from .starts import own_start, starts_for

_HALF_TURN_TOLERANCE = 1e-2  # radians
_SAME_MINIMUM = 1e-5  # the relative difference in cost within which two results are one


def pose_graph_config(**overrides: Any) -> ar.LmConfig:
    """The configuration that `solve_pose_graph` uses by default, with any field overridden."""
    return ar.LmConfig.auto(**overrides)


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
    model = passes.new(lambda: model_class(graph, dtype)())
    fill(model, network)
    if isinstance(loss, ar.Loss):
        passes.set_loss(model, network.roots, loss)
    passes.compile(model)

    own = own_start(network, passes)
    if init == "file" and graph.missing.all():
        network.warnings.append("the poses have no values to start from, so the start is chordal")
    start_cost, rejected = None, np.empty(0, np.int64)
    if isinstance(loss, Gnc) and len(graph.edges):
        start_cost = cost_at(model, own)
        name, result, rejected = reject_false_closures(model, network, passes, own, loss, init)
    else:
        starts = starts_for(model, network, own, init, loss is not None, passes)
        if any(start is not own for start in starts.values()):  # else the one pass reports it
            start_cost = cost_at(model, own)
        name, result = _descend(model, network, passes, starts, robust=loss is not None)
    warnings = [*graph.warnings, *network.warnings, *(_with_ids(w, graph) for w in result.warnings)]
    start_cost = result.start_cost if start_cost is None else start_cost
    values = values_of(model, network.graph)
    if origin is not None:
        values = absolute(origin, graph, values)
    solved = _solved(graph, network, values)
    if not _is_plausible(result, network) or isinstance(loss, ar.Loss):
        warnings += _half_turns(solved, rejected)
    return passes.solution(
        solved, result, start_cost, warnings, init=name, rejected=rejected, ignored=graph.ignored
    )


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
        values = values_of(model, network.graph)
        set_values(model, starts[other])
        result = passes.run(model)
        if result.end_cost < best.end_cost * (1 - _SAME_MINIMUM if best.converged else 1):
            name, best = other, result
        else:
            set_values(model, values)
    return name, best


def _is_plausible(result: ar.LmResult, network: Network) -> bool:
    """Whether the stated noise explains the cost: within four deviations of a chi-square."""
    freedom = max(network.residual_count - result.parameters, 1)
    return result.converged and result.end_cost <= freedom + 4 * math.sqrt(2 * freedom)


def _half_turns(graph: PoseGraph, rejected: Indices) -> list[str]:
    """A warning about the edges whose error in rotation rests on the jump at pi, if any does."""
    edges = graph.edges
    if not len(edges):
        return []
    first, second, measured = map(
        rotation_matrices, (*graph.poses[edges.rows.T], edges.measurements)
    )
    # The trace of a rotation by an angle a is 2 cos(a), and 1 more in space.
    cosines = (np.einsum("kij,kij->k", first @ measured, second) + 2 - graph.dimension) / 2
    rows = np.setdiff1d(np.flatnonzero(cosines < -math.cos(_HALF_TURN_TOLERANCE)), rejected)
    names = [
        f"{a} -> {b}" + (f" (line {line})" if line else "")
        for (a, b), line in zip(graph.ids[edges.rows[rows]], edges.lines[rows], strict=True)
    ]
    if not names:
        return []
    return [
        f"the cost jumps where an edge is half a turn off, as these are: {listed(names, 5)}; "
        "if they may be false closures, try the loss gnc"
    ]


def _solved(graph: PoseGraph, network: Network, values: Values) -> PoseGraph:
    held = network.by_table(network.held)
    values = values._replace(planes=np.where(held["planes"][:, None], graph.planes, values.planes))
    if graph.dimension == 2:
        headings = values.poses[:, 2]
        turns = np.where(held["poses"], 0, np.round(headings / math.tau))
        headings -= math.tau * turns
    return graph.with_values(*values)


def _with_ids(message: str, graph: PoseGraph) -> str:
    """The model knows vertices by row, and the user by id."""

    def named(match: re.Match[str]) -> str:
        ids = graph.ids if match[1] == "pose" else graph.landmark_ids
        part = ".heading" if match[3] and graph.dimension == 2 else match[3] or ""
        return f"{match[1]} {ids[int(match[2])]}{part}"

    return re.sub(r"(pose|landmark)s\[(\d+)\]\.(?:pose|position)(\.z)?", named, message)
