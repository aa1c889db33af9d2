"""Iterations on range-only SLAM from dead reckoning, by a bare `solve()` and by GTSAM's defaults.

    python -m benchmarks.plaza

The data are Plaza2 of Djugash, Hamner and Roth (2009), from the gtsam wheel.
"""

from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

import arael as ar
from arael_lm.arrays import Doubles, Indices

ODOMETRY_SIGMAS = 0.05, 0.01, 0.01
HUBER_SCALE = 1.345
_FIRST_RANGES = 150  # that place a beacon, before dead reckoning has drifted


class Drive(NamedTuple):
    poses: Doubles
    beacons: Doubles
    steps: Doubles
    pose_rows: Indices
    beacon_rows: Indices
    ranges: Doubles


@ar.model
class Pose(ar.Item):
    pose: ar.Param[ar.SE2]


@ar.model
class Beacon(ar.Item):
    position: ar.Param[ar.Vec2]


@ar.model
class Odometry(ar.Item):
    a: ar.Ref[Pose]
    b: ar.Ref[Pose]
    step: ar.SE2

    @ar.constraint
    def motion(self) -> Any:
        return (self.step.inverse() * self.a.pose.inverse() * self.b.pose).log() / ODOMETRY_SIGMAS


@ar.model
class Range(ar.Item):
    pose: ar.Ref[Pose]
    beacon: ar.Ref[Beacon]
    measured: float

    @ar.constraint(loss=ar.Huber(HUBER_SCALE))
    def distance(self) -> Any:
        return (self.pose.pose.translation - self.beacon.position).norm() - self.measured


@ar.model
class Slam(ar.Root):
    poses: ar.Table[Pose] = ar.field()
    beacons: ar.Table[Beacon] = ar.field()
    odometry: ar.Table[Odometry] = ar.field()
    ranges: ar.Table[Range] = ar.field()


def read() -> Drive:
    folder = files("gtsam") / "Data"
    times, forward, turns = np.loadtxt(str(folder / "Plaza2_DR.txt")).T
    heard, _, names, ranges = np.loadtxt(str(folder / "Plaza2_TD.txt")).T
    headings = np.r_[0, turns.cumsum()]
    moves = forward[:, None] * np.c_[np.cos(headings[:-1]), np.sin(headings[:-1])]
    positions = np.vstack([[0, 0], moves.cumsum(axis=0)])
    pose_rows, beacon_rows = np.searchsorted(times, heard), np.unique(names, return_inverse=True)[1]
    beacons = []
    for beacon in range(beacon_rows.max() + 1):
        first = np.flatnonzero(beacon_rows == beacon)[:_FIRST_RANGES]
        p = positions[pose_rows[first]]
        # |p - b|^2 = r^2 is linear in b and |b|^2.
        matrix, target = np.c_[2 * p, -np.ones(len(p))], (p * p).sum(axis=1) - ranges[first] ** 2
        beacons.append(np.linalg.lstsq(matrix, target, rcond=None)[0][:2])
    poses, steps = np.c_[positions, headings], np.c_[forward, 0 * forward, turns]
    return Drive(poses, np.array(beacons), steps, pose_rows, beacon_rows, ranges)


def as_model(drive: Drive) -> Slam:
    slam = Slam()
    poses = slam.poses.extend(pose=drive.poses)
    poses[0].fix()
    slam.beacons.extend(position=drive.beacons)
    slam.odometry.extend(a=poses[:-1], b=poses[1:], step=drive.steps)
    slam.ranges.extend(pose=drive.pose_rows, beacon=drive.beacon_rows, measured=drive.ranges)
    return slam


def by_gtsam(drive: Drive) -> tuple[float, int]:
    """The cost that it reaches, and its iterations."""
    import gtsam

    noise, first_beacon = gtsam.noiseModel, len(drive.poses)
    graph, start = gtsam.NonlinearFactorGraph(), gtsam.Values()
    for key, pose in enumerate(drive.poses):
        start.insert(key, gtsam.Pose2(*pose))
    for key, beacon in enumerate(drive.beacons, first_beacon):
        start.insert(key, beacon)
    graph.add(gtsam.NonlinearEqualityPose2(0, gtsam.Pose2()))
    odometry = noise.Diagonal.Sigmas(np.array(ODOMETRY_SIGMAS))
    for key, step in enumerate(drive.steps):
        graph.add(gtsam.BetweenFactorPose2(key, key + 1, gtsam.Pose2(*step), odometry))
    robust = noise.Robust.Create(noise.mEstimator.Huber.Create(HUBER_SCALE), noise.Unit.Create(1))
    for key, beacon, measured in zip(drive.pose_rows, drive.beacon_rows, drive.ranges, strict=True):
        graph.add(gtsam.RangeFactor2D(key, first_beacon + beacon, measured, robust))
    optimizer = gtsam.LevenbergMarquardtOptimizer(graph, start)
    return 2 * graph.error(optimizer.optimize()), optimizer.iterations()


def main() -> None:
    drive = read()
    result, (cost, iterations) = as_model(drive).solve(), by_gtsam(drive)
    print(f"arael: cost {result.end_cost:.4f} in {result.iterations} iterations")
    print(f"GTSAM: cost {cost:.4f} in {iterations} iterations")


if __name__ == "__main__":
    main()
