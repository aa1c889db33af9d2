"""The model of a pose graph: a table for each kind of vertex and of measurement."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

import arael as ar
from arael.io import PoseGraph
from arael.io._graph.data import GROUPS, Space
from arael.problems._classes import (
    DynamicRoot,
    Mat,
    Param,
    Ref,
    Vec,
    is_single,
    item_class,
    root_class,
)
from arael_lm.arrays import Doubles
from arael_sym import Sim3

from .network import Network
from .residuals import RESIDUALS, expmap_edge

GraphModel = DynamicRoot

_CLASS_NAMES: dict[tuple[Space, bool], str] = {  # by the graph's `space` and `expmap`
    ("SE2", False): "PlanarGraph",
    ("SE3", False): "SpatialGraph",
    ("SE3", True): "ExpmapGraph",
    ("Sim3", False): "SimilarityGraph",
}
_VERTICES: dict[Space, dict[str, dict[str, Any]]] = {
    "SE2": {"poses": {"pose": ar.Vec3}, "landmarks": {"position": ar.Vec2}},
    "SE3": {
        "poses": {"pose": ar.SE3},
        "landmarks": {"position": ar.Vec3},
        "planes": {"normal": ar.UnitVec3, "distance": float},
    },
    "Sim3": {"poses": {"pose": Sim3}},
}
_ENDS = ("first", "second")
_USING_OFFSETS = (
    "landmark_edges",
    "priors",
)  # in 3D; as in g2o, a position prior has no use for its


class Values(NamedTuple):
    poses: Doubles
    landmarks: Doubles
    planes: Doubles

    @classmethod
    def given_by(cls, graph: PoseGraph) -> "Values":
        return cls(graph.poses, graph.landmarks, graph.planes)


def pose_graph_model(graph: PoseGraph, *, dtype: DTypeLike = "float64") -> GraphModel:
    """The model of `graph` at the graph's own values, with its gauge held as a solve holds it.

    Its tables are `poses` (field `pose`), `landmarks` (field `position`), `planes` (fields `normal`
    and `distance`), and one for each kind of measurement, such as `edges` and `priors`. Each is in
    the order of the graph's, and a measurement's table is also the label of its constraint.
    """
    network = Network(graph)
    model = model_class(graph, dtype)()
    fill(model, network)
    return model


def model_class(graph: PoseGraph, dtype: DTypeLike) -> type[GraphModel]:
    return _model_class(graph.space, graph.expmap, is_single(dtype))


def __getattr__(name: str) -> type[GraphModel]:
    """Pickle asks for the classes by name."""
    for (space, expmap), known in _CLASS_NAMES.items():
        if name in (known, f"{known}32"):
            return _model_class(space, expmap, name != known)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


@cache
def _model_class(space: Space, expmap: bool, single: bool) -> type[GraphModel]:
    tables = {
        table: item_class(_class_name(table), {name: Param[kind] for name, kind in fields.items()})
        for table, fields in _VERTICES[space].items()
    }
    for table, group in GROUPS.items():
        if space in group.shapes:
            width, size = group.shapes[space]
            fields = {end: Ref[tables[kind]] for end, kind in zip(_ENDS, group.ends, strict=False)}
            if space == "SE3" and table in _USING_OFFSETS:
                fields["offset"] = ar.SE3
            is_pose = table in ("edges", "priors")
            fields["measurement"] = _VERTICES[space]["poses"]["pose"] if is_pose else Vec[width]
            fields["sqrt_information"] = Mat[size, size]
            residual = expmap_edge if expmap and table == "edges" else RESIDUALS[table]
            tables[table] = item_class(_class_name(table), fields, **{table: _whitened(residual)})
    name = _CLASS_NAMES[space, expmap] + ("32" if single else "")
    return root_class(name, __name__, tables, single)


def _class_name(table: str) -> str:
    return table.title().replace("_", "").removesuffix("s")


def _whitened(residual: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def constraint(self: Any) -> Any:
        # The root is upper triangular, so the kernel need never read its zeros.
        root, error = self.sqrt_information, residual(self)
        return ar.Vec(root[k][k:].dot(error[k:]) for k in range(len(error)))

    return constraint


def fill(model: GraphModel, network: Network) -> None:
    graph = network.graph
    for table, columns in _columns(Values.given_by(graph)).items():
        getattr(model, table).extend(**columns)
    for table, held in network.by_table(network.held).items():
        if held.any():
            getattr(model, table).fix(where=held)
    for name, roots in network.roots.items():
        edges = network.group(name)
        columns = dict(zip(_ENDS, edges.rows.T, strict=False))
        if graph.space == "SE3" and name in _USING_OFFSETS:
            columns["offset"] = graph.offsets[edges.offset_rows]
        table = getattr(model, name)
        table.extend(measurement=edges.measurements, sqrt_information=roots, **columns)


def values_of(model: GraphModel, graph: PoseGraph) -> Values:
    values = Values.given_by(graph)._replace(poses=np.array(model.poses["pose"]))
    if len(graph.landmarks):
        values = values._replace(landmarks=np.array(model.landmarks["position"]))
    if len(graph.planes):
        planes = np.column_stack([model.planes["normal"], -model.planes["distance"]])
        values = values._replace(planes=planes)
    return values


def cost_at(model: GraphModel, values: Values) -> float:
    """The cost of `values`, at which the model is left."""
    set_values(model, values)
    return model.calc_cost()


def set_values(model: GraphModel, values: Values) -> None:
    for table, columns in _columns(values).items():
        for name, column in columns.items():
            getattr(model, table)[name] = column


def _columns(values: Values) -> dict[str, dict[str, Any]]:
    """The fields of each table of vertices that is not empty."""
    tables = {"poses": {"pose": values.poses}}
    if len(values.landmarks):
        tables["landmarks"] = {"position": values.landmarks}
    if len(values.planes):
        planes = values.planes / np.linalg.norm(values.planes[:, :3], axis=1, keepdims=True)
        tables["planes"] = {"normal": planes[:, :3], "distance": -planes[:, 3]}
    return tables
