"""`probes.py NAME ARGUMENT...`: one measurement, printed as a JSON object."""

import gc
import json
import os
import sys
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

import arael as ar

Figures = dict[str, Any]
_WINDOW = 20


@ar.model
class Pose(ar.Item):
    pos: ar.Param[ar.Vec2]
    heading: ar.Param[float]
    beacon: ar.Vec2

    @ar.constraint
    def position(self) -> Any:
        return self.pos - self.beacon


@ar.model
class Odometry(ar.Item):
    prev: ar.Ref[Pose]
    cur: ar.Ref[Pose]
    delta: ar.Vec2
    turn: float

    @ar.constraint
    def motion(self) -> Any:
        local = ar.Mat2.rotation(self.prev.heading).T @ (self.cur.pos - self.prev.pos)
        return [local - self.delta, ar.wrap_angle(self.cur.heading - self.prev.heading - self.turn)]


@ar.model(root=True)
class Track(ar.Root):
    poses: ar.Deque[Pose] = ar.field()
    odometry: ar.Deque[Odometry] = ar.field()


def extend(count: str) -> Figures:
    track, size = Track(), int(count)
    random = np.random.default_rng(0)
    places = random.random((size + 1, 2))
    refs = track.poses.extend(pos=places, heading=random.random(size + 1), beacon=places)
    deltas, turns = random.random((size, 2)), random.random(size)
    started = perf_counter()
    track.odometry.extend(prev=refs[:-1], cur=refs[1:], delta=deltas, turn=turns)
    return {"seconds": perf_counter() - started, "constraints": len(track.odometry)}


def window(count: str) -> Figures:
    """Add a pose, drop one and solve. The first tenth of the steps fills caches and pools."""
    track, steps, random = Track(), int(count), np.random.default_rng(0)
    config = ar.LmConfig.well_initialised()
    newest = track.poses.append(Pose(pos=(0, 0), heading=0, beacon=(0, 0)))
    settled, compiling, unconverged = _footprint(), 0.0, 0
    for step in range(steps):
        if step == steps // 10:
            settled, compiling, started = _footprint(), 0.0, perf_counter()
        last = track.poses[newest]
        beacon = random.normal((step + 1, 0), 0.1)
        added = track.poses.append(Pose(pos=last.pos, heading=last.heading, beacon=beacon))
        track.odometry.append(
            Odometry(prev=newest, cur=added, delta=(1, 0), turn=random.normal(0, 0.1))
        )
        newest = added
        if len(track.poses) > _WINDOW:
            track.odometry.popleft()
            track.poses.popleft()
        result = track.solve(config)
        compiling += result.seconds["compile"]
        unconverged += not result.converged
    each = (perf_counter() - started) / (steps - steps // 10)
    growth = {key: value - settled[key] for key, value in _footprint().items()}
    return growth | {"compiling": compiling, "step_seconds": each, "unconverged": unconverged}


def _footprint() -> dict[str, float]:
    gc.collect()
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return {
        "kernels": sum(path.is_file() for path in Path(os.environ["ARAEL_CACHE_DIR"]).rglob("*")),
        "megabytes": pages * os.sysconf("SC_PAGE_SIZE") / 1e6,
        "objects": sys.getallocatedblocks(),
    }


def read(path: str) -> Figures:
    """The second reading is traced, which would slow the first."""
    reader = ar.io.read_pose_graph
    started = perf_counter()
    reader(path)
    seconds = perf_counter() - started
    tracemalloc.start()
    reader(path)
    return {"seconds": seconds, "megabytes": tracemalloc.get_traced_memory()[1] / 1e6}


def marginals(path: str) -> Figures:
    model = ar.problems.pose_graph_model(ar.io.read_pose_graph(path))
    result = model.solve(ar.problems.pose_graph_config(check_rank=False))
    started = perf_counter()
    blocks = model.covariance().marginals(model.poses)
    seconds = perf_counter() - started
    iterating = sum(result.seconds[part] for part in ("linearize", "cost", "factor", "solve"))
    return {"seconds": seconds, "iteration": iterating / result.iterations, "blocks": len(blocks)}


def factor(path: str) -> Figures:
    """Solve a pose graph on `sparse`, and say how much work its factor is."""
    solver: Any = ar.create_backend("sparse")
    solution = ar.problems.solve_pose_graph(
        ar.io.read_pose_graph(path), init="file", backend=solver
    )
    return {
        "converged": solution.converged,
        "iterations": solution.iterations,
        "seconds": solution.seconds["solve"],
        "operations": float(solver.operations),
        "factor_size": float(solver.factor_size),
    }


PROBES: dict[str, Callable[[str], Figures]] = {
    probe.__name__: probe for probe in (extend, window, read, marginals, factor)
}

if __name__ == "__main__":
    print(json.dumps(PROBES[sys.argv[1]](*sys.argv[2:])))
