"""The rows of the race in which a problem is solved again at every step of a Python loop."""

from collections.abc import Mapping, Sequence
from importlib.util import find_spec

import numpy as np

from benchmarks import incremental, small, window
from benchmarks.harness.process import Skipped
from benchmarks.harness.report import Report

# For each graph, the most of iSAM2's time that arael may take.
_GRAPHS = {"M3500": 0.5, "kitti_00": 1.0, "city10000": 0.5, "parking-garage": 0.5}
WINDOW, POSE = "window-25", "pose-50"
NAMES = (*(f"update-{name}" for name in _GRAPHS), WINDOW, POSE)
NOTE = (
    "The update, window and pose rows time each step of a whole Python loop, once, in this "
    "process; `benchmarks.incremental`, `window` and `small` describe them."
)
_QUICK_STEPS, _WINDOW_STEPS, _FRAMES = 100, 1000, 300


def run(name: str, report: Report) -> None:
    peer = "cv2" if name == POSE else "gtsam"
    if not find_spec(peer):
        raise Skipped(f"{peer} is not installed")
    quick = _QUICK_STEPS if report.options.quick else None
    if name == POSE:
        seconds = {way: times for way, (times, _) in small.race(quick or _FRAMES).items()}
        ours, new, theirs = (np.median(seconds[way]) for way in (small.REUSED, small.NEW, "OpenCV"))
        report.judge("A pose, reused model: arael / OpenCV", "<=", 1, lambda: (ours / theirs, ""))
        report.judge("A pose, new model: arael / OpenCV", "<=", 4, lambda: (new / theirs, ""))
    elif name == WINDOW:
        steps = window.graph_steps("M3500", quick or _WINDOW_STEPS, 25)
        seconds = {solver: found.seconds for solver, found in window.race(steps, 25).items()}
        _judge_total(report, "A window of 25 poses", seconds, 0.5)
    else:
        graph = name.removeprefix("update-")
        runs = incremental.race(graph, quick or 10**6)
        seconds = {solver: found.seconds for solver, found in runs.items()}
        _judge_total(report, f"{graph} pose by pose", seconds, _GRAPHS[graph])
        excess = runs["arael"].excess, f"iSAM2: {runs['iSAM2'].excess:.1e}"
        report.judge(f"{graph} pose by pose: cost above the batch's", "<=", 1e-3, lambda: excess)
    report.tables[name] = [
        {
            "Contestant": solver,
            "Total s": sum(times),
            "Median step ms": 1e3 * float(np.median(times)),
            "Worst step ms": 1e3 * max(times),
        }
        for solver, times in seconds.items()
    ]


def _judge_total(
    report: Report, row: str, seconds: Mapping[str, Sequence[float]], bound: float
) -> None:
    (_, ours), (peer, theirs) = seconds.items()
    report.judge(f"{row}: arael / {peer}", "<=", bound, lambda: (sum(ours) / sum(theirs), ""))
