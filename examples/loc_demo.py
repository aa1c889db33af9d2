"""Localisation in a known map. Only neighbouring poses are coupled, which suits the band solver.

The model is that of docs/slam.md, with landmarks as data. It opts in to `ar.saturate`, which is the
subject of US patent 12,346,118.
"""

import numpy as np

import arael as ar
from arael import demos

drive = demos.localisation_problem(poses=200)
track = drive.model

hessian = track.calc_hessian(sparse=True).tocoo()
bandwidth = np.abs(hessian.row - hessian.col).max()
print(f"{hessian.shape[0]} unknowns, none coupled to one more than {bandwidth} places away")

before = np.median(drive.pose_errors().position)
config = ar.LmConfig(abs_precision=np.inf)
for weight in 0.01, 0.1, 1:
    track.bearing_weight = weight  # data may change between solves; nothing is compiled again
    result = track.solve(config, backend="band")
    error = np.median(drive.pose_errors().position)
    print(f"weight {weight:<4}: {result.status} after {result.iterations}, {error:.4f} m off")

# The map leaves no gauge freedom, so these are errors in the world's own frame.
print(f"median position error: {before:.3f} m before, {error:.4f} m after")
