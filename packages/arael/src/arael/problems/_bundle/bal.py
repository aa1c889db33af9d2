"""Bundle adjustment with the camera of Bundler and of "Bundle Adjustment in the Large"."""

from dataclasses import replace
from typing import Any

import numpy as np

import arael as ar
from arael.io import BundleProblem
from arael.problems._passes import Passes
from arael.problems._solution import Solution
from arael_lm.arrays import Doubles, Indices, Mask

from .robust import minimise_robustly
from .scene import FromWorld, Point, Refined, Units, named_points, with_runaways

_GROSS = 0.01  # the share of the whole cost from which one point bends the scene
_SAMPLE = 2000  # about so many observations tell how rough a start is


@ar.model
class Camera(ar.Item):
    pose: ar.Param[FromWorld]
    focal: ar.Param[float]
    distortion: ar.Param[ar.Vec2]


@ar.model
class Observation(ar.Item):
    camera: ar.Ref[Camera]
    point: ar.Ref[Point]
    pixel: ar.Vec2

    @ar.constraint
    def observations(self) -> Any:
        camera: Any = self.camera
        local = camera.pose * self.point.position
        ray = local[:2] * (-1 / local.z)
        r2, (k1, k2) = ray.squared_norm(), camera.distortion
        return camera.focal * (1 + r2 * (k1 + r2 * k2)) * ray - self.pixel


@ar.model
class Bundle(ar.Root):
    cameras: ar.Table[Camera] = ar.field()
    points: ar.Table[Point] = ar.field()
    observations: ar.Table[Observation] = ar.field()


@ar.model(dtype="float32")
class Bundle32(Bundle):
    pass


def bal_model(problem: BundleProblem, refined: Refined, single: bool) -> Bundle:
    model = Bundle32() if single else Bundle()
    _fill(model, problem, refined, _poses(problem), problem.points)
    return model


def solve_bal(
    problem: BundleProblem, refined: Refined, single: bool, loss: ar.Loss | None, passes: Passes
) -> Solution[BundleProblem]:
    poses = _poses(problem)
    units = Units.of(problem.points, poses)
    start = units.local_poses(poses), units.local_points(problem.points)
    model = passes.new(Bundle32 if single else Bundle)
    idle_cameras, idle_points = _fill(model, problem, refined, *start)
    if loss is None:
        result = passes.run(model)
    else:
        count = len(problem.pixels)
        sample = np.arange(0, count, 1 + count // _SAMPLE)
        errors = np.sqrt(_squared_errors(model, problem, sample))
        result = minimise_robustly(model, passes, loss, errors)

    poses, points = units.world_poses(model.cameras["pose"]), model.points["position"]
    intrinsics = model.cameras["focal"], model.cameras["distortion"]
    cameras = np.column_stack([ar.Quat.log(poses[:, 3:]), poses[:, :3], *intrinsics])
    solved = replace(
        problem,
        cameras=np.where(idle_cameras[:, None], problem.cameras, cameras),
        points=np.where(idle_points[:, None], problem.points, units.world_points(points)),
    )
    warnings, rows = list(problem.warnings), np.arange(len(points))
    if unseen := idle_cameras.sum() + idle_points.sum():
        warnings.append(f"cameras and points in no observation stay where they are: {unseen}")
    what = "stayed behind a camera, far from where it was seen, and may have bent the scene"
    warnings += named_points(_stuck_behind(model, problem, result.end_cost), rows, what)
    warnings += with_runaways(result, rows)
    return passes.solution(solved, result, result.start_cost, warnings)


def _poses(problem: BundleProblem) -> Doubles:
    return np.hstack([problem.cameras[:, 3:6], ar.Quat.exp(problem.cameras[:, :3])])


def _fill(
    model: Bundle, problem: BundleProblem, refined: Refined, poses: Doubles, points: Doubles
) -> tuple[Mask, Mask]:
    """Returns which cameras and which points are in no observation."""
    cameras = problem.cameras
    model.cameras.extend(pose=poses, focal=cameras[:, 6], distortion=cameras[:, 7:])
    model.points.extend(position=points)
    model.observations.extend(
        camera=problem.camera_rows, point=problem.point_rows, pixel=problem.pixels
    )
    idle_cameras = np.bincount(problem.camera_rows, minlength=len(cameras)) == 0
    idle_points = np.bincount(problem.point_rows, minlength=len(points)) == 0
    model.cameras.fix(where=idle_cameras)
    model.points.fix(where=idle_points)
    if not refined.focal_length:
        model.cameras.fix("focal")
    if not refined.distortion:
        model.cameras.fix("distortion")
    return idle_cameras, idle_points


def _stuck_behind(model: Bundle, problem: BundleProblem, cost: float) -> Mask:
    """This camera also sees what is behind it, so only a point that fits badly is at fault."""
    poses, points = model.cameras["pose"], model.points["position"]
    axes = ar.Quat.rotation_matrix(poses[:, 3:])[:, 2].take(problem.camera_rows, axis=0)
    along = np.einsum("ki,ki->k", axes, points.take(problem.point_rows, axis=0))
    behind = np.flatnonzero(along + poses[problem.camera_rows, 2] > 0)  # it looks along -z
    costs = np.zeros(len(points))
    if len(behind):
        np.add.at(costs, problem.point_rows[behind], _squared_errors(model, problem, behind))
    return costs > max(_GROSS * cost, 1)  # nor is less than a pixel


@np.errstate(all="ignore")
def _squared_errors(model: Bundle, problem: BundleProblem, observations: Indices) -> Doubles:
    cameras, points = problem.camera_rows[observations], problem.point_rows[observations]
    local = ar.SE3.apply(model.cameras["pose"][cameras], model.points["position"][points])
    rays = -local[:, :2] / local[:, 2:]
    r2, (k1, k2) = (rays**2).sum(axis=1), model.cameras["distortion"][cameras].T
    gains = model.cameras["focal"][cameras] * (1 + r2 * (k1 + r2 * k2))
    return np.asarray(((gains[:, None] * rays - problem.pixels[observations]) ** 2).sum(axis=1))
