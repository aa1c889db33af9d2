"""Bundle adjustment with the camera of "Bundle Adjustment in the Large"."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

import arael as ar
from arael.io import BundleProblem
from arael.problems._passes import Callback, Passes, by_precision
from arael.problems._rotations import quaternions_from_vectors, vectors_from_quaternions
from arael.problems._solution import Solution


@ar.model
class Camera:
    pose: ar.Param[ar.SE3]  # from the world to the camera
    focal: ar.Param[float]
    distortion: ar.Param[ar.Vec2]


@ar.model
class Point:
    position: ar.Param[ar.Vec3]


@ar.model
class Observation:
    camera: ar.Ref[Camera]
    point: ar.Ref[Point]
    pixel: ar.Vec2

    @ar.constraint
    def observations(self) -> Any:
        camera = self.camera
        local = camera.pose * self.point.position
        ray = local[:2] * (-1 / local.z)
        r2, (k1, k2) = ray.squared_norm(), camera.distortion
        return camera.focal * (1 + r2 * (k1 + r2 * k2)) * ray - self.pixel


@ar.model(root=True)
class Bundle(ar.Root):
    cameras: ar.Table[Camera]
    points: ar.Table[Point]
    observations: ar.Table[Observation]


@ar.model(root=True, dtype="float32")
class Bundle32(Bundle):
    pass


class _Brisk(ar.lm.Nielsen):
    """Lowers lambda after middling steps too. Points that drift off to infinity keep the gain ratio
    near a half, where Nielsen's schedule stands still and those points crawl."""

    def after_success(self, lam: float, gain_ratio: float) -> float:
        usual = super().after_success(lam, gain_ratio)
        return min(usual, 0.6 * lam) if gain_ratio > 0.3 else usual


def bundle_config(**overrides: Any) -> ar.LmConfig:
    """The configuration that `solve_bundle` uses by default, with any field overridden."""
    # Nothing is held, so the scene may move, turn and scale: damping absorbs that freedom.
    preset = ar.LmConfig.well_initialised(
        initial_lambda=1e-4,
        damping=_Brisk(min_gain_ratio=1e-3),
        rel_precision=1e-5,
        check_rank=False,
    )
    return replace(preset, **overrides)


def bundle_model(problem: BundleProblem, *, dtype: DTypeLike = "float64") -> Bundle:
    """The model of `problem` at its own values. Only what is in no observation is held.

    Its tables are `cameras` (fields `pose`, `focal` and `distortion`), `points` (field `position`)
    and `observations`, which is also the label of the constraint.
    """
    model = by_precision(dtype, Bundle, Bundle32)()
    _fill(model, problem)
    return model


def solve_bundle(
    problem: BundleProblem,
    *,
    loss: ar.Loss | None = None,
    config: ar.LmConfig | None = None,
    backend: str | ar.lm.LmSolver = "auto",
    threads: int = 1,
    dtype: DTypeLike = "float64",
    callback: Callback | None = None,
) -> Solution[BundleProblem]:
    """Refine all cameras and points from their given values. `problem` is left unchanged.

    The scale of `loss` is in pixels. The other arguments are those of `solve_pose_graph`.
    """
    if not (loss is None or isinstance(loss, ar.Loss)):
        raise ValueError(f"loss must be None or a loss such as Huber(1.0), got {loss!r}")
    passes = Passes(bundle_config() if config is None else config, backend, threads, callback)
    model = passes.new(by_precision(dtype, Bundle, Bundle32))
    unseen = _fill(model, problem)
    if loss is not None:
        with passes.timing("compile"):
            model.set_loss("observations", loss)
    result = passes.run(model)
    poses, focal, distortion = (model.cameras[name] for name in ("pose", "focal", "distortion"))
    rotations = vectors_from_quaternions(poses[:, 3:])
    solved = replace(
        problem,
        cameras=np.column_stack([rotations, poses[:, :3], focal, distortion]),
        points=np.array(model.points["position"]),
    )
    notes = [f"cameras and points in no observation stay where they are: {unseen}"] * bool(unseen)
    warnings = [*problem.warnings, *notes, *result.warnings]
    return passes.solution(solved, result, result.start_cost, warnings)


def _fill(model: Bundle, problem: BundleProblem) -> int:
    """Returns the number of cameras and points that are in no observation."""
    if not isinstance(problem, BundleProblem):
        raise TypeError(
            f"expected a BundleProblem, got {type(problem).__name__}; "
            "read a file with arael.io.read_bal"
        )
    cameras = problem.cameras
    poses = np.hstack([cameras[:, 3:6], quaternions_from_vectors(cameras[:, :3])])
    model.cameras.extend(pose=poses, focal=cameras[:, 6], distortion=cameras[:, 7:])
    model.points.extend(position=problem.points)
    model.observations.extend(
        camera=problem.camera_rows, point=problem.point_rows, pixel=problem.pixels
    )
    idle_cameras = np.bincount(problem.camera_rows, minlength=len(cameras)) == 0
    idle_points = np.bincount(problem.point_rows, minlength=len(problem.points)) == 0
    model.cameras.fix(where=idle_cameras)
    model.points.fix(where=idle_points)
    return int(idle_cameras.sum() + idle_points.sum())
