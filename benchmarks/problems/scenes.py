"""Generated COLMAP models, and noise for any."""

from dataclasses import replace
from typing import Any

import numpy as np

import arael as ar
from arael.io import Reconstruction
from arael.sensors import camera_model

_WIDTH, _HEIGHT = 1600, 1200
_PARAMS = {
    "SIMPLE_RADIAL": [1200, 800, 600, 0.03],
    "OPENCV": [1200, 1210, 800, 600, -0.1, 0.05, 1e-3, -1e-3],
}


def video(images: int, points: int, model: str = "OPENCV", shared: bool = True) -> Reconstruction:
    """A walk along a gentle curve. Tracks are short, and far points have little parallax."""
    rng = np.random.default_rng(0)
    headings = 0.6 * np.sin(np.arange(images) / 25)
    steps = 0.15 * np.c_[np.sin(headings), 0 * headings, np.cos(headings)]
    centres = np.cumsum(steps, axis=0) + rng.normal(0, 0.01, steps.shape)
    turns = np.c_[0 * headings, headings, 0 * headings] + rng.normal(0, 0.02, steps.shape)
    anchors = rng.integers(images, size=points)
    lengths = 2 + rng.geometric(1 / 5, points)
    point_rows = np.repeat(np.arange(points), lengths)
    offsets = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    depths = np.exp(rng.uniform(np.log(1.5), np.log(15), points))
    views = anchors[point_rows] - offsets, point_rows
    return _observed(np.c_[centres, ar.Quat.exp(turns)], anchors, depths, views, model, shared)


def survey(
    side: int, points: int, model: str = "SIMPLE_RADIAL", shared: bool = True
) -> Reconstruction:
    """`side` rows of `side` tilted photographs of rough ground; up to seven see each point."""
    rng = np.random.default_rng(0)
    row, column = np.divmod(np.arange(side * side), side)
    centres = np.c_[row, column, 0 * row] + rng.normal(0, 0.2, (side * side, 3))
    poses = np.c_[centres, ar.Quat.exp(rng.normal(0, 0.1, centres.shape))]
    anchors = rng.integers(side * side, size=points)
    near = rng.permuted(np.tile(np.arange(25, dtype=np.int8), (points, 1)), axis=1)[:, :7]
    rows, columns = row[anchors, None] + near // 5 - 2, column[anchors, None] + near % 5 - 2
    inside = (np.minimum(rows, columns) >= 0) & (np.maximum(rows, columns) < side)
    views = (rows * side + columns)[inside], np.nonzero(inside)[0]
    return _observed(poses, anchors, rng.uniform(12, 20, points), views, model, shared)


def orbit(images: int, points: int) -> Reconstruction:
    """Photographs from all around an object. Any six see a point, so most pairs share some."""
    rng = np.random.default_rng(0)
    turns = ar.sym.unit_rows(rng.normal(size=(images, 4)))
    centres = ar.Quat.rotate(turns, rng.uniform(-14, -10, (images, 1)) * [0, 0, 1])
    views = rng.integers(images, size=6 * points), np.repeat(np.arange(points), 6)
    anchors, depths = views[0][::6], rng.uniform(10, 14, points)
    return _observed(np.c_[centres, turns], anchors, depths, views, "SIMPLE_RADIAL", True, 0.4)


def disturbed(scene: Reconstruction, seed: int = 0) -> Reconstruction:
    """With poses, points and focal lengths so far off that errors are several pixels."""
    rng = np.random.default_rng(seed)
    local = ar.SE3.apply(scene.image_poses()[scene.image_rows], scene.points[scene.point_rows])
    depths = np.full(len(scene.points), np.inf)
    np.minimum.at(depths, scene.point_rows, np.linalg.norm(local, axis=1))
    sigmas = 2e-3 * np.array([*[np.median(depths)] * 3, 1, 1, 1])
    shakes = ar.SE3.exp(rng.normal(0, sigmas, (len(scene.poses), 6)))
    cameras = []
    for camera in scene.cameras:
        params = camera.params.copy()
        params[list(camera_model(camera.model).focal_length_indices)] *= rng.normal(1, 0.01)
        cameras.append(camera._replace(params=params))
    points = rng.normal(scene.points, 2e-3 * np.nan_to_num(depths, posinf=0)[:, None])
    return replace(scene, poses=ar.SE3.compose(shakes, scene.poses), points=points, cameras=cameras)


def _observed(
    to_world: np.ndarray,
    anchors: np.ndarray,
    depths: np.ndarray,
    views: tuple[np.ndarray, np.ndarray],
    model: str,
    shared: bool,
    spread: float = 1.0,
) -> Reconstruction:
    """Points before their anchor images, seen with half a pixel of noise in `views`."""
    rng, count = np.random.default_rng(1), len(to_world)
    rays = np.c_[
        rng.uniform(-1, 1, (len(anchors), 2)) * [0.55, 0.4] * spread, np.ones(len(anchors))
    ]
    points = ar.SE3.apply(to_world[anchors], rays * depths[:, None])
    poses = ar.SE3.inverse(to_world)
    image_rows, point_rows = (rows[views[0] >= 0] for rows in views)
    params = np.array(_PARAMS[model], dtype=float)
    pixels = camera_model(model).project(
        params, ar.SE3.apply(poses[image_rows], points[point_rows])
    )
    seen = ((pixels > 0) & (pixels < (_WIDTH, _HEIGHT))).all(axis=1)
    tracked = np.bincount(point_rows[seen], minlength=len(points)) >= 3
    seen = np.flatnonzero(seen & tracked[point_rows])
    seen = seen[np.argsort(image_rows[seen], kind="stable")]
    starts = np.searchsorted(image_rows[seen], np.arange(count))
    keypoints = np.split(rng.normal(pixels[seen], 0.5), starts[1:])
    order = np.argsort(point_rows[seen], kind="stable")
    cameras: Any = [(k + 1, model, _WIDTH, _HEIGHT, params) for k in range(1 if shared else count)]
    images: Any = [(k + 1, f"{k}.png", 1 if shared else k + 1, keypoints[k]) for k in range(count)]
    return Reconstruction(
        cameras=cameras,
        images=images,
        poses=poses,
        points=points[tracked],
        image_rows=image_rows[seen][order],
        keypoint_rows=(np.arange(len(seen)) - starts[image_rows[seen]])[order],
        point_rows=(np.cumsum(tracked) - 1)[point_rows[seen]][order],
    )
