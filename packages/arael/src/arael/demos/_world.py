"""A simulated drive: the true track and landmarks, and what the sensors make of them.

Lengths are metres and angles radians. The robot's axes, and each camera's, are forward, left, up.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from arael_lm.arrays import Doubles, Indices, Mask
from arael_sym import Mat3, Quat

STEP, POSES_PER_S = 0.5, 60
LANDMARK_RANGE = 5.0, 30.0
SIGHT_WINDOW, SIGHT_CHANCE = 15, 0.75

CAMERAS, FOCAL_LENGTH, HALF_IMAGE = 5, 800.0, (640, 480)
CAMERA_MOUNT = np.array([0.2, 0.0, 0.3])  # of the front camera; the others are turned about z
PIXEL_SIGMA, OUTLIER_FACTOR = 1.0, 30

ODOMETRY_POS_SIGMA = np.array([0.005, 0.003, 0.003])
ODOMETRY_ANGLE_SIGMA = np.radians([0.1, 0.1, 0.3])
TILT_SIGMA = float(np.radians(0.25))
GPS_SIGMA, GPS_BIAS, GPS_CHANCE = np.array([0.4, 0.2, 0.6]), 2.5, 0.8

Columns = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Truth:
    """What really happened. The solver never sees it."""

    positions: Doubles
    angles: Doubles
    landmarks: Doubles
    wrong: Mask
    """For each sighting, in the order of `model.landmarks["sightings"]`: it is an outlier."""


@dataclass(frozen=True, eq=False)
class World:
    """The truth and the measurements. Sighting `k` ties `seen[k]` to feature `k` of `seer[k]`."""

    truth: Truth
    info: Columns
    gps: Columns
    has_gps: Mask
    features: Columns
    seer: NDArray[np.intp]
    seen: NDArray[np.intp]


def simulate(poses: int, landmarks: int, outliers: float, rng: Generator) -> World:
    positions, angles = _s_curve(poses)
    anchors = rng.integers(poses, size=landmarks)
    points = _beside_the_road(positions, anchors, rng)

    offsets = np.arange(-SIGHT_WINDOW, SIGHT_WINDOW + 1)
    nearby = anchors[:, None] + offsets
    noticed = (rng.random(nearby.shape) < SIGHT_CHANCE) | (offsets == 0)
    seen, offset = np.nonzero(noticed & (nearby >= 0) & (nearby < poses))
    seer = nearby[seen, offset]
    cameras, pixels, visible = _project(
        in_robot_frame(angles[seer], points[seen] - positions[seer])
    )
    seen, seer, cameras, pixels = seen[visible], seer[visible], cameras[visible], pixels[visible]

    wrong = rng.random(len(seen)) < outliers
    pixels += rng.normal(0, PIXEL_SIGMA * np.where(wrong, OUTLIER_FACTOR, 1)[:, None], pixels.shape)
    return World(
        truth=Truth(positions, angles, points, wrong),
        info=_odometry(positions, angles, rng) | {"tilt": rng.normal(angles[:, :2], TILT_SIGMA)},
        gps=_gps(positions, rng),
        has_gps=rng.random(poses) < GPS_CHANCE,
        features=_features(cameras, pixels),
        seer=seer,
        seen=seen,
    )


def in_robot_frame(angles: Doubles, vectors: Doubles) -> Doubles:
    """Vectors of the world, in the axes of robots with those Euler angles."""
    return np.asarray(Quat.rotate(Quat.conjugate(Quat.from_euler(angles)), vectors))


def _s_curve(poses: int) -> tuple[Doubles, Doubles]:
    """A road that winds, climbs and banks a little."""
    phase = 2 * np.pi * np.arange(poses) / POSES_PER_S
    angles = np.column_stack([0.03 * np.sin(phase), 0.04 * np.sin(2 * phase), 0.9 * np.cos(phase)])
    steps = STEP * Mat3.from_euler(angles)[:, :, 0]
    return np.cumsum(steps, axis=0) - steps, angles


def _beside_the_road(positions: Doubles, anchors: Indices, rng: Generator) -> Doubles:
    """A point in range of each anchor pose, 30 degrees or more off the way ahead and behind."""
    points, pending = np.empty((len(anchors), 3)), np.arange(len(anchors))
    while count := len(pending):
        azimuth = np.radians(rng.uniform(30, 150, count)) * rng.choice([-1, 1], count)
        direction = Mat3.from_euler(0, -np.radians(rng.uniform(0, 15, count)), azimuth)[:, :, 0]
        distance = rng.uniform(*LANDMARK_RANGE, (count, 1))
        points[pending] = positions[anchors[pending]] + distance * direction
        road = np.take(positions, anchors[pending, None] + np.arange(-80, 81), axis=0, mode="clip")
        clearance = np.linalg.norm(points[pending, None] - road, axis=2).min(axis=1)
        pending = pending[clearance < LANDMARK_RANGE[0]]
    return points


def _camera_yaw(cameras: Indices) -> Doubles:
    return np.linspace(0, 2 * np.pi, CAMERAS, endpoint=False)[cameras]


def _project(in_robot: Doubles) -> tuple[Indices, Doubles, Mask]:
    """The camera that faces each point, the pixel from its centre, and whether it is in view."""
    azimuth = np.arctan2(in_robot[:, 1], in_robot[:, 0])
    cameras = np.rint(azimuth * CAMERAS / (2 * np.pi)).astype(np.int64) % CAMERAS
    local = Quat.rotate(Quat.from_euler(0, 0, -_camera_yaw(cameras)), in_robot) - CAMERA_MOUNT
    pixels = FOCAL_LENGTH * local[:, 1:] / local[:, :1]
    return cameras, pixels, (local[:, 0] > 1) & (np.abs(pixels) < HALF_IMAGE).all(axis=1)


def _features(cameras: Indices, pixels: Doubles) -> Columns:
    """Pixels as rays, so that the solver needs no camera model."""
    left, up = pixels.T
    level = np.hypot(FOCAL_LENGTH, left)
    length, yaw = np.hypot(level, up), _camera_yaw(cameras)
    # Away from the centre of the image a pixel spans a smaller angle.
    pixels_per_radian = np.column_stack([length * level / FOCAL_LENGTH, length**2 / level])
    return {
        "camera": cameras,
        "pixel": pixels,
        "origin": Quat.rotate(Quat.from_euler(0, 0, yaw), CAMERA_MOUNT),
        "frame": Mat3.from_euler(0, -np.arctan2(up, level), yaw + np.arctan2(left, FOCAL_LENGTH)),
        "isigma": pixels_per_radian / PIXEL_SIGMA,
    }


def _odometry(positions: Doubles, angles: Doubles, rng: Generator) -> Columns:
    rotations = np.asarray(Mat3.from_euler(angles))
    previous = np.maximum(np.arange(len(positions)) - 1, 0)
    moved = in_robot_frame(angles[previous], positions - positions[previous])
    slip = Mat3.from_euler(*rng.normal(0, ODOMETRY_ANGLE_SIGMA, positions.shape).T)
    return {
        "delta_pos": rng.normal(moved, ODOMETRY_POS_SIGMA),
        "delta_pos_noise": {"axes": np.eye(3), "isigma": 1 / ODOMETRY_POS_SIGMA},
        "delta_angles": Mat3.to_euler(rotations[previous].swapaxes(1, 2) @ rotations @ slip),
        "delta_angles_noise": {"axes": np.eye(3), "isigma": 1 / ODOMETRY_ANGLE_SIGMA},
    }


def _gps(positions: Doubles, rng: Generator) -> Columns:
    """Each fix has its own error ellipse, and all share a bias that the receiver does not know."""
    axes = Mat3.from_euler(0, 0, rng.uniform(0, np.pi, len(positions)))
    bias = GPS_BIAS * Mat3.from_euler(0, 0, rng.uniform(-np.pi, np.pi))[:, 0]
    error = np.einsum("kij,kj->ki", axes, rng.normal(0, GPS_SIGMA, positions.shape))
    return {"pos": positions + bias + error, "noise": {"axes": axes, "isigma": 1 / GPS_SIGMA}}
