"""Bundle adjustment of a COLMAP reconstruction."""

from typing import Any

import numpy as np

import arael as ar
from arael.io import Reconstruction
from arael.io._arrays import changed
from arael.io._colmap.data import unit_poses
from arael.problems._classes import DynamicRoot
from arael.problems._passes import Passes
from arael.problems._solution import Solution
from arael_lm.arrays import Mask

from .colmap_gauge import gauge, held_parameters, held_sensors
from .colmap_index import Index, in_view, reprojection_errors
from .colmap_models import reconstruction_class, table_name
from .robust import minimise_robustly
from .scene import Refined, Units, named_points, with_runaways

_PASSES = 3  # the most solves; a further one is for points that have come into view, or left it
_RUNAWAY = 1e3  # times both a point's first distance and the scene's size


def colmap_model(scene: Reconstruction, refined: Refined, single: bool) -> DynamicRoot:
    index = Index(scene)
    model = reconstruction_class(index.kinds, single)()
    _fill(model, scene, index, index.usable(in_view(scene, index)), refined, Units())
    return model


def solve_colmap(
    scene: Reconstruction, refined: Refined, single: bool, loss: ar.Loss | None, passes: Passes
) -> Solution[Reconstruction]:
    index = Index(scene)
    errors = np.empty(0) if loss is None else reprojection_errors(scene)
    visible = in_view(scene, index) if loss is None else ~np.isnan(errors)
    solved, usable, results = scene, index.usable(visible), []
    if not usable.any():
        raise ar.ModelError(
            "no point lies in front of two images that see it; triangulate the points first, "
            "and check that the poses lead from the world to the cameras"
        )
    units = Units.of(scene.points, unit_poses(scene.poses))
    for _ in range(_PASSES):
        model, used = passes.new(lambda: reconstruction_class(index.kinds, single)()), usable
        held = _fill(model, solved, index, used, refined, units)
        if loss is None:
            results.append(passes.run(model))
        else:
            results.append(minimise_robustly(model, passes, loss, errors[used]))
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
    # A point may also stop far out, once little is left to gain.
    before, after = (np.abs(units.local_points(s.points)).max(axis=1) for s in (scene, solved))
    warnings += with_runaways(results[-1], ids, after > _RUNAWAY * np.maximum(before, 1))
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
        warnings,
        ignored={what: count for what, count in ignored.items() if count},
    )


def _fill(
    model: Any, scene: Reconstruction, index: Index, used: Mask, refined: Refined, units: Units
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
        for name in held_parameters(kind, refined):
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
        "sensors": held_sensors(scene, index, is_active, refined),
        "points": np.bincount(points, minlength=len(scene.points)) == 0,
    }
    for first, farthest, axis in gauge(index, poses, images, points, held):
        held["frames"][first] = True
        if farthest is not None:
            model.frames.fix(f"pose.translation[{axis}]", where=[farthest])
    for table, rows in held.items():
        if rows.any():
            getattr(model, table).fix(where=rows)
    return held


def _read_back(
    model: Any, scene: Reconstruction, index: Index, held: dict[str, Mask], units: Units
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
