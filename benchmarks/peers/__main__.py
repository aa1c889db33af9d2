"""Race arael against Ceres, GTSAM, g2o, SciPy and lmfit, from one start to one optimum."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from statistics import median
from typing import Any

from benchmarks.harness import chart
from benchmarks.harness.options import parse, progress
from benchmarks.harness.process import Skipped
from benchmarks.harness.report import Report
from benchmarks.peers import ceres, race, real_time, verdicts
from benchmarks.peers.contestants import ARAEL, ARAEL_AUTO
from benchmarks.peers.race import Entry, Outcome, Race
from benchmarks.peers.rows import QUICK_ROWS, ROWS
from benchmarks.problems import drives

_SERIES = "one thread", "two threads"
_NOTES = [
    race.NOTE,
    "Every solution is scored by one NumPy function per problem, which shares no code with a "
    "contestant. The optimum is the known cost of a public file, or else the lowest one reached. "
    "arael and the fitters stop at their defaults.",
    "Solve time is `seconds.solve` of `arael solve --init file` (building the model included), "
    "Ceres's `total_time_in_seconds`, and for GTSAM and g2o the optimiser's set-up and run. "
    "Building a peer's problem is not counted. Time per iteration is solve time over iterations; "
    "arael and Ceres count rejected steps, and GTSAM and g2o do not.",
    "A process reads, solves and writes. Ceres writes only raw doubles; the others write the whole "
    "pose graph as text. The cold figure is one run with an empty kernel cache.",
    "Ceres has arael's residuals, with automatic derivatives. So has g2o, with its own; it does "
    "not renormalise the quaternions of vertices. Its wheel has Eigen's Cholesky, but no CHOLMOD, "
    "no OpenMP and no BAL camera, so it runs on pose graphs and on one thread. Its stopping rule "
    "ignores a cost that rises by rounding, which can add iterations.",
    "GTSAM's residual is the logarithm of the pose error, and a prior holds its first pose. In 3D "
    "it gets a copy of the file with the information converted from quaternion to rotation vector, "
    "so the two costs agree to leading order. In bundle adjustment it ignores the observations of "
    "a point behind its camera, and so minimises another cost. Its wheel has no TBB; only "
    "MULTIFRONTAL_SOLVER uses threads.",
    "walk-2d and walk-3d are generated: random walks of 8,000 and 4,000 poses on a lattice. "
    "walk-thin has 15,000 poses, and keeps one closure in twenty. kitti_00 has no poses of its "
    "own, so every contestant starts from its odometry.",
    f"{drives.NOTE} arael's process also simulates the data, which Ceres reads from a file.",
    "Fits are timed around the call, after one call on 100 points that imports and compiles. "
    "fit-million has 8 parameters. fit-repeated has 3, and is the mean over 400 data sets of 100 "
    "points. Except at their defaults, SciPy and lmfit are given hand-written Jacobians.",
    real_time.NOTE,
]


def main(argv: Sequence[str] | None = None) -> int:
    with parse(argv, __doc__, [*ROWS, *real_time.NAMES], QUICK_ROWS, repeats=17) as options:
        report = Report("peers", options, notes=_NOTES)
        with suppress(Skipped):  # each row that wants Ceres records the reason
            report.environment["Ceres"] = ceres.describe()
        outcomes: dict[str, Outcome] = {}
        for name in options.names:
            progress(name)
            with report.attempt(name):
                if name in real_time.NAMES:
                    real_time.run(name, report)
                    continue
                outcome = outcomes[name] = Race(name, ROWS[name](options), report).run()
                entries = sorted(outcome.entries, key=lambda entry: entry.threads)
                report.tables[name] = [_line(entry, outcome) for entry in entries]
        report.samples.update(outcomes)
        verdicts.judge(report, outcomes)
        with report.attempt("the chart"):
            title = "Time to solution in milliseconds (* does not reach the optimum)"
            panels = {name: _panel(found) for name, found in outcomes.items() if found.entries}
            chart.draw(options.out / "peers.png", title, panels, _SERIES, (ARAEL, ARAEL_AUTO))
        return report.finish()


def _line(entry: Entry, outcome: Outcome) -> dict[str, Any]:
    first, milliseconds = entry.samples[0], 1e3 * entry.median()
    ours = [e for e in outcome.entries if (e.name, e.threads) == (ARAEL, entry.threads)]
    blas = f", {first.blas_threads} BLAS threads" if first.blas_threads > 1 else ""
    return {
        "Contestant": entry.name,
        "Threads": entry.threads,
        "Setting": (first.backend or first.setting) + blas,
        "Solve ms": milliseconds,
        "Over arael": median(entry.over(ours[0])) if ours else None,
        "Iterations": first.iterations,
        "ms / iteration": milliseconds / first.iterations if first.iterations else None,
        "Process ms": 1e3 * entry.median("process_seconds"),
        "Cold ms": 1e3 * entry.cold.process_seconds if entry.cold else None,
        "Peak MB": entry.median("megabytes"),
        "Cost": f"{entry.cost:.9g}",
        "Optimum": outcome.reached(entry),
        "Same bits": entry.identical,
        "Runs": len(entry.samples),
    }


def _panel(outcome: Outcome) -> Mapping[str, Mapping[str, float]]:
    astray = {entry.name for entry in outcome.entries if not outcome.reached(entry)}
    panel: dict[str, dict[str, float]] = {}
    for entry in outcome.entries:
        bar = panel.setdefault(entry.name + " *" * (entry.name in astray), {})
        bar[_SERIES[entry.threads - 1]] = 1e3 * entry.median()
    return panel


if __name__ == "__main__":
    raise SystemExit(main())
