"""Files in and out: pose graphs, bundles, COLMAP models and tables, as NumPy arrays."""

from ._bundle.bal import read_bal, write_bal
from ._bundle.bundler import read_bundler, write_bundler
from ._bundle.data import BundleProblem
from ._colmap.data import Reconstruction
from ._colmap.folder import read_colmap, write_colmap
from ._detect import read
from ._errors import FileFormatError
from ._graph.data import Edges, PoseGraph
from ._graph.information import sqrt_information
from ._graph.reader import read_pose_graph
from ._graph.writer import pose_graph_format, write_pose_graph, write_tum
from ._ply import write_ply
from ._table.data import DataTable
from ._table.reader import read_table
from ._text.output import atomic_write, check_writable

__all__ = [
    "BundleProblem",
    "DataTable",
    "Edges",
    "FileFormatError",
    "PoseGraph",
    "Reconstruction",
    "atomic_write",
    "check_writable",
    "pose_graph_format",
    "read",
    "read_bal",
    "read_bundler",
    "read_colmap",
    "read_pose_graph",
    "read_table",
    "sqrt_information",
    "write_bal",
    "write_bundler",
    "write_colmap",
    "write_ply",
    "write_pose_graph",
    "write_tum",
]
