"""Files in and out: pose graphs, bundle adjustment problems and tables, as NumPy arrays."""

from ._bundle import BundleProblem
from ._bundle_reader import read_bal
from ._bundle_writer import write_bal, write_ply
from ._detect import read
from ._errors import FileFormatError
from ._graph import Edges, PoseGraph
from ._graph_reader import read_pose_graph
from ._graph_writer import pose_graph_format, write_pose_graph, write_tum
from ._information import sqrt_information
from ._output import atomic_write, check_writable
from ._table import DataTable
from ._table_reader import read_table

__all__ = [
    "BundleProblem",
    "DataTable",
    "Edges",
    "FileFormatError",
    "PoseGraph",
    "atomic_write",
    "check_writable",
    "pose_graph_format",
    "read",
    "read_bal",
    "read_pose_graph",
    "read_table",
    "sqrt_information",
    "write_bal",
    "write_ply",
    "write_pose_graph",
    "write_tum",
]
