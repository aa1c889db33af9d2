"""Filling the planar or the spatial model from a pose graph."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from arael.io import PoseGraph
from arael.problems._passes import by_precision
from arael_lm.arrays import Doubles, Mask

from .network import Network
from .planar import PlanarGraph, PlanarGraph32
from .spatial import SpatialGraph, SpatialGraph32

GraphModel: TypeAlias = PlanarGraph | SpatialGraph


class Values(NamedTuple):
    poses: Doubles
    landmarks: Doubles


def pose_graph_model(graph: PoseGraph, *, dtype: DTypeLike = "float64") -> GraphModel:
    """The model of `graph` at the graph's own values, with its gauge held as a solve holds it.

    Its tables are `poses` (field `pose`), `landmarks` (field `position`), `edges`,
    `landmark_edges`, `priors` and `position_priors`, each in the order of the graph's. The last
    four names are also the labels of their constraints.
    """
    network = Network(graph)
    model = model_class(graph, dtype)()
    fill(model, network)
    return model


def model_class(graph: PoseGraph, dtype: DTypeLike) -> type[GraphModel]:
    if graph.dimension == 2:
        return by_precision(dtype, PlanarGraph, PlanarGraph32)
    return by_precision(dtype, SpatialGraph, SpatialGraph32)


def fill(model: GraphModel, network: Network) -> None:
    graph = network.graph
    model.poses.extend(pose=graph.poses)
    if len(graph.landmarks):
        model.landmarks.extend(position=graph.landmarks)
    hold(model, network.held)
    for name, roots in network.roots.items():
        edges = network.group(name)
        columns = dict(zip(("first", "second"), edges.rows.T, strict=False))
        if graph.dimension == 3 and name in ("landmark_edges", "priors"):
            columns["offset"] = graph.offsets[edges.offset_rows]
        table = getattr(model, name)
        table.extend(measurement=edges.measurements, sqrt_information=roots, **columns)


def hold(model: GraphModel, nodes: Mask) -> None:
    count = len(model.poses)
    model.poses.fix(where=nodes[:count])
    if nodes[count:].any():
        model.landmarks.fix(where=nodes[count:])


def values_of(model: GraphModel) -> Values:
    return Values(np.array(model.poses["pose"]), np.array(model.landmarks["position"]))


def cost_at(model: GraphModel, values: Values) -> float:
    """The cost of `values`, at which the model is left."""
    set_values(model, values)
    return model.calc_cost()


def set_values(model: GraphModel, values: Values) -> None:
    model.poses["pose"] = values.poses
    if len(values.landmarks):
        model.landmarks["position"] = values.landmarks
