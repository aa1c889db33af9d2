"""IMU preintegration and smoothing beside GTSAM, on the KITTI drive that its wheel carries.

Run `python -m benchmarks.imu`. Both sides use their 15-row factor, the same start and the same
noise, and are timed in turns within one process.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import gtsam
import numpy as np
from gtsam.symbol_shorthand import B, V, X

import arael as ar
from arael.sensors import Imu, ImuConstraint, ImuState, Preintegrated
from arael_lm.arrays import Doubles

# The densities of the drive's metadata file.
IMU = Imu(
    accelerometer_noise=0.01,
    gyroscope_noise=0.000175,
    accelerometer_walk=0.000167,
    gyroscope_walk=2.91e-6,
    gravity=(0, 0, -9.8),
)
GPS_SIGMA = 0.07
BIAS_SIGMAS = np.repeat([0.1, 5e-5], 3)


@dataclass(frozen=True)
class Drive:
    """Each sample holds from its time to the next; `limits` has the sample at each GPS fix."""

    times: Doubles
    accelerations: Doubles
    rates: Doubles
    limits: Any
    fixes: Doubles

    def start(self) -> tuple[Doubles, Doubles]:
        """Poses and velocities from the fixes alone: level, and heading along the road."""
        velocities = np.gradient(self.fixes, self.times[self.limits], axis=0)
        headings = np.arctan2(velocities[:, 1], velocities[:, 0])
        return np.hstack([self.fixes, ar.Quat.from_euler(0, 0, headings)]), velocities


def read_drive(fixes: int | None = None) -> Drive:
    find: Any = gtsam.findExampleDataFile
    imu = np.loadtxt(find("KittiEquivBiasedImu.txt"), skiprows=1)
    gps = np.loadtxt(find("KittiGps_converted.txt"), skiprows=1, delimiter=",")
    gps = gps[1:][:fixes]  # a gap in the samples follows the first fix
    limits = np.searchsorted(imu[:, 0], gps[:, 0] - 1e-4)
    readings = np.roll(imu[:, 2:], -1, axis=0)  # the file stamps a sample with its end
    return Drive(imu[:, 0], readings[:, :3].copy(), readings[:, 3:].copy(), limits, gps[:, 1:])


@ar.model
class Fix(ar.Item):
    state: ar.Ref[ImuState]
    position: ar.Vec3

    @ar.constraint
    def gps(self) -> Any:
        return (self.state.pose.translation - self.position) / GPS_SIGMA


@ar.model
class BiasPrior(ar.Item):
    state: ar.Ref[ImuState]

    @ar.constraint
    def bias(self) -> Any:
        return self.state.bias / BIAS_SIGMAS


@ar.model
class Smoother(ar.Root):
    states: ar.Table[ImuState] = ar.field()
    motions: ar.Table[ImuConstraint] = ar.field()
    fixes: ar.Table[Fix] = ar.field()
    priors: ar.Table[BiasPrior] = ar.field()


def preintegrate_together(drive: Drive) -> Doubles:
    keyframes = drive.times[drive.limits]
    return IMU.preintegrate_between(keyframes, drive.times, drive.accelerations, drive.rates)


def preintegrate_each(drive: Drive) -> list[Preintegrated]:
    dt = np.diff(drive.times)
    return [
        IMU.preintegrate(drive.accelerations[a:b], drive.rates[a:b], dt[a:b])
        for a, b in pairwise(drive.limits)
    ]


def build_model(drive: Drive, measurements: Doubles) -> Smoother:
    poses, velocities = drive.start()
    model = Smoother()
    states = model.states.extend(pose=poses, velocity=velocities)
    model.motions.extend(first=states[:-1], second=states[1:], measurement=measurements)
    model.fixes.extend(state=states, position=drive.fixes)
    model.priors.extend(state=states[:1])
    return model


def gtsam_preintegrate(drive: Drive) -> list[Any]:
    params = gtsam.PreintegrationCombinedParams(np.array(IMU.gravity, float))
    params.setAccelerometerCovariance(np.eye(3) * np.square(IMU.accelerometer_noise))
    params.setGyroscopeCovariance(np.eye(3) * np.square(IMU.gyroscope_noise))
    params.setBiasAccCovariance(np.eye(3) * np.square(IMU.accelerometer_walk))
    params.setBiasOmegaCovariance(np.eye(3) * np.square(IMU.gyroscope_walk))
    params.setIntegrationCovariance(np.zeros((3, 3)))
    dt = np.diff(drive.times).tolist()
    measurements = []
    for a, b in pairwise(drive.limits):
        summed = gtsam.PreintegratedCombinedMeasurements(params)
        for sample in zip(drive.accelerations[a:b], drive.rates[a:b], dt[a:b], strict=True):
            summed.integrateMeasurement(*sample)
        measurements.append(summed)
    return measurements


def gtsam_graph(drive: Drive, measurements: list[Any]) -> tuple[Any, Any]:
    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    no_bias = gtsam.imuBias.ConstantBias()
    gps_noise = gtsam.noiseModel.Isotropic.Sigma(3, GPS_SIGMA)
    for k, (pose, velocity) in enumerate(zip(*drive.start(), strict=True)):
        values.insert(X(k), gtsam.Pose3(ar.SE3.matrix(pose[None])[0]))
        values.insert(V(k), velocity)
        values.insert(B(k), no_bias)
        graph.add(gtsam.GPSFactor(X(k), drive.fixes[k], gps_noise))
    for k, summed in enumerate(measurements):
        graph.add(gtsam.CombinedImuFactor(X(k), V(k), X(k + 1), V(k + 1), B(k), B(k + 1), summed))
    graph.addPriorConstantBias(B(0), no_bias, gtsam.noiseModel.Diagonal.Sigmas(BIAS_SIGMAS))
    return graph, values


def disagreement(model: Smoother, graph: Any, solution: Any) -> tuple[float, float]:
    """The largest distance between the two solutions, and the largest relative gap of a sigma."""
    marginals = gtsam.Marginals(graph, solution)
    covariance = model.covariance()
    distances, gaps = [], []
    for k, state in enumerate(model.states):
        peer = solution.atPose3(X(k))
        distances.append(np.linalg.norm(state.pose.translation - peer.translation()))
        pose, velocity, bias = (np.diag(marginals.marginalCovariance(key(k))) for key in (X, V, B))
        theirs = np.concatenate([pose[3:], pose[:3], velocity, bias])  # its rotation comes first
        gaps.append(np.abs(np.sqrt(np.diag(covariance.marginal(state)) / theirs) - 1).max())
    return float(max(distances)), float(max(gaps))


def _timed(work: Callable[..., Any], *args: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work(*args)
    return time.perf_counter() - start, result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fixes", type=int, help="use only this many GPS fixes")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    drive = read_drive(options.fixes)
    build_model(drive, preintegrate_together(drive)).calc_hessian(sparse=True)  # compiles

    rounds = []
    for _ in range(options.rounds):
        together, measurements = _timed(preintegrate_together, drive)
        each, _ = _timed(preintegrate_each, drive)
        their_sums, summed = _timed(gtsam_preintegrate, drive)
        model = build_model(drive, measurements)
        solve, result = _timed(model.solve)
        graph, values = gtsam_graph(drive, summed)
        optimizer = gtsam.LevenbergMarquardtOptimizer(graph, values)
        their_solve, solution = _timed(optimizer.optimize)
        rounds.append((together, each, their_sums, solve, their_solve))
    together, each, their_sums, solve, their_solve = np.median(rounds, axis=0)

    samples = drive.limits[-1] - drive.limits[0]
    print(f"{len(drive.fixes)} states, {samples} samples")
    print(f"{'':44}{'arael':>9}{'GTSAM':>9}{'GTSAM / arael':>15}")
    for title, ours, theirs, unit in [
        ("preintegration of all intervals, us / sample", together, their_sums, 1e6 / samples),
        ("one interval at a time, us / sample", each, their_sums, 1e6 / samples),
        ("solve, ms", solve, their_solve, 1e3),
    ]:
        print(f"{title:44}{ours * unit:9.2f}{theirs * unit:9.2f}{theirs / ours:15.1f}")
    print(f"{'iterations':44}{result.iterations:9}{optimizer.iterations():9}")
    print(f"{'sum of squares':44}{result.end_cost:9.1f}{2 * optimizer.error():9.1f}")
    distance, gap = disagreement(model, graph, solution)
    print(f"Positions differ by at most {distance:.4f} m, and marginal sigmas by {gap:.2%}.")


if __name__ == "__main__":
    main()
