"""Files in and out: pose graphs, bundle adjustment problems and tables, as NumPy arrays."""

from ._errors import FileFormatError
from ._graph import Edges, PoseGraph
from ._graph_reader import read_pose_graph
from ._graph_writer import pose_graph_format, write_pose_graph, write_tum
from ._information import sqrt_information
from ._output import atomic_write, check_writable

__all__ = [
    "Edges",
    "FileFormatError",
    "PoseGraph",
    "atomic_write",
    "check_writable",
    "pose_graph_format",
    "read_pose_graph",
    "sqrt_information",
    "write_pose_graph",
    "write_tum",
]
