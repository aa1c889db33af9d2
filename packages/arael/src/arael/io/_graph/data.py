"""A pose graph as columns of NumPy arrays."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from arael.io import _arrays
from arael.io._arrays import Ids, Upgradable, assign, first, unset
from arael_lm.arrays import Doubles, Indices, Mask
from arael_sym import unit_rows

GraphFormat = Literal["g2o", "toro"]
Space = Literal["SE2", "SE3", "Sim3"]
IDENTITY: dict[Space, tuple[float, ...]] = {
    "SE2": (0, 0, 0),
    "SE3": (0, 0, 0, 0, 0, 0, 1),
    "Sim3": (0, 0, 0, 0, 0, 0, 1, 1),
}
_SPACE_OF_WIDTH = {len(identity): space for space, identity in IDENTITY.items()}
_ASYMMETRY = 1e-6  # the inverse of a covariance is symmetric only up to rounding


class Group(NamedTuple):
    """What the measurements in one field of `PoseGraph` join.

    `shapes` has, for each space that has them, the width of a measurement and of its residual.
    """

    ends: tuple[str, ...]
    shapes: dict[Space, tuple[int, int]]
    has_offset_in_3d: bool = False

    @property
    def joins_peers(self) -> bool:
        """Whether both ends are of one kind, and so must be told apart."""
        return len(self.ends) == 2 and self.ends[0] == self.ends[1]


_POSE: dict[Space, tuple[int, int]] = {"SE2": (3, 3), "SE3": (7, 6)}
_POINT: dict[Space, tuple[int, int]] = {"SE2": (2, 2), "SE3": (3, 3)}
GROUPS = {
    "edges": Group(("poses", "poses"), _POSE | {"Sim3": (8, 7)}),
    "landmark_edges": Group(("poses", "landmarks"), _POINT, True),
    "priors": Group(("poses",), _POSE, True),
    "position_priors": Group(("poses",), _POINT, True),
    "bearing_ranges": Group(("poses", "landmarks"), {"SE2": (2, 2)}),
    "landmark_priors": Group(("landmarks",), _POINT),
    "orientation_priors": Group(("poses",), {"SE3": (4, 3)}),
    "direction_priors": Group(("poses",), {"SE3": (6, 3)}),
    "plane_edges": Group(("poses", "planes"), {"SE3": (4, 3)}),
    "normal_priors": Group(("planes",), {"SE3": (3, 3)}),
    "distance_priors": Group(("planes",), {"SE3": (1, 1)}),
    "identical_planes": Group(("planes", "planes"), {"SE3": (4, 4)}),
    "parallel_planes": Group(("planes", "planes"), {"SE3": (3, 3)}),
    "perpendicular_planes": Group(("planes", "planes"), {"SE3": (3, 1)}),
}
# For each kind of vertex, the fields of `PoseGraph` that make up its `Vertices`.
VERTEX_FIELDS = {
    "poses": ("poses", "ids", "fixed", "missing", "pose_lines"),
    "landmarks": (
        "landmarks",
        "landmark_ids",
        "fixed_landmarks",
        "missing_landmarks",
        "landmark_lines",
    ),
    "planes": ("planes", "plane_ids", "fixed_planes", "missing_planes", "plane_lines"),
}


class Vertices(NamedTuple):
    values: Doubles
    ids: Ids
    fixed: Mask
    missing: Mask
    lines: Indices


class Original(NamedTuple):
    """A line in an exporter's own dialect, and the fingerprint of what was read from it."""

    text: str
    fingerprint: bytes = b""


@dataclass(frozen=True, eq=False)
class Edges(Upgradable):
    """m measurements of one kind. The `PoseGraph` that receives them checks and completes them.

    Attributes:
        rows: (m, 2) row numbers, not ids, of the two vertices; (m, 1) for priors.
        measurements: (m, w) poses, points or whatever else the field of `PoseGraph` measures.
        information: (m, k, k) symmetric matrices, or one for all. Default: the identity.
        offset_rows: (m,) rows of `PoseGraph.offsets`, for 3D landmark edges and priors.
            Default: 0.
        lines: (m,) line numbers in the source file, 0 where there is none.
        odometry: (m,) flags: this edge is known to be odometry, and so is never a false closure.
    """

    rows: Indices = field(default_factory=unset)
    measurements: Doubles = field(default_factory=unset)
    information: Doubles = field(default_factory=unset)
    offset_rows: Indices = field(default_factory=unset)
    lines: Indices = field(default_factory=unset)
    odometry: Mask = field(default_factory=unset)

    def __len__(self) -> int:
        return len(self.rows)


