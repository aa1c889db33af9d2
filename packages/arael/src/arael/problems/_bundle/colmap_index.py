"""How the records of a COLMAP model hang together, and what its cameras see."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import arael as ar
from arael.io import Reconstruction
from arael.io._colmap.data import unit_poses
from arael.sensors import CAMERA_MODELS, camera_model
from arael_lm.arrays import Doubles, Indices, Mask

_BATCH = 1 << 14  # observations that are projected at a time


class Index:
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


def reprojection_errors(scene: Reconstruction) -> Doubles:
    """The distance in pixels for each observation; NaN where the camera cannot see the point."""
    pixels, errors = scene.pixels, np.empty(len(scene.point_rows))
    with np.errstate(all="ignore"):
        for rows, camera, params, local in _in_cameras(scene, Index(scene)):
            misses = camera.residual(params, local, pixels.take(rows, axis=0))
            distances = np.sqrt(np.einsum("ki,ki->k", misses, misses))
            distances[np.isnan(distances)] = np.inf
            errors[rows] = np.where(camera.can_project(params, local), distances, np.nan)
    return errors


def in_view(scene: Reconstruction, index: Index) -> Mask:
    visible = np.empty(len(scene.point_rows), dtype=bool)
    with np.errstate(all="ignore"):
        for rows, camera, params, local in _in_cameras(scene, index):
            visible[rows] = camera.can_project(params, local)
    return visible


def _in_cameras(
    scene: Reconstruction, index: Index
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
