"""SLAM in which half the camera sightings are wrong: graduated passes, then uncertainty.

The model is explained in docs/slam.md. It opts in to `ar.saturate`, which is the subject of US
patent 12,346,118.
"""

import numpy as np

import arael as ar
from arael import demos

drive = demos.slam_problem(poses=20, landmarks=80)
slam = drive.model

# At first the cameras only whisper, so GPS and odometry settle the poses. The trace of each pass
# shows what a healthy solve looks like: large gains, then small ones, and few retries.
config = ar.LmConfig(abs_precision=np.inf, verbose=True)
passes = ar.graduated(slam, "bearing_weight", [0.01, 0.1, 1], config)
print(passes[-1])
print(slam.calc_cost_table())

# GPS places the whole map only roughly. That share of the doubt cancels between neighbours.
covariance = slam.covariance()
landmark = slam.landmarks[0]
pose = slam.poses[np.linalg.norm(slam.poses["pos"] - landmark.pos, axis=1).argmin()]
in_world = ar.ellipsoid(covariance.marginal(landmark)).semi_axes
from_pose = ar.ellipsoid(covariance.relative(landmark, pose, "pos")).semi_axes
print("sigmas of one landmark in the world (m):", in_world.round(3))
print("              from the nearest pose (m):", from_pose.round(3))

errors = drive.landmark_errors()
print(f"median landmark error: {np.median(errors.relative):.2%} of the distance")
