"""Ready-made problems: pose graphs and bundle adjustment, on the data of `arael.io`."""

import sys

from ._bundle.solve import bundle_config, bundle_model, solve_bundle
from ._pose_graph import gnc as _gnc
from ._pose_graph import models as _models
from ._pose_graph.gnc import Gnc
from ._pose_graph.models import pose_graph_model
from ._pose_graph.solve import pose_graph_config, solve_pose_graph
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

# The modules that pickles of version 0.1 name.
sys.modules.update(
    {f"{__name__}._gnc": _gnc, f"{__name__}._planar": _models, f"{__name__}._spatial": _models}
)
