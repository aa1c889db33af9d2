"""Time every back end on pose graphs, SLAM, localisation and bundle adjustment."""

from collections.abc import Sequence

import arael as ar
from benchmarks.harness import chart
from benchmarks.harness.options import parse, progress
from benchmarks.harness.report import Report, Table
from benchmarks.matrix import cell, plan, verdicts
from benchmarks.matrix.sweep import DTYPES, Sweep, sweep
from benchmarks.problems import drives

_NOTES = [
    "Each cell is a process of its own on one core. It reports the median of its solves, each of a "
    f"new model, and stops repeating once they add up to {cell.BUDGET:g} s. Total is the whole of "
    "`solve` but for compiling; set-up is the pattern and the back end's analysis, and assembly "
    "includes the costs of trial steps. An untimed set-up comes first, to import libraries. "
    "An iterative back end does its work under substitution, and a native direct one under factor.",
    "Excess is the distance of a cost from the lowest that converged in float64, relative to it.",
    plan.NOTE,
    "For its target, `auto` takes turns in one process with the fastest named back end.",
    f"{drives.NOTE} {plan.DEMO} is the SLAM demo in full, with outliers and three passes.",
    "walk-300 is a generated 2D pose graph, and Ladybug-8 the first 8 cameras of Ladybug-49.",
    "Operations are per factorisation: n³/3 for `dense`, n kd² - 2 kd³/3 for `band`, and the "
    "solver's own count for `sparse` and `schur`.",
]


def main(argv: Sequence[str] | None = None) -> int:
    with parse(argv, __doc__, plan.PROBLEMS, plan.QUICK_PROBLEMS, repeats=5) as options:
        report = Report("matrix", options, notes=_NOTES)
        installed = [name for name, info in ar.backends().items() if info.available]
        report.gaps += [
            {"What": name, "Why": info.reason}
            for name, info in ar.backends().items()
            if not info.available
        ]
        sweeps: dict[str, Sweep] = {}
        for name in options.names:
            progress(name)
            with report.attempt(name):
                sweeps[name] = sweep(name, installed, report)
        report.tables["Problems"] = _shapes(sweeps)
        report.tables["Time over that of sparse, in float64"] = _over_sparse(sweeps, installed)
        report.tables.update({name: _cells(found) for name, found in sweeps.items()})
        report.samples.update(sweeps)
        verdicts.judge(report, sweeps)
        with report.attempt("the chart"):
            panels = {name: _panel(found) for name, found in sweeps.items()}
            title = "Time to convergence in milliseconds, on a logarithmic scale"
            chart.draw(
                options.out / "matrix.png", title, panels, DTYPES, ["auto"], logarithmic=True
            )
        return report.finish()


def _shapes(sweeps: dict[str, Sweep]) -> Table:
    return [
        {
            "Problem": name,
            "Unknowns": found.shape["unknowns"],
            "Half-bandwidth": found.shape["bandwidth"],
            **{f"{key} operations": f"{n:.3g}" for key, n in found.shape["operations"].items()},
        }
        for name, found in sweeps.items()
    ]


def _over_sparse(sweeps: dict[str, Sweep], backends: list[str]) -> Table:
    def ratio(found: Sweep, backend: str) -> float | str | None:
        converged = found.converged()
        if backend not in converged:
            return "cut" if backend in found.cells["float64"] else None
        return float(converged[backend]["seconds"] / converged["sparse"]["seconds"])

    return [
        {
            "Problem": name,
            "auto takes": found.converged()["auto"]["backend"],
            **{backend: ratio(found, backend) for backend in backends if backend != "sparse"},
        }
        for name, found in sweeps.items()
        if {"auto", "sparse"} <= set(found.converged())
    ]


def _cells(found: Sweep) -> Table:
    times = {"Total": "seconds", "Set-up": "setup", "Assembly": "assembly", "Factor": "factor"}
    times["Substitution"] = "substitute"
    return [
        {
            "Back end": f"auto ({result['backend']})" if backend == "auto" else backend,
            "Precision": dtype,
            **{f"{title} ms": 1e3 * result[key] for title, key in times.items()},
            "Iterations": result["iterations"],
            "Peak MB": result["megabytes"],
            "Status": result["status"],
            "Excess": f"{found.excess(result):.1e}",
            "Runs": result["runs"],
        }
        for dtype, cells in found.cells.items()
        for backend, result in cells.items()
    ]


def _panel(found: Sweep) -> chart.Panel:
    panel: dict[str, dict[str, float]] = {}
    for dtype in DTYPES:
        for backend, result in found.converged(dtype).items():
            panel.setdefault(backend, {})[dtype] = 1e3 * result["seconds"]
    return panel


if __name__ == "__main__":
    raise SystemExit(main())
