"""Inertial navigation: an IMU carries a vehicle through a gap in GPS, and its bias is found."""

import numpy as np

import arael as ar
from arael import sensors

GPS_SIGMA = 0.3
RATE = 200  # samples per second


@ar.model
class Keyframe(sensors.ImuState):
    gps: ar.Vec3 | None = None

    @ar.constraint(guard=lambda self: self.gps is not None)
    def near_gps(self):
        return (self.pose.translation - self.gps) / GPS_SIGMA


@ar.model
class Drive(ar.Root):
    keyframes: ar.Table[Keyframe] = ar.field()
    motions: ar.Table[sensors.ImuConstraint] = ar.field()


imu = sensors.Imu(
    accelerometer_noise=2e-3, gyroscope_noise=2e-4, accelerometer_walk=1e-4, gyroscope_walk=1e-5
)

# A minute on a figure of eight, rolling and pitching a little.
random = np.random.default_rng(0)
times = np.arange(60 * RATE + 2) / RATE
positions = np.column_stack([40 * np.sin(times / 8), 15 * np.sin(times / 4), np.sin(times / 3)])
velocities = np.gradient(positions, times, axis=0)
headings = np.arctan2(velocities[:, 1], velocities[:, 0])
attitudes = ar.Quat.from_euler(0.2 * np.sin(times), 0.1 * np.sin(times / 2), headings)

true_bias = np.array([0.08, -0.05, 0.1, 0.002, -0.001, 0.003])
back = ar.Quat.conjugate(attitudes[:-1])
forces = ar.Quat.rotate(back, np.diff(velocities, axis=0) * RATE - imu.gravity)
turns = ar.Quat.log(ar.Quat.compose(back, attitudes[1:])) * RATE
accelerations = random.normal(forces + true_bias[:3], imu.accelerometer_noise * RATE**0.5)
rates = random.normal(turns + true_bias[3:], imu.gyroscope_noise * RATE**0.5)

# A keyframe each second, with no GPS from the 25th to the 35th.
seconds, true_path = times[::RATE], positions[::RATE]
has_gps = (seconds < 25) | (seconds > 35)
fixes = random.normal(true_path, GPS_SIGMA)
guess = np.column_stack([np.interp(seconds, seconds[has_gps], axis) for axis in fixes[has_gps].T])
speeds = np.gradient(guess, axis=0)

drive = Drive()
keyframes = drive.keyframes.extend(
    pose=np.hstack([guess, ar.Quat.from_euler(0, 0, np.arctan2(speeds[:, 1], speeds[:, 0]))]),
    velocity=speeds,
    gps=[fix if seen else None for fix, seen in zip(fixes, has_gps, strict=True)],
)
measurements = imu.preintegrate_between(seconds, times[:-1], accelerations, rates)
drive.motions.extend(first=keyframes[:-1], second=keyframes[1:], measurement=measurements)
result = drive.solve()

before = np.linalg.norm(guess - true_path, axis=1)[~has_gps].max()
after = np.linalg.norm(drive.keyframes["pose"][:, :3] - true_path, axis=1)[~has_gps].max()
bias = drive.keyframes["bias"].mean(axis=0)
print(
    f"{result.status}; in the gap, {before:.1f} m off by GPS alone and {after:.2f} m with the IMU"
)
print(f"bias:  {bias.round(4)}\ntruly: {true_bias}")
