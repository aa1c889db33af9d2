"""Ready-made problems: pose graphs and bundle adjustment, on the data of `arael.io`."""

from ._bundle import bundle_config, bundle_model, solve_bundle
from ._gnc import Gnc
from ._graph_models import pose_graph_model
from ._pose_graph import pose_graph_config, solve_pose_graph
from ._solution import Solution

__all__ = [
    "Gnc",
    "Solution",
    "bundle_config",
    "bundle_model",
    "pose_graph_config",
    "pose_graph_model",
    "solve_bundle",
    "solve_pose_graph",
]
