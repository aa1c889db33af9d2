"""`with_gtsam.py FILE SOLUTION 2d|3d|bal METHOD SOLVER ORDERING TOLERANCE`: solve with GTSAM."""

import json
import sys
from time import perf_counter
from typing import Any

import gtsam
import numpy as np

OPTIMIZERS = {
    "gauss-newton": (gtsam.GaussNewtonOptimizer, gtsam.GaussNewtonParams),
    "lm": (gtsam.LevenbergMarquardtOptimizer, gtsam.LevenbergMarquardtParams.CeresDefaults),
    "schur": (
        gtsam.SfmLevenbergMarquardtOptimizer,
        gtsam.SfmLevenbergMarquardtParams.ceresDefaults,
    ),
}


def main(
    path: str, solution: str, kind: str, method: str, solver: str, ordering: str, tolerance: str
) -> None:
    optimizer_type, defaults = OPTIMIZERS[method]
    settings: Any = defaults()
    settings.setLinearSolverType(solver)
    settings.setOrderingType(ordering)
    settings.setRelativeErrorTol(float(tolerance))
    settings.setAbsoluteErrorTol(0)
    settings.setMaxIterations(200)
    if method == "schur":
        settings.setEliminationMode(gtsam.SfmEliminationMode.Schur)
    if kind == "bal":
        scene = gtsam.SfmData.FromBalFile(path)
        graph, start = scene.generalSfmFactors(), gtsam.initialCamerasAndPointsEstimate(scene)
    else:
        graph, start = gtsam.readG2o(path, kind == "3d")
        hold_first_pose(graph, start, kind)
        if method == "lm":
            settings.setlambdaInitial(1e-12)

    started = perf_counter()
    optimizer = optimizer_type(graph, start, settings)
    values = optimizer.optimize()
    seconds = perf_counter() - started

    if kind == "bal":
        bal_values(values, scene.numberCameras()).tofile(solution)
    else:
        gtsam.writeG2o(graph, values, f"{solution}.g2o")  # too few digits to score
        pose_values(values, kind).tofile(solution)
    print(json.dumps({"seconds": seconds, "iterations": optimizer.iterations()}))


def hold_first_pose(graph: Any, start: Any, kind: str) -> None:
    first = min(start.keys())
    if kind == "3d":
        graph.addPriorPose3(first, start.atPose3(first), gtsam.noiseModel.Isotropic.Sigma(6, 1e-4))
    else:
        graph.addPriorPose2(first, start.atPose2(first), gtsam.noiseModel.Isotropic.Sigma(3, 1e-4))


def pose_values(values: Any, kind: str) -> Any:
    if kind == "2d":
        return gtsam.utilities.extractPose2(values)
    poses = map(values.atPose3, sorted(values.keys()))
    return np.array([[*p.translation(), *p.rotation().toQuaternion().coeffs()] for p in poses])


def bal_values(values: Any, camera_count: int) -> Any:
    """GTSAM's cameras look along +z and map to the world; BAL's look along -z and map from it."""
    half_turn = gtsam.Pose3(gtsam.Rot3.Rx(np.pi), np.zeros(3))
    parts = []
    for camera in map(values.atPinholeCameraCal3Bundler, range(camera_count)):
        pose, lens = camera.pose().compose(half_turn).inverse(), camera.calibration()
        rotation = gtsam.Rot3.Logmap(pose.rotation())
        parts += [rotation, pose.translation(), [lens.fx(), lens.k1(), lens.k2()]]
    return np.concatenate([*parts, gtsam.utilities.extractPoint3(values).ravel()])


if __name__ == "__main__":
    main(*sys.argv[1:])
