"""The targets that the matrix decides."""

from collections.abc import Mapping
from functools import partial

from benchmarks.harness.process import Skipped
from benchmarks.harness.report import Figure, Report, cell, listing
from benchmarks.matrix.plan import DEMO
from benchmarks.matrix.sweep import Cell, Sweep
from benchmarks.problems.files import POSE_GRAPHS


def judge(report: Report, sweeps: Mapping[str, Sweep]) -> None:
    def solved(problem: str, backend: str) -> Cell:
        if problem not in sweeps or backend not in sweeps[problem].converged():
            raise Skipped(f"{backend} did not run to convergence on {problem}")
        return sweeps[problem].converged()[backend]

    def over_dense(problem: str, *backends: str) -> Figure:
        dense = solved(problem, "dense")
        name = min(backends, key=lambda backend: solved(problem, backend)["seconds"])
        best, operations = solved(problem, name), sweeps[problem].shape["operations"]
        alone = (dense["factor"] / dense["iterations"]) / (best["factor"] / best["iterations"])
        return dense["seconds"] / best["seconds"], (
            f"on {name}; one factorisation alone {cell(alone)}; operations "
            f"{operations['dense']:.3g} / {operations[name]:.3g} = "
            f"{cell(operations['dense'] / operations[name])}"
        )

    def over_sparse(backend: str) -> Figure:
        ratios = {
            graph: solved(graph, backend)["seconds"] / solved(graph, "sparse")["seconds"]
            for graph in POSE_GRAPHS
        }
        return min(ratios.values()), listing(ratios)

    def band_growth() -> Figure:
        small, large = solved("loc-500", "band"), solved("loc-5000", "band")
        ratio = large["seconds"] / small["seconds"]
        each = ratio * small["iterations"] / large["iterations"]
        return ratio, f"iterations {large['iterations']} / {small['iterations']}; each {cell(each)}"

    def auto_over_best() -> Figure:
        ratios = {}
        for problem, sweep in sweeps.items():
            if sweep.duel:
                choice = f"{solved(problem, 'auto')['backend']} / {sweep.duel['rival']}"
                ratios[f"{problem} ({choice})"] = sweep.duel["ratio"]
        return _largest(ratios)

    def disagreement() -> Figure:
        return _largest(
            {
                problem: max(map(sweep.excess, sweep.converged().values()))
                for problem, sweep in sweeps.items()
            }
        )

    def single_precision() -> Figure:
        gaps = {}
        for problem in ("M3500", "sphere2500", DEMO):
            double, single = solved(problem, "auto"), sweeps[problem].cells["float32"].get("auto")
            if single is None:
                raise Skipped(f"float32 did not run on {problem}")
            gaps[problem] = 100 * abs(single["cost"] / double["cost"] - 1)
        return _largest(gaps)

    check = report.judge
    check("Localisation, 500 poses: dense / band", ">=", 9.4, lambda: over_dense("loc-500", "band"))
    on_slam = partial(over_dense, "slam-200", "sparse", "schur")
    check("SLAM, 200 poses: dense / the faster of sparse and schur", ">=", 66, on_slam)
    for backend in ("cholmod", "pardiso"):
        check(f"Pose graphs: {backend} / sparse, the least", ">", 1, partial(over_sparse, backend))
    check("band: 5,000 poses / 500", "<=", 12, band_growth)
    check("auto / the best back end, the most", "<=", 1.2, auto_over_best)
    check("float32 cost against float64, the largest gap in %", "<=", 0.2, single_precision)
    check("Converged float64 costs, the largest relative gap", "<=", 1e-4, disagreement)


def _largest(figures: Mapping[str, float]) -> Figure:
    if not figures:
        raise Skipped("no problem ran")
    return max(figures.values()), listing(figures)
