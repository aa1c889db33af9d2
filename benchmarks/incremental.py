"""`model.update()` pose by pose, beside GTSAM's iSAM2.

    python -m benchmarks.incremental [GRAPH] [--steps N] [--sizes]

Each step appends a pose and its edges, updates, and reads the newest estimate. The whole Python
loop is timed. iSAM2 has its default thresholds. Each last cost is compared with the batch minimum
of the solver's own residuals. `--sizes` instead times a step that closes no loop at 1,000 and at
100,000 poses.
"""

import argparse
import importlib.util
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

import arael as ar
from benchmarks.window import Edge, Measurement, Pose, Window, append_step, graph_steps, gtsam_step


class Run(NamedTuple):
    seconds: list[float]  # of each step
    excess: float  # of the last cost over the batch's, relative


@ar.model
class SpatialPose(ar.Item):
    pose: ar.Param[ar.SE3]


@ar.model
class SpatialEdge(ar.Item):
    a: ar.Ref[SpatialPose]
    b: ar.Ref[SpatialPose]
    motion: ar.SE3
    whitening: ar.Mat[6, 6]  # type: ignore[valid-type]

    @ar.constraint
    def error(self) -> Any:
        return self.whitening @ ((self.a.pose * self.motion).inverse() * self.b.pose).log()


@ar.model
class SpatialGraph(ar.Root):
    poses: ar.Table[SpatialPose] = ar.field()
    edges: ar.Table[SpatialEdge] = ar.field()


def with_arael(steps: list[list[Measurement]]) -> Run:
    is_planar = len(steps[0][0].motion) == 3
    kinds: Any = (ar.SE2, Pose, Edge) if is_planar else (ar.SE3, SpatialPose, SpatialEdge)
    model, seconds = Window() if is_planar else SpatialGraph(), []
    model.poses.append(kinds[1](pose=kinds[0].identity())).fix()
    for k, edges in enumerate(steps, 1):
        started = perf_counter()
        append_step(model, k, edges, kinds)
        model.update()
        seconds.append(perf_counter() - started)
    batch = model.solve(ar.LmConfig.auto(rel_precision=1e-10))
    return Run(seconds, batch.start_cost / batch.end_cost - 1 if batch.end_cost > 1e-9 else 0)


def with_isam2(steps: list[list[Measurement]]) -> Run:
    try:
        return _with_isam2(steps, "CHOLESKY")
    except RuntimeError:  # its Cholesky factorisation takes a weakly determined graph for singular
        return _with_isam2(steps, "QR")


def _with_isam2(steps: list[list[Measurement]], factorization: str) -> Run:
    import gtsam

    is_planar, settings = len(steps[0][0].motion) == 3, gtsam.ISAM2Params()
    settings.setFactorization(factorization)
    isam, seconds, pose = gtsam.ISAM2(settings), [], gtsam.Pose2() if is_planar else gtsam.Pose3()
    estimate = isam.calculateEstimatePose2 if is_planar else isam.calculateEstimatePose3
    for k, edges in enumerate([[], *steps]):
        started = perf_counter()
        isam.update(*gtsam_step(k, edges, pose))
        pose = estimate(k)
        seconds.append(perf_counter() - started)
    factors, values = isam.getFactorsUnsafe(), isam.calculateEstimate()
    least = factors.error(gtsam.LevenbergMarquardtOptimizer(factors, values).optimize())
    return Run(seconds[1:], factors.error(values) / least - 1 if least > 1e-9 else 0)


def race(name: str, count: int) -> dict[str, Run]:
    steps = graph_steps(name, count, window=count)
    with_arael(steps[:20])  # compiles
    runs = {"arael": with_arael(steps)}
    return runs | {"iSAM2": with_isam2(steps)} if importlib.util.find_spec("gtsam") else runs


def compare(name: str, count: int) -> None:
    runs = race(name, count)
    print("       total (s)  median step (ms)  worst (ms)  above the batch's cost")
    for solver, (seconds, excess) in runs.items():
        median, worst = np.median(seconds) * 1e3, max(seconds) * 1e3
        print(f"{solver}  {sum(seconds):9.2f}  {median:16.2f}  {worst:10.1f}  {excess:22.1e}")
    if "iSAM2" in runs:
        ratio = sum(runs["arael"].seconds) / sum(runs["iSAM2"].seconds)
        print(f"time over iSAM2's: {ratio:.2f}")


def step_at(size: int) -> float:
    model, stride = Window(), ar.SE2((1, 0), 0)
    poses = model.poses.extend(pose=np.outer(np.arange(size), (1, 0, 0)))
    model.edges.extend(a=poses[:-1], b=poses[1:], motion=stride, whitening=np.eye(3))
    poses[0].fix()
    model.update()
    seconds = []
    for _ in range(200):
        started, last = perf_counter(), model.poses.ref(-1)
        new = model.poses.append(Pose(pose=last.pose * stride))
        model.edges.append(Edge(a=last, b=new, motion=stride, whitening=np.eye(3)))
        model.update()
        seconds.append(perf_counter() - started)
    return float(np.median(seconds))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("graph", nargs="?", default="M3500", help="or another public pose graph")
    parser.add_argument("--steps", type=int, default=10**6)
    parser.add_argument("--sizes", action="store_true")
    options = parser.parse_args()
    if options.sizes:
        small, large = step_at(1_000), step_at(100_000)
        print(f"median step: {small * 1e3:.3f} ms at 1,000 poses, {large * 1e3:.3f} ms at 100,000")
    else:
        compare(options.graph, options.steps)


if __name__ == "__main__":
    main()