@dataclass(frozen=True, eq=False, repr=False)
class PoseGraph(Upgradable):
    """Poses, landmarks and the measurements between them. Only `poses` is required.

    Lists are accepted for arrays. Shapes, row numbers and finiteness are checked (`ValueError`),
    quaternions are normalised, and every optional column is filled in.

    Attributes:
        poses: (n, 3) x, y, heading or (n, 7) x, y, z, qx, qy, qz, qw. An eighth column
            is a scale, and makes them similarities.
        edges: from one pose to another, never the same one.
        ids: (n,) distinct int64, or uint64 if one needs it. Ascending in a graph that was read.
        fixed: (n,) flags: the file holds this pose with FIX.
        missing: (n,) flags: the pose has no value yet (no VERTEX line; the row is the identity).
        landmarks: (l, 2) or (l, 3) points, with `landmark_ids`, `fixed_landmarks` and
            `missing_landmarks` as for poses.
        landmark_edges: a landmark (second row) as seen from a pose (first row).
        priors: absolute measurements of a pose.
        position_priors: absolute measurements of a pose's position.
        offsets: (s, 7) poses of sensors on the robot, named by `offset_ids`; 3D only.
            Default: one identity, if any edge needs it.
        equivalences: (e, 2) rows of poses that TORO's EQUIV pairs. They have no residual.
        other_lines: (line number, text) of comments and records that are only kept.
        pose_lines, landmark_lines: line numbers of the vertices, 0 where there is none.
        format: the format that the graph was read from.
        warnings: what the reader noticed.
        bearing_ranges: the bearing and the range of a landmark from a pose; 2D only.
        landmark_priors: absolute measurements of a landmark.
        orientation_priors: absolute measurements of a pose's quaternion; 3D only.
        direction_priors: a direction in the world, then as measured from a pose; 3D only.
        planes: (k, 4) coefficients a, b, c, d of `ax + by + cz + d = 0`, with `plane_ids`,
            `fixed_planes`, `missing_planes` and `plane_lines` as for poses; 3D only.
        plane_edges: a plane (second row) as seen from a pose (first row).
        normal_priors, distance_priors: absolute measurements of a plane's unit normal, and of
            its distance `-d` from the origin.
        identical_planes, parallel_planes: the second plane's coefficients, or its normal, less
            those of the first. The measurement is usually zero.
        perpendicular_planes: two planes at a right angle. The (m, 3) measurements are only kept.
        expmap: whether 3D `edges` have the residual of g2o's EDGE_SE3:EXPMAP.
        ignored: the number of lines, by tag, that may be measurements but are not in the graph.
        originals: by line number, the records in an exporter's dialect, for writing them back.
    """

    poses: Doubles
    edges: Edges = field(default_factory=Edges)
    ids: Ids = field(default_factory=unset)
    fixed: Mask = field(default_factory=unset)
    missing: Mask = field(default_factory=unset)
    landmarks: Doubles = field(default_factory=unset)
    landmark_edges: Edges = field(default_factory=Edges)
    landmark_ids: Ids = field(default_factory=unset)
    fixed_landmarks: Mask = field(default_factory=unset)
    missing_landmarks: Mask = field(default_factory=unset)
    priors: Edges = field(default_factory=Edges)
    position_priors: Edges = field(default_factory=Edges)
    offsets: Doubles = field(default_factory=unset)
    offset_ids: Ids = field(default_factory=unset)
    equivalences: Indices = field(default_factory=unset)
    other_lines: tuple[tuple[int, str], ...] = ()
    pose_lines: Indices = field(default_factory=unset)
    landmark_lines: Indices = field(default_factory=unset)
    format: GraphFormat = "g2o"
    warnings: tuple[str, ...] = ()
    _: KW_ONLY
    bearing_ranges: Edges = field(default_factory=Edges)
    landmark_priors: Edges = field(default_factory=Edges)
    orientation_priors: Edges = field(default_factory=Edges)
    direction_priors: Edges = field(default_factory=Edges)
    planes: Doubles = field(default_factory=unset)
    plane_ids: Ids = field(default_factory=unset)
    fixed_planes: Mask = field(default_factory=unset)
    missing_planes: Mask = field(default_factory=unset)
    plane_lines: Indices = field(default_factory=unset)
    plane_edges: Edges = field(default_factory=Edges)
    normal_priors: Edges = field(default_factory=Edges)
    distance_priors: Edges = field(default_factory=Edges)
    identical_planes: Edges = field(default_factory=Edges)
    parallel_planes: Edges = field(default_factory=Edges)
    perpendicular_planes: Edges = field(default_factory=Edges)
    expmap: bool = False
    ignored: Mapping[str, int] = field(default_factory=dict)
    originals: Mapping[int, Original] = field(default_factory=dict)

    def __post_init__(self) -> None:
        shape = np.shape(self.poses)
        if len(shape) != 2 or shape[0] == 0 or shape[1] not in _SPACE_OF_WIDTH:
            expected = "(n, 3), (n, 7) or (n, 8) with n > 0"
            raise ValueError(f"poses has shape {shape}; expected {expected}")
        self._check_vertices(shape[1])
        if self.space != "SE3" and (self.expmap or len(self.planes)):
            raise ValueError("planes and expmap need poses of shape (n, 7); leave them out")
        self._check_offsets()
        assign(self, **{name: self._checked_edges(name) for name in GROUPS})
        pairs = self._checked_rows("equivalences", self.equivalences, ("poses", "poses"))
        assign(self, equivalences=pairs)

    @property
    def dimension(self) -> int:
        """2 or 3."""
        return 2 if self.poses.shape[1] == 3 else 3

    @property
    def space(self) -> Space:
        """The group that the poses belong to: "SE2", "SE3" or "Sim3"."""
        return _SPACE_OF_WIDTH[self.poses.shape[1]]

    def with_values(
        self, poses: ArrayLike, landmarks: ArrayLike | None = None, planes: ArrayLike | None = None
    ) -> "PoseGraph":
        """A copy with new values, such as a solution. What is given is no longer missing."""
        fields: dict[str, Any] = {}
        for name, given in zip(VERTEX_FIELDS, (poses, landmarks, planes), strict=True):
            if given is not None:
                old = vertices(self, name)
                values = _values(name, given, *old.values.shape)
                new = old._replace(values=values, missing=np.zeros_like(old.missing))
                fields |= vertex_fields(name, new)
        return _arrays.changed(self, **fields)

    def __repr__(self) -> str:
        counts = {name: len(getattr(self, name)) for name in (*VERTEX_FIELDS, *GROUPS)}
        present = ", ".join(f"{count} {name}" for name, count in counts.items() if count)
        return f"<PoseGraph {'Sim3' if self.space == 'Sim3' else f'{self.dimension}D'}: {present}>"

    def _check_vertices(self, pose_width: int) -> None:
        widths = {"poses": pose_width, "landmarks": min(pose_width - 1, 3), "planes": 4}
        next_id = 0
        for name, (_, ids, fixed, missing, lines) in VERTEX_FIELDS.items():
            given = vertices(self, name)
            values = _values(name, given.values, None, widths[name])
            checked = Vertices(
                values,
                _ids(ids, given.ids, len(values), next_id),
                _arrays.mask(fixed, given.fixed, len(values)),
                _arrays.mask(missing, given.missing, len(values)),
                _arrays.line_numbers(lines, given.lines, len(values)),
            )
            assign(self, **vertex_fields(name, checked))
            if len(values):
                next_id = max(next_id, int(checked.ids.max()) + 1)

    def _check_offsets(self) -> None:
        offsets = _values("offsets", self.offsets, None, 7)
        if len(offsets) and self.dimension == 2:
            raise ValueError("a 2D graph takes no offsets; apply them to the measurements")
        users = [getattr(self, name) for name, group in GROUPS.items() if group.has_offset_in_3d]
        if self.space == "SE3" and not len(offsets) and any(map(len, users)):
            offsets = np.array([IDENTITY["SE3"]], dtype=np.float64)
        ids = _ids("offset_ids", self.offset_ids, len(offsets), 0)
        assign(self, offsets=offsets, offset_ids=ids)

    def _checked_rows(self, name: str, value: ArrayLike, ends: tuple[str, ...]) -> Indices:
        if len(ends) == 1 and np.ndim(value) == 1:
            value = np.asarray(value)[:, None]
        rows = _arrays.integers(name, value, (None, len(ends)))
        for column, table in zip(rows.T, ends, strict=True):
            _arrays.rows_into(name, column, None, table, len(getattr(self, table)))
        return rows.astype(np.int64, copy=False)

    def _checked_edges(self, name: str) -> Edges:
        edges, group = getattr(self, name), GROUPS[name]
        if not isinstance(edges, Edges):
            raise ValueError(f"{name} is a {type(edges).__name__}; give Edges(rows, measurements)")
        width, size = group.shapes.get(self.space, (0, 0))
        if not any(map(np.size, vars(edges).values())):  # most graphs lack most kinds
            none = np.empty(0, np.int64)
            shapes = (0, width), (0, size, size)
            values, information = map(np.empty, shapes)
            return Edges(
                none.reshape(0, len(group.ends)), values, information, none, none, none > 0
            )
        rows = self._checked_rows(f"{name}.rows", edges.rows, group.ends)
        count = len(rows)
        if group.joins_peers and (loops := rows[:, 0] == rows[:, 1]).any():
            vertex = group.ends[0].removesuffix("s")
            raise ValueError(f"{name}.rows[{first(loops)}] joins a {vertex} to itself; remove it")
        if count and self.space not in group.shapes:
            raise ValueError(f"a graph of {self.space} poses takes no {name}; leave them out")
        offset_rows = np.zeros(count, np.int64)
        if np.any(edges.offset_rows):
            if not group.has_offset_in_3d:
                raise ValueError(f"{name} take no offset_rows; apply them to the measurements")
            offset_rows = _arrays.rows_into(
                f"{name}.offset_rows", edges.offset_rows, count, "offsets", len(self.offsets)
            )
        odometry = edges.odometry if np.any(edges.odometry) else unset()  # whatever its length
        return Edges(
            rows,
            _values(f"{name}.measurements", edges.measurements, count, width),
            _information(f"{name}.information", edges.information, count, size),
            offset_rows,
            _arrays.line_numbers(f"{name}.lines", edges.lines, count),
            _arrays.mask(f"{name}.odometry", odometry, count),
        )


