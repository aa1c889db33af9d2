"""The SLAM and localisation problems: a simulated world, loaded into a model."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator
from numpy.typing import DTypeLike

import arael as ar
from arael.demos import _arguments as check
from arael.demos._errors import LandmarkErrors, PoseErrors, landmark_errors, pose_errors
from arael.demos._models import Localisation, Localisation32, Slam, Slam32
from arael.demos._world import TILT_SIGMA, Truth, World, simulate
from arael_lm.arrays import Doubles
from arael_sym import Quat

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BEARING_WEIGHTS = (0.01, 0.1, 1.0)
"""The `bearing_weight` of each graduated pass."""

_START_POS_SIGMA, _START_ANGLE_SIGMA = 0.5, math.radians(3)
# Parallax goes as 1/depth, so Newton steps from too near close in and from too far overshoot.
_START_DEPTH = 5.0
# Outliers leave a cost in the thousands, so only the relative decrease says when to stop.
_CONFIG = ar.LmConfig(abs_precision=math.inf, rel_precision=1e-5, max_iters=300)


@dataclass(frozen=True, eq=False)
class Drive:
    """A root model, and the truth that its measurements were simulated from."""

    model: Slam | Localisation
    truth: Truth

    def solve(self, config: ar.LmConfig | None = None, **options: Any) -> list[ar.LmResult]:
        """Run one pass for each of `BEARING_WEIGHTS`. `options` go to the model's `solve`."""
        config = config or _CONFIG
        return ar.graduated(self.model, "bearing_weight", BEARING_WEIGHTS, config, **options)

    def pose_errors(self) -> PoseErrors:
        """How far the model's poses are from the truth now."""
        return pose_errors(self.model, self.truth)

    def landmark_errors(self, count: int | None = None) -> LandmarkErrors:
        """The error and the uncertainty of each landmark, as seen from the pose nearest to it.

        Each takes three triangular solves. `count` keeps to the first so many, which are a fair
        sample as landmarks are in random order.
        """
        if not isinstance(self.model, Slam):
            raise ar.ModelError("the landmarks of a localisation are given; see pose_errors()")
        return landmark_errors(self.model, self.truth, count)

    def plot(self) -> "Figure":
        """A matplotlib figure of the map from above, and of the errors."""
        from arael.demos._plots import drive_figure

        return drive_figure(self.model, self.truth)


def slam_problem(
    poses: int = 60,
    landmarks: int | None = None,
    seed: int = 0,
    outliers: float = 0.5,
    dtype: DTypeLike = "float64",
) -> Drive:
    """An unsolved `Slam` model, with four landmarks per pose unless `landmarks` says otherwise.

    `outliers` is the share of sightings that are wrong. Poses start 0.5 m and 3 degrees (one
    sigma, per axis) from the truth, and each landmark 5 m along one of its measured rays.
    """
    check.count("poses", poses, 2, "one pose cannot tell how far away a landmark is")
    root = check.precision(dtype, Slam, Slam32)
    world, rng = _world(poses, landmarks, seed, outliers)
    model = root(tilt_isigma=1 / TILT_SIGMA)
    added = _add_poses(model, world, world.info | {"gps": world.gps}, rng)
    for pose in added[~world.has_gps]:
        pose.info.gps = None
    _add_landmarks(model, world, _along_a_ray(model, world))
    return Drive(model, world.truth)


def localisation_problem(
    poses: int = 60,
    landmarks: int | None = None,
    seed: int = 0,
    dtype: DTypeLike = "float64",
    *,
    outliers: float = 0.5,
) -> Drive:
    """An unsolved `Localisation` model: the world of `slam_problem`, with a map and no GPS."""
    check.count("poses", poses, 1)
    root = check.precision(dtype, Localisation, Localisation32)
    world, rng = _world(poses, landmarks, seed, outliers)
    model = root(tilt_isigma=1 / TILT_SIGMA)
    _add_poses(model, world, world.info, rng)
    _add_landmarks(model, world, world.truth.landmarks)
    return Drive(model, world.truth)


def _world(
    poses: int, landmarks: int | None, seed: int, outliers: float
) -> tuple[World, Generator]:
    landmarks = 4 * poses if landmarks is None else landmarks
    check.count("landmarks", landmarks, 1)
    check.share("outliers", outliers)
    rng = check.generator(seed)
    return simulate(poses, landmarks, outliers, rng), rng


def _add_poses(
    model: Slam | Localisation, world: World, info: dict[str, Any], rng: Generator
) -> ar.Refs[Any]:
    poses = model.poses.extend(
        pos=rng.normal(world.truth.positions, _START_POS_SIGMA),
        angles=rng.normal(world.truth.angles, _START_ANGLE_SIGMA),
        info=info,
    )
    model.pose_pairs.extend(prev=poses[:-1], cur=poses[1:])
    return poses


def _add_landmarks(model: Slam | Localisation, world: World, positions: Doubles) -> None:
    seers = model.poses.refs[world.seer]
    features = model.poses["info.features"].extend(seers, **world.features)
    landmarks = model.landmarks.extend(pos=positions)
    model.landmarks["sightings"].extend(landmarks[world.seen], pose=seers, feature=features)


def _along_a_ray(model: Slam, world: World) -> Doubles:
    """A guess at each landmark from the middle one of its sightings, be that right or wrong."""
    counts = np.bincount(world.seen)
    middle = np.cumsum(counts) - (counts + 1) // 2
    pose = world.seer[middle]
    ray = Quat.rotate(
        Quat.from_euler(model.poses["angles"][pose]), world.features["frame"][middle, :, 0]
    )
    return np.asarray(model.poses["pos"][pose] + _START_DEPTH * ray)
