"""A pose graph as columns of NumPy arrays."""

from copy import copy
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from arael.io import _arrays
from arael.io._arrays import Ids, assign, first, unset
from arael_lm.arrays import Doubles, Indices, Mask

from .rotations import with_unit_quaternions, zero_quaternions

GraphFormat = Literal["g2o", "toro"]
IDENTITY = {2: (0.0, 0.0, 0.0), 3: (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)}


class Group(NamedTuple):
    """What the edges in one field of `PoseGraph` join and measure."""

    ends: tuple[str, ...]
    measures_pose: bool
    has_offset_in_3d: bool


GROUPS = {
    "edges": Group(("poses", "poses"), True, False),
    "landmark_edges": Group(("poses", "landmarks"), False, True),
    "priors": Group(("poses",), True, True),
    "position_priors": Group(("poses",), False, True),
}


@dataclass(frozen=True, eq=False)
class Edges:
    """m measurements of one kind. The `PoseGraph` that receives them checks and completes them.

    Attributes:
        rows: (m, 2) row numbers, not ids, of the two vertices; (m, 1) for priors.
        measurements: (m, 3) or (m, 7) poses, or (m, 2) or (m, 3) points.
        information: (m, k, k) symmetric matrices, or one for all. Default: the identity.
        offset_rows: (m,) rows of `PoseGraph.offsets`, for 3D landmark edges and priors.
            Default: 0.
        lines: (m,) line numbers in the source file, 0 where there is none.
    """

    rows: Indices = field(default_factory=unset)
    measurements: Doubles = field(default_factory=unset)
    information: Doubles = field(default_factory=unset)
    offset_rows: Indices = field(default_factory=unset)
    lines: Indices = field(default_factory=unset)

    def __len__(self) -> int:
        return len(self.rows)


@dataclass(frozen=True, eq=False, repr=False)
class PoseGraph:
    """Poses, landmarks and the measurements between them. Only `poses` is required.

    Lists are accepted for arrays. Shapes, row numbers and finiteness are checked (`ValueError`),
    quaternions are normalised, and every optional column is filled in.

    Attributes:
        poses: (n, 3) x, y, heading or (n, 7) x, y, z, qx, qy, qz, qw.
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

    def __post_init__(self) -> None:
        shape = np.shape(self.poses)
        if len(shape) != 2 or shape[0] == 0 or shape[1] not in (3, 7):
            raise ValueError(f"poses has shape {shape}; expected (n, 3) or (n, 7) with n > 0")
        self._check_vertices(shape[1])
        self._check_offsets()
        assign(self, **{name: self._checked_edges(name) for name in GROUPS})
        pairs = self._checked_rows("equivalences", self.equivalences, ("poses", "poses"))
        assign(self, equivalences=pairs)

    @property
    def dimension(self) -> int:
        """2 or 3."""
        return 2 if self.poses.shape[1] == 3 else 3

    def with_values(self, poses: ArrayLike, landmarks: ArrayLike | None = None) -> "PoseGraph":
        """A copy with new values, such as a solution. What is given is no longer missing."""
        changed = copy(self)  # the edges have been checked already
        poses = _values("poses", poses, *self.poses.shape)
        assign(changed, poses=poses, missing=np.zeros_like(self.missing))
        if landmarks is not None:
            points = _values("landmarks", landmarks, *self.landmarks.shape)
            assign(changed, landmarks=points, missing_landmarks=np.zeros(len(points), bool))
        return changed

    def __repr__(self) -> str:
        counts = {name: len(getattr(self, name)) for name in ("poses", "landmarks", *GROUPS)}
        present = ", ".join(f"{count} {name}" for name, count in counts.items() if count)
        return f"<PoseGraph {self.dimension}D: {present}>"

    def _check_vertices(self, width: int) -> None:
        assign(self, poses=_values("poses", self.poses, None, width))
        landmarks = _values("landmarks", self.landmarks, None, self.dimension)
        poses, points = len(self.poses), len(landmarks)
        ids = _ids("ids", self.ids, poses, 0)
        assign(
            self,
            ids=ids,
            fixed=_arrays.mask("fixed", self.fixed, poses),
            missing=_arrays.mask("missing", self.missing, poses),
            pose_lines=_arrays.line_numbers("pose_lines", self.pose_lines, poses),
            landmarks=landmarks,
            landmark_ids=_ids("landmark_ids", self.landmark_ids, points, int(ids.max()) + 1),
            fixed_landmarks=_arrays.mask("fixed_landmarks", self.fixed_landmarks, points),
            missing_landmarks=_arrays.mask("missing_landmarks", self.missing_landmarks, points),
            landmark_lines=_arrays.line_numbers("landmark_lines", self.landmark_lines, points),
        )

    def _check_offsets(self) -> None:
        offsets = _values("offsets", self.offsets, None, 7)
        if len(offsets) and self.dimension == 2:
            raise ValueError("a 2D graph takes no offsets; apply them to the measurements")
        users = [getattr(self, name) for name, group in GROUPS.items() if group.has_offset_in_3d]
        if self.dimension == 3 and not len(offsets) and any(map(len, users)):
            offsets = np.array([IDENTITY[3]])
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
        rows = self._checked_rows(f"{name}.rows", edges.rows, group.ends)
        count = len(rows)
        if name == "edges" and (loops := rows[:, 0] == rows[:, 1]).any():
            raise ValueError(f"edges.rows[{first(loops)}] joins a pose to itself; remove it")
        width = self.poses.shape[1] if group.measures_pose else self.dimension
        offset_rows = np.zeros(count, np.int64)
        if np.any(edges.offset_rows):
            if not group.has_offset_in_3d:
                raise ValueError(f"{name} take no offset_rows; apply them to the measurements")
            offset_rows = _arrays.rows_into(
                f"{name}.offset_rows", edges.offset_rows, count, "offsets", len(self.offsets)
            )
        return Edges(
            rows,
            _values(f"{name}.measurements", edges.measurements, count, width),
            _information(f"{name}.information", edges.information, count, min(width, 6)),
            offset_rows,
            _arrays.line_numbers(f"{name}.lines", edges.lines, count),
        )


def _values(name: str, value: ArrayLike, count: int | None, width: int) -> Doubles:
    values = _arrays.floats(name, value, (count, width))
    if width != 7:
        return values
    if (zero := zero_quaternions(values)).any():
        raise ValueError(f"{name}[{first(zero)}] has a zero quaternion; no rotation is 0 0 0 1")
    return with_unit_quaternions(values)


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
    # The inverse of a covariance is symmetric only up to rounding.
    scale = np.abs(matrices).max(axis=(1, 2), keepdims=True)
    if (skew := np.abs(matrices - mirrored) > 1e-6 * scale).any():
        raise ValueError(f"{name}[{first(skew)}] is not symmetric; fill in both triangles")
    return matrices / 2 + mirrored / 2
