"""The records of pose graph files, by the program that writes them."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from arael_lm.arrays import Doubles, Indices

from . import codings
from .data import GROUPS, GraphFormat, PoseGraph, Space

Entries = tuple[tuple[int, ...], tuple[int, ...]]  # rows, and columns
G2O_ORDER: Entries = ((0, 0, 0, 1, 1, 2), (0, 1, 2, 1, 2, 2))
TORO_ORDER: Entries = ((0, 0, 1, 2, 0, 1), (0, 1, 1, 2, 2, 2))


@dataclass(frozen=True)
class Tag:
    """A line is: name, ids, `width` numbers, and entries of a symmetric `size` x `size` matrix.

    Attributes:
        field: of `PoseGraph`, or of the reader's own tables "switches" and "planar_offsets".
        entries: those that the line lists; by default the upper triangle, row by row.
        parameter: the table in which an id after those of the vertices is looked up.
        tail: the default for further numbers, which mean nothing to a solve and are only kept.
        dialect: the line is remembered, so that the output spells it as the input did.
    """

    name: str
    field: str
    space: Space
    width: int
    size: int = 0
    coding: codings.Coding = codings.PLAIN
    format: GraphFormat = "g2o"
    entries: Entries | None = None
    parameter: Literal["offsets", "planar_offsets", "switches"] | None = None
    tail: str = ""
    dialect: bool = False

    @property
    def id_count(self) -> int:
        return len(GROUPS[self.field].ends) + bool(self.parameter) if self.size else 1

    @property
    def number_count(self) -> int:
        return self.width + len(self._entries()[0])

    @property
    def word_count(self) -> int:
        return 1 + self.id_count + self.number_count

    def matrices(self, numbers: Doubles) -> Doubles:
        """The matrix of each row of numbers, as it is written."""
        matrices = np.zeros((len(numbers), self.size, self.size))
        i, j = self._entries()
        matrices[:, i, j] = matrices[:, j, i] = numbers[:, self.width :]
        return matrices

    def unpack(self, numbers: Doubles) -> tuple[Doubles, Doubles]:
        """The values and the information matrices that rows of numbers stand for."""
        with np.errstate(all="ignore"):
            values, matrices = self.coding.decode(numbers[:, : self.width], self.matrices(numbers))
        return np.ascontiguousarray(values), matrices

    def pack(self, values: Doubles, information: Doubles | None = None) -> Doubles:
        """The inverse of `unpack`."""
        assert self.coding.encode
        if information is None:
            information = np.empty((len(values), 0, 0))
        with np.errstate(all="ignore"):
            values, matrices = self.coding.encode(values, information)
        i, j = self._entries()
        return np.hstack([values, matrices[:, i, j]])

    def _entries(self) -> tuple[Indices, ...]:
        return tuple(np.array(self.entries or np.triu_indices(self.size), dtype=np.int64))


_Toro = partial(Tag, format="toro")
_Dialect = partial(Tag, dialect=True)
_Isam = partial(Tag, format="toro", dialect=True)

EXPMAP_POSE = _Dialect("VERTEX_SE3:EXPMAP", "poses", "SE3", 7)
EXPMAP_EDGE = _Dialect("EDGE_SE3:EXPMAP", "edges", "SE3", 7, 6, codings.ROTATION_FIRST)

# Of two tags with one meaning, the first is written. Of two with one name, the first is read
# unless only the second has the right number of fields.
_ALL = (
    # g2o
    Tag("VERTEX_SE2", "poses", "SE2", 3),
    Tag("VERTEX_XY", "landmarks", "SE2", 2),
    Tag("EDGE_SE2", "edges", "SE2", 3, 3),
    Tag("EDGE_SE2_XY", "landmark_edges", "SE2", 2, 2),
    Tag("EDGE_PRIOR_SE2", "priors", "SE2", 3, 3),
    Tag("EDGE_PRIOR_SE2_XY", "position_priors", "SE2", 2, 2),
    Tag("EDGE_PRIOR_XY", "landmark_priors", "SE2", 2, 2),
    Tag("VERTEX_SE3:QUAT", "poses", "SE3", 7),
    Tag("VERTEX_TRACKXYZ", "landmarks", "SE3", 3),
    Tag("PARAMS_SE3OFFSET", "offsets", "SE3", 7),
    Tag("EDGE_SE3:QUAT", "edges", "SE3", 7, 6),
    Tag("EDGE_SE3_TRACKXYZ", "landmark_edges", "SE3", 3, 3, parameter="offsets"),
    Tag("EDGE_SE3_PRIOR", "priors", "SE3", 7, 6, parameter="offsets"),
    Tag("EDGE_SE3_XYZ_PRIOR", "position_priors", "SE3", 3, 3, parameter="offsets"),
    _Dialect("EDGE_POINTXYZ_PRIOR", "landmark_priors", "SE3", 3, 3),
    _Dialect("VERTEX_PLANE", "planes", "SE3", 4, tail="0.2 0.2 0.2"),  # a colour
    Tag("PARAMS_SE2OFFSET", "planar_offsets", "SE2", 3),
    _Dialect("EDGE_SE2_POINTXY_OFFSET", "landmark_edges", "SE2", 2, 2, parameter="planar_offsets"),
    # g2o's tutorial
    _Dialect("TUTORIAL_VERTEX_SE2", "poses", "SE2", 3),
    _Dialect("TUTORIAL_VERTEX_POINT_XY", "landmarks", "SE2", 2),
    Tag("TUTORIAL_PARAMS_SE2_OFFSET", "planar_offsets", "SE2", 3),
    _Dialect("TUTORIAL_EDGE_SE2", "edges", "SE2", 3, 3),
    _Dialect(
        "TUTORIAL_EDGE_SE2_POINT_XY", "landmark_edges", "SE2", 2, 2, parameter="planar_offsets"
    ),
    # The types of g2o that ORB-SLAM uses. A vertex ends in a focal length and a principal point.
    EXPMAP_POSE,
    EXPMAP_EDGE,
    _Dialect(
        "VERTEX_SIM3:EXPMAP", "poses", "Sim3", 7, 0, codings.SIMILARITY_LOGARITHM, tail="1 1 0 0"
    ),
    _Dialect("EDGE_SIM3:EXPMAP", "edges", "Sim3", 7, 7, codings.SIMILARITY_LOGARITHM),
    # RTAB-Map, and Vertigo's switchable closures. A switch belongs to any space.
    _Dialect("EDGE_SE3", "edges", "SE3", 7, 6),
    _Dialect("EDGE_SE3", "edges", "SE3", 6, 6, codings.EULER_ANGLES),  # early versions of g2o
    _Dialect("VERTEX_SE3", "poses", "SE3", 7),
    _Dialect("VERTEX_SE3", "poses", "SE3", 6, 0, codings.EULER_ANGLES),
    Tag("VERTEX_SWITCH", "switches", "SE2", 1),
    _Dialect("EDGE_SE2_SWITCHABLE", "edges", "SE2", 3, 3, parameter="switches"),
    _Dialect("EDGE_SE3_SWITCHABLE", "edges", "SE3", 7, 6, parameter="switches"),
    _Dialect("EDGE_SE3:QUAT_SWITCHABLE", "edges", "SE3", 7, 6, parameter="switches"),
    # hdl_graph_slam
    _Dialect("EDGE_SE3_PRIORXYZ", "position_priors", "SE3", 3, 3),
    _Dialect("EDGE_SE3_PRIORXY", "position_priors", "SE3", 2, 2, codings.HORIZONTAL),
    Tag("EDGE_SE3_PRIORQUAT", "orientation_priors", "SE3", 4, 3, codings.SCALAR_FIRST),
    Tag("EDGE_SE3_PRIORVEC", "direction_priors", "SE3", 6, 3),
    Tag("EDGE_SE3_PLANE", "plane_edges", "SE3", 4, 3),
    Tag("EDGE_PLANE_PRIOR_NORMAL", "normal_priors", "SE3", 3, 3),
    Tag("EDGE_PLANE_PRIOR_DISTANCE", "distance_priors", "SE3", 1, 1),
    Tag("EDGE_PLANE_IDENTITY", "identical_planes", "SE3", 4, 4),
    Tag("EDGE_PLANE_PARALLEL", "parallel_planes", "SE3", 3, 3),
    Tag("EDGE_PLANE_PAERPENDICULAR", "perpendicular_planes", "SE3", 3, 1),  # so it is spelt there
    _Dialect("EDGE_PLANE_PERPENDICULAR", "perpendicular_planes", "SE3", 3, 1),
    # TORO
    _Toro("VERTEX2", "poses", "SE2", 3),
    _Toro("EDGE2", "edges", "SE2", 3, 3, entries=TORO_ORDER),
    _Toro("VERTEX", "poses", "SE2", 3),
    _Toro("EDGE", "edges", "SE2", 3, 3, entries=TORO_ORDER),
    _Toro("VERTEX3", "poses", "SE3", 6, 0, codings.EULER_ANGLES),
    _Toro("EDGE3", "edges", "SE3", 6, 6, codings.EULER_ANGLES),
    # The data sets of iSAM and GTSAM, which extend TORO's format
    _Isam("ODOMETRY", "edges", "SE2", 3, 3, codings.COVARIANCE),
    _Isam("LANDMARK", "landmark_edges", "SE2", 2, 2, codings.COVARIANCE),
    _Isam("BR", "bearing_ranges", "SE2", 2, 2, codings.DEVIATIONS, entries=((0, 1), (0, 1))),
    _Dialect("LANDMARK2", "landmark_edges", "SE2", 2, 2),
)
TAGS = {tag.name: [other for other in _ALL if other.name == tag.name] for tag in _ALL}


def tag_for(field: str, graph: PoseGraph, format: GraphFormat) -> Tag | None:
    """The tag with which a field of `graph` is written: one of `format`, if that has any."""
    if graph.expmap and field in ("poses", "edges"):
        return EXPMAP_POSE if field == "poses" else EXPMAP_EDGE
    tags = [t for t in _ALL if (t.field, t.space) == (field, graph.space) and t.coding.encode]
    return min(tags, key=lambda tag: tag.format != format, default=None)
