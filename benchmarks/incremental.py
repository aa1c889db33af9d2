"""`model.update()` pose by pose, beside GTSAM's iSAM2.

    python -m benchmarks.incremental [GRAPH] [--steps N] [--sizes]

Each step appends a pose and its edges, updates, and reads the newest estimate. The whole Python
loop is timed. `--sizes` instead times a step that closes no loop at 1,000 and at 100,000 poses.
"""

import argparse
import importlib.util
from time import perf_counter

import numpy as np

import arael as ar
from benchmarks.window import Edge, Measurement, Pose, Window, append_step, graph_steps, gtsam_step


def with_arael(steps: list[list[Measurement]]) -> tuple[list[float], float]:
    model, seconds = Window(), []
    model.poses.append(Pose(pose=(0, 0, 0))).fix()
    for k, edges in enumerate(steps, 1):
        started = perf_counter()
        append_step(model, k, edges)
        model.update()
        seconds.append(perf_counter() - started)
    return seconds, model.calc_cost()


def with_isam2(steps: list[list[Measurement]]) -> tuple[list[float], float]:
    import gtsam

    isam, seconds, pose = gtsam.ISAM2(), [], gtsam.Pose2()
    for k, edges in enumerate([[], *steps]):
        started = perf_counter()
        isam.update(*gtsam_step(k, edges, pose))
        pose = isam.calculateEstimatePose2(k)
        seconds.append(perf_counter() - started)
    return seconds[1:], 2 * isam.getFactorsUnsafe().error(isam.calculateEstimate())


def compare(name: str, count: int) -> None:
    steps = graph_steps(name, count, window=count)
    with_arael(steps[:20])  # compiles
    runs = {"arael": with_arael(steps)}
    if importlib.util.find_spec("gtsam"):
        runs["iSAM2"] = with_isam2(steps)
    print("       total (s)  median step (ms)  worst (ms)    last cost")
    for solver, (seconds, cost) in runs.items():
        median, worst = np.median(seconds) * 1e3, max(seconds) * 1e3
        print(f"{solver}  {sum(seconds):9.2f}  {median:16.2f}  {worst:10.1f}  {cost:11.5f}")
    if "iSAM2" in runs:
        print(f"time over iSAM2's: {sum(runs['arael'][0]) / sum(runs['iSAM2'][0]):.2f}")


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
    parser.add_argument("graph", nargs="?", default="M3500", help="a planar graph: kitti_00")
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
