"""A sliding window over M3500, beside GTSAM's `BatchFixedLagSmoother`.

    python -m benchmarks.window [--steps 1000] [--window 25] [--memory STEPS]

Each step appends a pose and the edges that reach back into the window, solves, and marginalises
the oldest pose. The whole Python loop is timed. The newest pose and its standard deviations are
compared with the batch solution of the same edges. `--memory` instead drives a simulated robot
for that many steps, and prints the peak memory along the way.
"""

import argparse
import importlib.util
from collections.abc import Iterator
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

import arael as ar
from arael_lm.arrays import Doubles
from benchmarks.problems.files import public_file

_ROTATION_FIRST = [3, 4, 5, 0, 1, 2]  # GTSAM's order of a spatial pose's tangent


class Measurement(NamedTuple):
    """Of the newest pose from an earlier one. A step's first is the odometry."""

    earlier: int
    motion: Doubles
    whitening: Doubles


class Run(NamedTuple):
    seconds: list[float]  # of each step
    pose: Doubles
    sigmas: Doubles


@ar.model
class Pose(ar.Item):
    pose: ar.Param[ar.SE2]


@ar.model
class Edge(ar.Item):
    a: ar.Ref[Pose]
    b: ar.Ref[Pose]
    motion: ar.SE2
    whitening: ar.Mat3

    @ar.constraint
    def error(self) -> Any:
        return self.whitening @ ((self.a.pose * self.motion).inverse() * self.b.pose).log()


@ar.model
class Window(ar.Root):
    poses: ar.Deque[Pose] = ar.field()
    edges: ar.Table[Edge] = ar.field()


def graph_steps(name: str, count: int, window: int) -> list[list[Measurement]]:
    """For each pose after the first, its edges to the `window` poses before it."""
    steps: dict[int, list[Measurement]] = {}
    for line in public_file(name).read_text().splitlines():
        if line.startswith(("EDGE_SE2 ", "EDGE_SE3:QUAT ")):
            a, b, motion, whitening = _edge(np.array(line.split()[1:], float))
            if b <= count and b - a <= window:
                steps.setdefault(b, []).append(Measurement(a, motion, whitening))
    return [sorted(steps[k], key=lambda edge: -edge.earlier) for k in sorted(steps)]


def _edge(numbers: Doubles) -> tuple[int, int, Doubles, Doubles]:
    """A line of a g2o file as an edge from the earlier pose to the later, on its logarithm."""
    kind: Any = ar.SE2 if len(numbers) == 11 else ar.SE3
    width, dof = (3, 3) if kind is ar.SE2 else (7, 6)
    (a, b), motion = numbers[:2].astype(int).tolist(), numbers[2 : 2 + width]
    information = np.zeros((dof, dof))
    information.T[np.triu_indices(dof)] = numbers[2 + width :]
    whitening: Any = np.linalg.cholesky(information).T
    if kind is ar.SE3:
        motion[3:] /= np.linalg.norm(motion[3:])
        whitening[:, 3:] /= 2  # g2o weighs the quaternion's vector, which is half the angle
    if a < b:
        return a, b, motion, whitening
    edge = kind.from_flat(motion).inverse()
    return b, a, np.array(edge), whitening @ np.array(edge.adjoint())


def append_step(
    model: Any, k: int, edges: list[Measurement], kinds: Any = (ar.SE2, Pose, Edge)
) -> None:
    """Append pose `k` where the odometry puts it, and its edges."""
    group, pose, edge = kinds
    new = model.poses.append(pose(pose=model.poses[-1].pose * group.from_flat(edges[0].motion)))
    for earlier, motion, whitening in edges:
        old = model.poses.ref(earlier - k - 1)
        model.edges.append(edge(a=old, b=new, motion=motion, whitening=whitening))


