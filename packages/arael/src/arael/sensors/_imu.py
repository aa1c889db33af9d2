"""An inertial measurement unit, what it measures between two states, and the constraint of that."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from arael.sensors._preintegration import (
    GYROSCOPE,
    MOTION,
    POSITION,
    ROTATION,
    VELOCITY,
    Noise,
    integrate,
    padded_blocks,
)
from arael_lm.arrays import Doubles, Indices
from arael_model import Item, Param, Ref, constraint, field, model
from arael_sym import SE3, Mat, Mat3, Quat, Vec, Vec3, sqrt_information

_LONGEST_SAMPLE = 1000.0  # seconds; a longer one was timed in another unit
_ROWS = 15
_UPPER = np.triu_indices(_ROWS)

_SIZES = {
    "duration": 1,
    "rotation": 9,
    "velocity": 3,
    "position": 3,
    "bias": 6,
    "gravity": 3,
    "bias_jacobian": 9 * 6,
    "sqrt_information": len(_UPPER[0]),
}
_PARTS = {
    name: slice(end - size, end)
    for (name, size), end in zip(_SIZES.items(), accumulate(_SIZES.values()), strict=True)
}


class Preintegrated(Vec):
    """What an IMU measured over one interval, in the frame that it had at the start.

    It serves as the type of a data field. A bias has six elements: the accelerometer's, then the
    gyroscope's. An error has 15: the change of the bias, then rotation, velocity and position.
    """

    __slots__ = ()
    shape = (sum(_SIZES.values()),)

    def __repr__(self) -> str:
        shown = ("duration", "rotation", "velocity", "position")
        return f"Preintegrated({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    @property
    def duration(self) -> Any:
        """The length of the interval, in seconds."""
        return self[_PARTS["duration"].start]

    @property
    def rotation(self) -> Quat:
        """The final orientation."""
        return Quat.from_matrix(Mat3.from_flat(self[_PARTS["rotation"]]))

    @property
    def velocity(self) -> Vec3:
        """The velocity gained, without gravity's share."""
        return Vec3(self[_PARTS["velocity"]])

    @property
    def position(self) -> Vec3:
        """The displacement, without the shares of gravity and of the first velocity."""
        return Vec3(self[_PARTS["position"]])

    @property
    def bias(self) -> Vec:
        """The bias that was subtracted from the samples."""
        return self[_PARTS["bias"]]

    @property
    def gravity(self) -> Vec3:
        """The acceleration of gravity in the world's frame."""
        return Vec3(self[_PARTS["gravity"]])

    @property
    def bias_jacobian(self) -> Mat:
        """The 9 x 6 rates of rotation, velocity and position with the bias."""
        return Mat(np.reshape(self[_PARTS["bias_jacobian"]], (9, 6)))

    @property
    def sqrt_information(self) -> Mat:
        """The upper-triangular 15 x 15 matrix that whitens an error."""
        root = np.zeros((_ROWS, _ROWS), object)
        root[_UPPER] = self[_PARTS["sqrt_information"]].flat()
        return Mat(root)

    @property
    def covariance(self) -> Doubles:
        """The 15 x 15 covariance of an error."""
        factor = np.linalg.inv(np.asarray(self.sqrt_information))
        return np.asarray(factor @ factor.T)

    def corrected(self, bias: Any) -> tuple[Quat, Vec3, Vec3]:
        """The rotation, velocity and position for another bias, to first order in the change."""
        change = Vec(bias) - self.bias
        rates = self.bias_jacobian
        turn = Quat.exp(rates[ROTATION, GYROSCOPE] @ change[GYROSCOPE])
        velocity = self.velocity + rates[VELOCITY] @ change
        position = self.position + rates[POSITION] @ change
        return turn * self.rotation, velocity, position

    def predict(self, pose: SE3, velocity: Any, bias: Any = None) -> tuple[SE3, Vec3]:
        """The pose and the velocity at the end, from those at the start."""
        turn, gained, moved = self.corrected(self.bias if bias is None else bias)
        fall = self.gravity * self.duration
        position = pose * moved + (0.5 * fall + velocity) * self.duration
        return SE3(position, pose.rotation * turn), pose.rotation.rotate(gained) + fall + velocity

    def residual(
        self,
        pose: SE3,
        velocity: Any,
        bias: Any,
        next_pose: SE3,
        next_velocity: Any,
        next_bias: Any = None,
    ) -> Vec:
        """The whitened error of two states: 15 rows, or without `next_bias` the motion's 9."""
        turn, gained, moved = self.corrected(bias)
        fall = self.gravity * self.duration
        drift = (0.5 * fall + velocity) * self.duration
        back = pose.rotation_matrix().T
        error = Vec(
            *(pose.rotation.conjugate() * next_pose.rotation * turn.conjugate()).log(),
            *(back @ (Vec3(next_velocity) - velocity - fall) - gained),
            *(back @ (next_pose.translation - pose.translation - drift) - moved),
        )
        if next_bias is None:
            # The last block of a triangular root is the root of the last entries alone.
            return Vec(self.sqrt_information[MOTION, MOTION] @ error)
        return Vec(self.sqrt_information @ Vec(*(Vec(next_bias) - bias), *error))