def vertices(graph: PoseGraph, name: str) -> Vertices:
    """The columns of the "poses", the "landmarks" or the "planes"."""
    return Vertices(*(getattr(graph, column) for column in VERTEX_FIELDS[name]))


def vertex_fields(name: str, columns: Vertices) -> dict[str, Any]:
    """The inverse of `vertices`: arguments for `PoseGraph`."""
    return dict(zip(VERTEX_FIELDS[name], columns, strict=True))


def end_ids(graph: PoseGraph, name: str) -> list[Ids]:
    """For each end of the measurements in a field, a column of the vertices' ids."""
    rows = getattr(graph, name).rows
    return [vertices(graph, end).ids[rows[:, [k]]] for k, end in enumerate(GROUPS[name].ends)]


def fingerprints(graph: PoseGraph, name: str) -> list[bytes]:
    """For each measurement in a field, bytes that change whenever its meaning does."""
    edges: Edges = getattr(graph, name)
    ids = [column.astype(np.uint64).view(np.float64) for column in end_ids(graph, name)]
    weights = edges.information.reshape(len(edges), -1)
    return list(map(bytes, np.column_stack([*ids, edges.measurements, weights, edges.offset_rows])))


def _values(name: str, value: ArrayLike, count: int | None, width: int) -> Doubles:
    values = _arrays.floats(name, value, (count, width))
    if name == "planes" and (zero := ~values[:, :3].any(axis=1)).any():
        raise ValueError(f"planes[{first(zero)}] has a zero normal; give a direction")
    if width < 7:
        return values
    if (zero := ~values[:, 3:7].any(axis=1)).any():
        raise ValueError(f"{name}[{first(zero)}] has a zero quaternion; no rotation is 0 0 0 1")
    if (collapsed := values[:, 7:] <= 0).any():
        raise ValueError(f"{name}[{first(collapsed)}] has a scale of 0 or less; no change is 1")
    return np.hstack([values[:, :3], unit_rows(values[:, 3:7]), values[:, 7:]])


def _ids(name: str, value: Ids, count: int, start: int) -> Ids:
    if np.size(value) == 0:
        return _arrays.integers(name, list(range(start, start + count)), (count,))
    ids = _arrays.integers(name, value, (count,))
    ordered = np.sort(ids)
    if (repeated := ordered[1:] == ordered[:-1]).any():
        raise ValueError(f"{name} holds {ordered[first(repeated)]} twice; ids must be distinct")
    return ids


def _information(name: str, value: Doubles, count: int, size: int) -> Doubles:
    if np.size(value) == 0:
        value = np.eye(size)
    if np.shape(value) == (size, size):
        value = np.tile(value, (count, 1, 1))
    matrices = _arrays.floats(name, value, (count, size, size))
    mirrored = matrices.transpose(0, 2, 1)
    if np.array_equal(matrices, mirrored):
        return matrices
    scale = np.abs(matrices).max(axis=(1, 2), keepdims=True)
    if (skew := np.abs(matrices - mirrored) > _ASYMMETRY * scale).any():
        raise ValueError(f"{name}[{first(skew)}] is not symmetric; fill in both triangles")
    return matrices / 2 + mirrored / 2
