"""What is held in a COLMAP model: what the caller chose, and what makes the minimum unique."""

from collections.abc import Iterator

import numpy as np

import arael as ar
from arael.io import Reconstruction
from arael.io._colmap.data import unit_poses
from arael.sensors import CAMERA_MODELS
from arael_lm import components
from arael_lm.arrays import Doubles, Indices, Mask

from .colmap_index import Index
from .scene import Refined


def held_parameters(kind: int, refined: Refined) -> list[str]:
    camera = CAMERA_MODELS[kind]
    free = [
        *camera.focal_length_indices * refined.focal_length,
        *camera.principal_point_indices * refined.principal_point,
        *camera.distortion_indices * refined.distortion,
    ]
    return [name for k, name in enumerate(camera.names) if k not in free]


def held_sensors(scene: Reconstruction, index: Index, is_active: Mask, refined: Refined) -> Mask:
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


def gauge(
    index: Index, poses: Doubles, images: Indices, points: Indices, held: dict[str, Mask]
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
