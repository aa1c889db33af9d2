"""Bundle adjustment of a COLMAP reconstruction."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import arael as ar
from arael.io import Reconstruction
from arael.io._arrays import Ids, changed
from arael.io._colmap.data import unit_poses
from arael.problems._classes import DynamicRoot
from arael.problems._components import components
from arael.problems._passes import Passes
from arael.problems._solution import Solution
from arael.sensors import CAMERA_MODELS, camera_model
from arael_lm.arrays import Doubles, Indices, Mask

from .colmap_models import reconstruction_class, table_name
from .scene import Refined, Units, named_points

_PASSES = 3  # the most solves; a further one is for points that have come into view, or left it
_RUNAWAY = 1e3  # times both a point's first distance and the scene's size
_BATCH = 1 << 14  # observations that are projected at a time


def colmap_model(scene: Reconstruction, refined: Refined, single: bool) -> DynamicRoot:
    index = _Index(scene)
    model = reconstruction_class(index.kinds, single)()
    _fill(model, scene, index, index.usable(_in_view(scene, index)), refined, Units())
    return model


def solve_colmap(
    scene: Reconstruction, refined: Refined, single: bool, loss: ar.Loss | None, passes: Passes
) -> Solution[Reconstruction]:
    index = _Index(scene)
    if not len(scene.point_rows):
        raise ar.ModelError("the reconstruction has no observation; triangulate its points first")
    units = Units.of(scene.points, unit_poses(scene.poses))
    solved, usable, results = scene, index.usable(_in_view(scene, index)), []
    for _ in range(_PASSES):
        model, used = passes.new(reconstruction_class(index.kinds, single)), usable
        held = _fill(model, solved, index, used, refined, units)
        passes.set_loss(model, ["observations"], loss)
        results.append(passes.run(model))
        solved = _read_back(model, solved, index, held, units)
        errors = reprojection_errors(solved)
        usable = index.usable(~np.isnan(errors))
        if passes.interrupted or np.array_equal(usable, used):
            break

    count, ids, rows = len(scene.points), scene.point_ids, scene.point_rows
    hidden, lonely = np.isnan(errors), ~index.seen_twice(np.ones_like(used))
    warnings = list(scene.warnings)
    if lonely.any():
        warnings.append(f"points that fewer than two images see are held: {lonely.sum()}")
    what = "lay behind a camera, whose observation was left out"
    warnings += named_points(np.bincount(rows[hidden], minlength=count) > 0, ids, what)
    warnings += _runaways(units.local_points(scene.points), units.local_points(solved.points), ids)
    ignored = {
        "observations of points seen once": int(np.count_nonzero(~used & ~hidden)),
        "observations behind their camera": int(np.count_nonzero(~used & hidden)),
    }
    totals, counts = (np.bincount(rows[~hidden], w, count) for w in (errors[~hidden], None))
    solved = changed(solved, errors=np.where(counts > 0, totals / np.maximum(counts, 1), -1))
    return passes.solution(
        solved,
        results[-1],
        results[0].start_cost,
        [*warnings, *results[-1].warnings],
        ignored={what: count for what, count in ignored.items() if count},
    )


def reprojection_errors(scene: Reconstruction) -> Doubles:
    """The distance in pixels for each observation; NaN where the camera cannot see the point."""
    pixels, errors = scene.pixels, np.empty(len(scene.point_rows))
    with np.errstate(all="ignore"):
        for rows, camera, params, local in _in_cameras(scene, _Index(scene)):
            misses = camera.residual(params, local, pixels.take(rows, axis=0))
            distances = np.sqrt(np.einsum("ki,ki->k", misses, misses))
            distances[np.isnan(distances)] = np.inf
            errors[rows] = np.where(camera.can_project(params, local), distances, np.nan)
    return errors


def _in_view(scene: Reconstruction, index: "_Index") -> Mask:
    visible = np.empty(len(scene.point_rows), dtype=bool)
    with np.errstate(all="ignore"):
        for rows, camera, params, local in _in_cameras(scene, index):
            visible[rows] = camera.can_project(params, local)
    return visible


def _in_cameras(
    scene: Reconstruction, index: "_Index"
) -> Iterator[tuple[Indices, Any, Doubles, Doubles]]:
    """Batches of observations, with their camera model, its parameters, and the local points."""
    matrices = ar.SE3.matrix(unit_poses(scene.image_poses()))[:, :3].copy()
    points = np.column_stack([scene.points, np.ones(len(scene.points))])
    for kind in index.kinds:
        params = index.params(kind)
        chosen = np.flatnonzero(index.kind_of_image[scene.image_rows] == kind)
        for start in range(0, len(chosen), _BATCH):
            rows = chosen[start : start + _BATCH]
            images, seen = scene.image_rows[rows], points.take(scene.point_rows[rows], axis=0)
            own = params[0] if len(params) == 1 else params.take(index.cameras[images], axis=0)
            local = np.einsum("kij,kj->ki", matrices.take(images, axis=0), seen)
            yield rows, CAMERA_MODELS[kind], own, local


def _runaways(before: Doubles, after: Doubles, ids: Ids) -> list[str]:
    """A warning about the points that have left the scene. Both positions are in its `Units`."""
    reach = _RUNAWAY * np.maximum(np.abs(before).max(axis=1), 1)
    what = "ran off towards infinity, for want of parallax or because of a wrong match"
    return named_points(np.abs(after).max(axis=1) > reach, ids, what)


class _Index:
    """Where a reconstruction's records go in the tables of its model.

    Attributes:
        kinds: the ids of its camera models, each of which has its own table of cameras.
        kind_of_image, cameras: for each image, that id, and the row of its camera in that table.
    """

    def __init__(self, scene: Reconstruction) -> None:
        self._scene, self.mounts = scene, scene.mounts()
        ids = [camera_model(camera.model).colmap_id or 0 for camera in scene.cameras]
        self._kind_of_camera = np.array(ids, dtype=np.int64)
        self.kinds = tuple(sorted(set(ids)))
        rows = np.empty(len(ids), np.int64)
        for kind in self.kinds:
            rows[self.members(kind)] = np.arange(len(self.members(kind)))
        self.kind_of_image = self._kind_of_camera[self.mounts.camera_rows]
        self.cameras = rows[self.mounts.camera_rows]

    def members(self, kind: int) -> Indices:
        return np.flatnonzero(self._kind_of_camera == kind)

    def params(self, kind: int) -> Doubles:
        return np.array([self._scene.cameras[row].params for row in self.members(kind)])

    def sensor_poses(self) -> Doubles:
        poses = [self._scene.rigs[rig].sensors[k].pose for rig, k in self.mounts.sensors]
        return np.array(poses, dtype=np.float64).reshape(-1, 7)

    def seen_twice(self, observations: Mask) -> Mask:
        """For each point, whether `observations` has it in two different images."""
        scene = self._scene
        points, images = scene.point_rows[observations], scene.image_rows[observations]
        some_image, twice = np.empty(len(scene.points), np.int64), np.zeros(len(scene.points), bool)
        some_image[points] = images
        twice[points[images != some_image[points]]] = True
        return twice

    def usable(self, visible: Mask) -> Mask:
        """A point behind a camera has no pixel, and one that is seen once has no depth."""
        return np.asarray(visible & self.seen_twice(visible)[self._scene.point_rows])


def _fill(
    model: Any, scene: Reconstruction, index: _Index, used: Mask, refined: Refined, units: Units
) -> dict[str, Mask]:
    """Returns which rows of the frames, the sensors and the points are held altogether."""
    mounts, poses = index.mounts, units.local_poses(unit_poses(scene.poses))
    images, points, pixels = scene.image_rows[used], scene.point_rows[used], scene.pixels[used]
    sensor_poses = index.sensor_poses() / [*[units.size] * 3, 1, 1, 1, 1]
    model.frames.extend(pose=poses)
    model.sensors.extend(pose=sensor_poses)
    model.points.extend(position=units.local_points(scene.points))
    is_active = np.bincount(images, minlength=len(scene.images)) > 0
    for kind in index.kinds:
        cameras = getattr(model, table_name("cameras", kind, index.kinds))
        cameras.extend(params=index.params(kind))
        of_kind = is_active & (index.kind_of_image == kind)
        cameras.fix(where=np.bincount(index.cameras[of_kind], minlength=len(cameras)) == 0)
        for name in _held_parameters(kind, refined):
            cameras.fix(f"params.{name}")
        for table, on_rig in ("observations", False), ("rig_observations", True):
            rows = np.flatnonzero((of_kind & ((mounts.sensor_rows >= 0) == on_rig))[images])
            if len(rows):
                getattr(model, table_name(table, kind, index.kinds)).extend(
                    frame=mounts.pose_rows[images[rows]],
                    camera=index.cameras[images[rows]],
                    point=points[rows],
                    pixel=pixels.take(rows, axis=0),
                    **({"sensor": mounts.sensor_rows[images[rows]]} if on_rig else {}),
                )

    held = {
        "frames": np.bincount(mounts.pose_rows[is_active], minlength=len(poses)) == 0,
        "sensors": _held_sensors(scene, index, is_active, refined),
        "points": np.bincount(points, minlength=len(scene.points)) == 0,
    }
    for first, farthest, axis in _gauge(index, poses, images, points, held):
        held["frames"][first] = True
        if farthest is not None:
            model.frames.fix(f"pose.translation[{axis}]", where=[farthest])
    for table, rows in held.items():
        if rows.any():
            getattr(model, table).fix(where=rows)
    return held


def _held_parameters(kind: int, refined: Refined) -> list[str]:
    camera = CAMERA_MODELS[kind]
    free = [
        *camera.focal_length_indices * refined.focal_length,
        *camera.principal_point_indices * refined.principal_point,
        *camera.distortion_indices * refined.distortion,
    ]
    return [name for k, name in enumerate(camera.names) if k not in free]


def _held_sensors(scene: Reconstruction, index: _Index, is_active: Mask, refined: Refined) -> Mask:
    """Where a rig's reference took no image, its first other camera serves as one."""
    mounts = index.mounts
    held = np.ones(len(mounts.sensors), dtype=bool)
    if refined.rigs and len(held):
        frames = mounts.pose_rows[is_active & (mounts.sensor_rows < 0)]
        referenced = {scene.frames[row].rig_id for row in frames}
        for row in np.unique(mounts.sensor_rows[is_active & (mounts.sensor_rows >= 0)]):
            rig_id = scene.rigs[mounts.sensors[row][0]].id
            held[row] = rig_id not in referenced
            referenced.add(rig_id)
    return held


