"""The records of g2o and TORO files, and how their numbers map to arrays."""

from dataclasses import dataclass

import numpy as np

from arael_lm.arrays import Doubles, Indices

from .data import GROUPS, GraphFormat
from .rotations import euler_from_quaternions, quaternions_from_euler

# Small Euler angles are twice the vector part of the quaternion.
_EULER_PER_RESIDUAL = np.array([1.0, 1.0, 1.0, 2.0, 2.0, 2.0])
_EULER_WEIGHTS = np.outer(_EULER_PER_RESIDUAL, _EULER_PER_RESIDUAL)
_TORO_2D_ORDER = np.array([[0, 0, 1, 2, 0, 1], [0, 1, 1, 2, 2, 2]])


@dataclass(frozen=True)
class Tag:
    """A line is: name, ids, `width` numbers, and a triangle of a `size` x `size` matrix."""

    name: str
    field: str
    dimension: int
    width: int
    size: int = 0
    format: GraphFormat = "g2o"

    @property
    def has_offset(self) -> bool:
        return self.dimension == 3 and self.size > 0 and GROUPS[self.field].has_offset_in_3d

    @property
    def id_count(self) -> int:
        return len(GROUPS[self.field].ends) + self.has_offset if self.size else 1

    @property
    def number_count(self) -> int:
        return self.width + self.size * (self.size + 1) // 2

    def unpack(self, numbers: Doubles) -> tuple[Doubles, Doubles]:
        """The values and the full information matrices that rows of numbers stand for."""
        position = np.empty((self.size, self.size), dtype=np.int64)
        i, j = self._triangle()
        position[i, j] = position[j, i] = np.arange(self.width, self.number_count)
        values, information = numbers[:, : self.width], numbers.take(position, axis=1)
        if self._uses_euler_angles:
            values = np.hstack([values[:, :3], quaternions_from_euler(values[:, 3:])])
            with np.errstate(over="ignore"):
                information = information * _EULER_WEIGHTS if self.size else information
        return np.ascontiguousarray(values), information

    def pack(self, values: Doubles, information: Doubles | None = None) -> Doubles:
        """The inverse of `unpack`."""
        if self._uses_euler_angles:
            values = np.hstack([values[:, :3], euler_from_quaternions(values[:, 3:])])
        if information is None:
            return values
        if self._uses_euler_angles:
            information = information / _EULER_WEIGHTS
        i, j = self._triangle()
        return np.hstack([values, information[:, i, j]])

    @property
    def _uses_euler_angles(self) -> bool:
        return self.width == 6

    def _triangle(self) -> Indices:
        if self.format == "toro" and self.size == 3:
            return _TORO_2D_ORDER
        return np.array(np.triu_indices(self.size))


# Of two tags with one meaning, the first is written.
TAGS = {
    tag.name: tag
    for tag in (
        Tag("VERTEX_SE2", "poses", 2, 3),
        Tag("VERTEX_XY", "landmarks", 2, 2),
        Tag("EDGE_SE2", "edges", 2, 3, 3),
        Tag("EDGE_SE2_XY", "landmark_edges", 2, 2, 2),
        Tag("EDGE_PRIOR_SE2", "priors", 2, 3, 3),
        Tag("EDGE_PRIOR_SE2_XY", "position_priors", 2, 2, 2),
        Tag("VERTEX_SE3:QUAT", "poses", 3, 7),
        Tag("VERTEX_TRACKXYZ", "landmarks", 3, 3),
        Tag("PARAMS_SE3OFFSET", "offsets", 3, 7),
        Tag("EDGE_SE3:QUAT", "edges", 3, 7, 6),
        Tag("EDGE_SE3_TRACKXYZ", "landmark_edges", 3, 3, 3),
        Tag("EDGE_SE3_PRIOR", "priors", 3, 7, 6),
        Tag("EDGE_SE3_XYZ_PRIOR", "position_priors", 3, 3, 3),
        Tag("VERTEX2", "poses", 2, 3, format="toro"),
        Tag("EDGE2", "edges", 2, 3, 3, format="toro"),
        Tag("VERTEX", "poses", 2, 3, format="toro"),
        Tag("EDGE", "edges", 2, 3, 3, format="toro"),
        Tag("VERTEX3", "poses", 3, 6, format="toro"),
        Tag("EDGE3", "edges", 3, 6, 6, format="toro"),
    )
}


def tag_for(field: str, dimension: int, format: GraphFormat) -> Tag | None:
    """The tag that `format` has for a field of `PoseGraph`, if any."""
    wanted = (field, dimension, format)
    return next((t for t in TAGS.values() if (t.field, t.dimension, t.format) == wanted), None)