def gtsam_step(k: int, edges: list[Measurement], last: Any) -> tuple[Any, Any]:
    """The same as new factors and values. Pose 0 has no edges, and is held by a prior."""
    import gtsam

    factors, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    is_planar = isinstance(last, gtsam.Pose2)
    motions: list[Any] = []
    if k == 0:
        prior = gtsam.PriorFactorPose2 if is_planar else gtsam.PriorFactorPose3
        factors.add(prior(0, last, gtsam.noiseModel.Isotropic.Sigma(3 if is_planar else 6, 1e-6)))
    between = gtsam.BetweenFactorPose2 if is_planar else gtsam.BetweenFactorPose3
    for earlier, motion, whitening in edges:
        if is_planar:
            motions.append(gtsam.Pose2(*motion))
        else:
            motions.append(gtsam.Pose3(gtsam.Rot3.Quaternion(motion[6], *motion[3:6]), motion[:3]))
        root = whitening if is_planar else whitening[:, _ROTATION_FIRST]
        factors.add(
            between(earlier, k, motions[-1], gtsam.noiseModel.Gaussian.SqrtInformation(root))
        )
    values.insert(k, last.compose(motions[0]) if edges else last)
    return factors, values


def slide(model: Window, steps: Any, window: int) -> Iterator[None]:
    """Yields after each step."""
    model.poses.append(Pose(pose=(0, 0, 0))).fix()
    for k, edges in enumerate(steps, 1):
        append_step(model, k, edges)
        if len(model.poses) > window:
            model.solve()
            model.marginalize(model.poses[0])
        yield


def with_arael(steps: list[list[Measurement]], window: int) -> Run:
    model, times = Window(), [perf_counter()]
    times += [perf_counter() for _ in slide(model, steps, window)]
    model.solve()
    newest = model.poses[-1]
    variances = np.diag(model.covariance().marginal(newest))
    return Run(np.diff(times).tolist(), np.array(newest.pose), np.sqrt(variances))


def with_gtsam(steps: list[list[Measurement]], window: int) -> Run:
    import gtsam

    smoother, seconds = gtsam.BatchFixedLagSmoother(window - 0.5), []
    pose = gtsam.Pose2()
    for k, edges in enumerate([[], *steps]):
        started = perf_counter()
        smoother.update(*gtsam_step(k, edges, pose), {k: float(k)})
        pose = smoother.calculateEstimatePose2(k)
        seconds.append(perf_counter() - started)
    return Run(seconds[1:], np.array([pose.x(), pose.y(), pose.theta()]), np.full(3, np.nan))


def race(steps: list[list[Measurement]], window: int) -> dict[str, Run]:
    with_arael(steps[: 4 * window], window)  # compiles
    runs = {"arael": with_arael(steps, window)}
    return (
        runs | {"GTSAM": with_gtsam(steps, window)} if importlib.util.find_spec("gtsam") else runs
    )


def compare(count: int, window: int) -> None:
    steps = graph_steps("M3500", count, window)
    runs, batch = race(steps, window), with_arael(steps, count + 1)
    print("       total (s)  median step (ms)  worst (ms)  from the batch (m)")
    for name, (seconds, pose, _) in runs.items():
        timing = (
            f"{sum(seconds):9.2f}  {np.median(seconds) * 1e3:16.2f}  {max(seconds) * 1e3:10.1f}"
        )
        print(f"{name}  {timing}  {np.hypot(*(pose - batch.pose)[:2]):18.4f}")
    print("arael's sigmas over the batch's:", (runs["arael"].sigmas / batch.sigmas).round(4))
    if "GTSAM" in runs:
        print(f"time over GTSAM's: {sum(runs['arael'].seconds) / sum(runs['GTSAM'].seconds):.2f}")


def watch_memory(count: int, window: int) -> None:
    import resource

    rng, stride, whitening = np.random.default_rng(0), ar.SE2((1, 0), 0.1), np.eye(3) / 0.01
    motions = {1: np.array(stride), 2: np.array(stride * stride)}
    steps = (
        [Measurement(k - n, rng.normal(motions[n], 0.01), whitening) for n in motions if n <= k]
        for k in range(1, count + 1)
    )
    for k, _ in enumerate(slide(Window(), steps, window), 1):
        if k % max(1, count // 10) == 0:
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # KiB, on Linux
            print(f"step {k}: peak memory {peak / 1024:.1f} MiB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1000)
    parser.add_argument("--window", type=int, default=25)
    parser.add_argument("--memory", type=int, metavar="STEPS")
    options = parser.parse_args()
    if options.memory:
        watch_memory(options.memory, options.window)
    else:
        compare(options.steps, options.window)


if __name__ == "__main__":
    main()