def _gauge(
    index: _Index, poses: Doubles, images: Indices, points: Indices, held: dict[str, Mask]
) -> Iterator[tuple[int, int | None, int]]:
    """For each connected part: the frame to hold, and the frame and axis that hold the scale.

    A rig of known size holds the scale itself.
    """
    mounts, frames = index.mounts, index.mounts.pose_rows[images]
    some_frame = np.empty(len(held["points"]), np.int64)
    some_frame[points] = frames
    parts = components(len(poses), frames, some_frame[points])
    active = np.flatnonzero(np.bincount(images))
    # The first camera of each frame, and any other that stands at a fixed distance from it.
    centres = np.vstack([ar.SE3.inverse(unit_poses(index.sensor_poses()))[:, :3], np.zeros(3)])
    is_rigid = np.append(held["sensors"], True)[mounts.sensor_rows[active]]
    owners, offsets = (
        mounts.pose_rows[active[is_rigid]],
        centres[mounts.sensor_rows[active[is_rigid]]],
    )
    some_offset = np.empty((len(poses), 3))
    some_offset[owners] = offsets
    has_size = set(parts[owners[(offsets != some_offset[owners]).any(axis=1)]].tolist())
    for first in np.unique(parts[~held["frames"]]).tolist():
        members = np.flatnonzero(parts == first)
        baselines = np.abs(ar.SE3.apply(poses[members], ar.SE3.inverse(poses[[first]])[0, :3]))
        row, axis = divmod(int(baselines.argmax()), 3)
        yield first, None if first in has_size else int(members[row]), axis


def _read_back(
    model: Any, scene: Reconstruction, index: _Index, held: dict[str, Mask], units: Units
) -> Reconstruction:
    """What was held keeps its bits."""
    cameras, rigs = list(scene.cameras), list(scene.rigs)
    for kind in index.kinds:
        solved = np.array(getattr(model, table_name("cameras", kind, index.kinds))["params"])
        for row, params in zip(index.members(kind), solved, strict=True):
            cameras[row] = cameras[row]._replace(params=params)
    for row in np.flatnonzero(~held["sensors"]):
        rig, position = index.mounts.sensors[row]
        sensors = list(rigs[rig].sensors)
        pose = model.sensors["pose"][row] * [*[units.size] * 3, 1, 1, 1, 1]
        sensors[position] = sensors[position]._replace(pose=pose)
        rigs[rig] = rigs[rig]._replace(sensors=tuple(sensors))
    poses, points = (
        units.world_poses(model.frames["pose"]),
        units.world_points(model.points["position"]),
    )
    return changed(
        scene,
        cameras=tuple(cameras),
        rigs=tuple(rigs),
        poses=np.where(held["frames"][:, None], scene.poses, poses),
        points=np.where(held["points"][:, None], scene.points, points),
    )