@dataclass(frozen=True, kw_only=True)
class Imu:
    """The noise of an IMU, as its data sheet or a calibration gives it, and the gravity it is in.

    Each of the four densities is a number, or three numbers for the three axes.

    Attributes:
        accelerometer_noise: White noise, in m/s^2/sqrt(Hz).
        gyroscope_noise: White noise, in rad/s/sqrt(Hz).
        accelerometer_walk: The random walk of the bias, in m/s^2/sqrt(s).
        gyroscope_walk: The random walk of the bias, in rad/s/sqrt(s).
        integration_noise: An allowance for the error of integrating positions, in m/sqrt(s).
        gravity: In the world's frame. The default is for z up.
    """

    accelerometer_noise: ArrayLike
    gyroscope_noise: ArrayLike
    accelerometer_walk: ArrayLike
    gyroscope_walk: ArrayLike
    integration_noise: float = 0.0
    gravity: ArrayLike = (0.0, 0.0, -9.81)

    def __post_init__(self) -> None:
        if np.shape(self.gravity) != (3,) or not np.isfinite(np.asarray(self.gravity)).all():
            raise ValueError(f"gravity is a vector such as (0, 0, -9.81), got {self.gravity!r}")
        if not 0 <= self.integration_noise < math.inf:
            raise ValueError(f"integration_noise must be 0 or more, got {self.integration_noise}")
        _ = self._noise

    def _density(self, name: str) -> Doubles:
        density = np.asarray(getattr(self, name), float)
        if density.shape not in ((), (3,)) or not ((density > 0) & (density < math.inf)).all():
            raise ValueError(f"{name} must be one or three numbers above zero, got {density}")
        return np.broadcast_to(density, 3)

    @cached_property
    def _noise(self) -> Noise:
        samples = [self._density("accelerometer_noise"), self._density("gyroscope_noise")]
        walk = [self._density("accelerometer_walk"), self._density("gyroscope_walk")]
        return Noise(np.concatenate(samples), np.concatenate(walk), self.integration_noise)

    def preintegrate(
        self, accelerations: ArrayLike, rates: ArrayLike, dt: ArrayLike, bias: ArrayLike = 0.0
    ) -> Preintegrated:
        """Sum the samples of one interval.

        `accelerations` and the angular `rates` have shape (n, 3). Each sample holds for `dt`
        seconds, which is one number or n. `bias` is the best guess so far.
        """
        samples = _samples(accelerations, rates)
        if np.shape(dt) not in ((), (len(samples),)):
            raise ValueError(f"expected one dt or {len(samples)}, got shape {np.shape(dt)}")
        steps = np.full(len(samples), dt, float)
        _check(samples, steps, np.arange(len(samples)))
        if not steps.any():
            raise ValueError("the interval is empty: it needs a sample with a dt above zero")
        biases = _biases(bias, 1)
        return Preintegrated.from_flat(self._rows(samples[None], steps[None], biases)[0].tolist())

    def preintegrate_between(
        self,
        keyframes: ArrayLike,
        times: ArrayLike,
        accelerations: ArrayLike,
        rates: ArrayLike,
        bias: ArrayLike = 0.0,
    ) -> Doubles:
        """A column of `Preintegrated`, with a row from each time of `keyframes` to the next.

        Each sample holds from its entry of `times` until the next one, in seconds, and is split
        where a keyframe falls inside it. `bias` is one for all intervals, or one for each.
        """
        samples = _samples(accelerations, rates)
        limits, starts = _times("keyframes", keyframes), _times("times", times)
        if len(starts) != len(samples):
            raise ValueError(
                f"expected a time for each of {len(samples)} samples, got {len(starts)}"
            )
        if len(limits) < 2:
            return np.empty((0, *Preintegrated.shape))
        if not len(starts) or limits[0] < starts[0] or limits[-1] > starts[-1]:
            span = f"{starts[0]} to {starts[-1]}" if len(starts) else "nothing"
            raise ValueError(
                f"the keyframes run from {limits[0]} to {limits[-1]}, but the samples cover {span}"
            )
        if (repeated := np.flatnonzero(np.diff(limits) == 0)).size:
            raise ValueError(f"keyframes {repeated[0]} and {repeated[0] + 1} have the same time")
        inner = starts[(starts > limits[0]) & (starts < limits[-1])]
        edges = np.sort(np.concatenate([inner, limits]), kind="stable")
        edges = edges[np.diff(edges, prepend=-np.inf) > 0]
        used = np.searchsorted(starts, edges[:-1], side="right") - 1
        samples = samples[used]
        steps = np.diff(edges)
        _check(samples, steps, used)
        counts = np.diff(np.searchsorted(edges, limits))
        biases = _biases(bias, len(counts))
        rows = np.empty((len(counts), *Preintegrated.shape))
        for group, index in padded_blocks(counts):
            padded_steps = np.where(index < 0, 0.0, steps[index])
            rows[group] = self._rows(samples[index], padded_steps, biases[group])
        return rows

    def _rows(self, samples: Doubles, dt: Doubles, biases: Doubles) -> Doubles:
        sums = integrate(samples - biases[:, None], dt, self._noise)
        rows = np.empty((len(dt), *Preintegrated.shape))
        for name, part in sums._asdict().items():
            if name in _PARTS:
                rows[:, _PARTS[name]] = part.reshape(len(dt), -1)
        rows[:, _PARTS["bias"]] = biases
        rows[:, _PARTS["gravity"]] = self.gravity
        rows[:, _PARTS["sqrt_information"]] = sqrt_information(sums.covariance)[:, *_UPPER]
        return rows


