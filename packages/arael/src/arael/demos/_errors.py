"""An estimate against the truth."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arael import SingularError
from arael.demos._models import Localisation, Slam
from arael.demos._world import Truth, in_robot_frame
from arael_lm.arrays import Doubles
from arael_sym import Mat3


class PoseErrors(NamedTuple):
    """One entry per pose, in metres and radians."""

    offset: Doubles
    """The error that all positions share. In SLAM it is the bias of the GPS."""
    position: Doubles
    """The distance from the true position."""
    centred: Doubles
    """The same without `offset`."""
    angle: Doubles
    """The angle of the rotation from the true attitude."""


class LandmarkErrors(NamedTuple):
    """One entry per landmark, in metres and in the frame of the pose that is truly nearest."""

    pose: NDArray[np.intp]
    distance: Doubles
    error: Doubles
    """The estimated offset from the pose less the true one, of shape (n, 3)."""
    covariance: Doubles
    """What the model itself says of `error`, of shape (n, 3, 3); NaN if it is singular."""

    @property
    def relative(self) -> Doubles:
        """The length of each error as a share of the distance."""
        return np.asarray(np.linalg.norm(self.error, axis=1) / self.distance)

    @property
    def mahalanobis(self) -> Doubles:
        """The length of each error in sigmas. Under Gaussian noise the median is 1.54."""
        weighted = np.linalg.solve(self.covariance, self.error[..., None])[..., 0]
        return np.asarray(np.sqrt((self.error * weighted).sum(axis=1)))


def pose_errors(model: Slam | Localisation, truth: Truth) -> PoseErrors:
    error = model.poses["pos"] - truth.positions
    offset = error.mean(axis=0)
    # Two rotations an angle t apart differ by 2 sqrt(2) sin(t / 2) in the Frobenius norm.
    gap = Mat3.from_euler(model.poses["angles"]) - Mat3.from_euler(truth.angles)
    angle = 2 * np.arcsin(np.minimum(np.linalg.norm(gap, axis=(1, 2)) / np.sqrt(8), 1))
    return PoseErrors(
        offset, np.linalg.norm(error, axis=1), np.linalg.norm(error - offset, axis=1), angle
    )


def landmark_errors(model: Slam, truth: Truth, count: int | None) -> LandmarkErrors:
    points = truth.landmarks[:count]
    nearest = np.array([np.square(truth.positions - p).sum(axis=1).argmin() for p in points], int)
    true = in_robot_frame(truth.angles[nearest], points - truth.positions[nearest])
    angles = model.poses["angles"][nearest]
    offsets = model.landmarks["pos"][:count] - model.poses["pos"][nearest]
    error = in_robot_frame(angles, offsets) - true
    slope = _offset_jacobian(offsets, angles)
    covariance = slope @ _joint_covariance(model, nearest) @ slope.swapaxes(1, 2)
    return LandmarkErrors(nearest, np.linalg.norm(true, axis=1), error, covariance)


def _joint_covariance(model: Slam, poses: NDArray[np.intp]) -> Doubles:
    """Of pose `poses[k]` together with landmark `k`, (n, 9, 9)."""
    try:
        covariance = model.covariance()
    except SingularError:
        return np.full((len(poses), 9, 9), np.nan)
    of_poses = covariance.marginals(model.poses)[poses]
    of_landmarks = covariance.marginals(model.landmarks)[: len(poses)]
    cross = np.zeros((len(poses), 6, 3))
    for k, pose in enumerate(poses):
        cross[k] = covariance.cross(model.poses[pose], model.landmarks[k])
    return np.block([[of_poses, cross], [cross.swapaxes(1, 2), of_landmarks]])


def _offset_jacobian(offsets: Doubles, angles: Doubles) -> Doubles:
    """The derivative of `R' (landmark - pos)` by `pos`, `angles` and `landmark`, (n, 3, 9)."""
    turned = np.asarray(Mat3.from_euler(angles))
    heading = Mat3.from_euler(0, 0, angles[:, 2])
    axes = turned[:, :, 0], heading[:, :, 1], heading[:, :, 2]  # of roll, pitch and yaw
    by_angles = np.stack([np.cross(offsets, axis) for axis in axes], axis=2)
    back = turned.swapaxes(1, 2)
    return np.concatenate([-back, back @ by_angles, back], axis=2)