def _samples(accelerations: ArrayLike, rates: ArrayLike) -> Doubles:
    both = [np.asarray(accelerations, float), np.asarray(rates, float)]
    if both[0].shape != both[1].shape or both[0].shape[1:] != (3,):
        raise ValueError(
            "expected accelerations and rates of one shape (n, 3), "
            f"got {both[0].shape} and {both[1].shape}"
        )
    return np.hstack(both)


def _times(name: str, given: ArrayLike) -> Doubles:
    times = np.asarray(given, float)
    if times.ndim != 1 or not np.isfinite(times).all():
        raise ValueError(f"{name} must be a list of finite numbers, in seconds")
    if (back := np.flatnonzero(np.diff(times) < 0)).size:
        raise ValueError(f"{name} must be sorted, but entry {back[0] + 1} goes back in time")
    return times


def _biases(bias: ArrayLike, count: int) -> Doubles:
    biases = np.asarray(bias, float)
    if biases.shape not in ((), (6,), (count, 6)) or not np.isfinite(biases).all():
        raise ValueError(
            "a bias is six finite numbers, the accelerometer's and then the gyroscope's; "
            f"got shape {biases.shape}"
        )
    return np.full((count, 6), biases)


def _check(samples: Doubles, steps: Doubles, numbers: Indices) -> None:
    if not np.isfinite(samples).all():
        first = numbers[~np.isfinite(samples).all(axis=1)][0]
        raise ValueError(f"sample {first} holds a NaN or an infinity; leave it out")
    if not (plausible := (steps >= 0) & (steps < _LONGEST_SAMPLE)).all():
        first = np.argmin(plausible)
        raise ValueError(
            f"sample {numbers[first]} lasts {steps[first]:g} s; give times in seconds and in order"
        )


@model
class ImuState(Item):
    """The IMU's pose and velocity in the world, and its bias, at one time."""

    pose: Param[SE3] = field(SE3.identity())
    velocity: Param[Vec3] = field(Vec3(0, 0, 0))
    bias: Param[Vec[Literal[6]]] = field(Vec([0.0] * 6))


@model
class ImuConstraint(Item):
    """Ties two states by what the IMU measured between them, and by the walk of its bias."""

    first: Ref[ImuState]
    second: Ref[ImuState]
    measurement: Preintegrated

    @constraint
    def imu(self) -> Vec:
        first, second = self.first, self.second
        return self.measurement.residual(
            first.pose, first.velocity, first.bias, second.pose, second.velocity, second.bias
        )
