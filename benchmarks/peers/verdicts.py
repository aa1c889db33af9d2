"""The targets that the race decides."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from statistics import geometric_mean, median

import numpy as np

from benchmarks.harness.process import Skipped
from benchmarks.harness.report import Figure, Report, cell
from benchmarks.peers.contestants import (
    ARAEL,
    CERES,
    CURVE_FIT,
    GTSAM,
    LEAST_SQUARES,
    SCIPY_WITH_JACOBIAN,
)
from benchmarks.peers.race import Entry, Outcome
from benchmarks.peers.rows import LARGE_FIT, SLAMS, SMALL_FIT, THIN_WALK, WALKS
from benchmarks.problems.files import BUNDLES, LADYBUG, POSE_GRAPHS, THIN_GRAPHS


def judge(report: Report, outcomes: Mapping[str, Outcome]) -> None:
    def entry(row: str, name: str, threads: int = 1) -> Entry:
        for found in outcomes[row].entries if row in outcomes else ():
            if (found.name, found.threads) == (name, threads):
                return found
        raise Skipped(f"{name} did not run on {row} with threads: {threads}")

    def gain(
        peer: str,
        rows: Iterable[str],
        combine: Callable[[Iterable[float]], float] = min,
        figure: str = "seconds",
    ) -> Figure:
        """The peer's time over arael's. Missing the optimum counts as a gain of zero."""
        ratios = {}
        for row in rows:
            ours = entry(row, ARAEL)
            if not outcomes[row].reached(ours):
                return 0.0, f"arael did not reach the optimum of {row}"
            ratios[row] = entry(row, peer).over(ours, figure)
        return combine(map(median, ratios.values())), _with_quartiles(ratios)

    def second_thread(rows: Iterable[str]) -> Figure:
        ratios = {row: entry(row, ARAEL).over(entry(row, ARAEL, 2)) for row in rows}
        return min(map(median, ratios.values())), _with_quartiles(ratios)

    def threaded() -> list[str]:
        rows = [row for row in outcomes if row not in (LARGE_FIT, SMALL_FIT)]
        if not rows:
            raise Skipped("no row with threads ran")
        return rows

    def varying() -> Figure:
        same = {row: entry(row, ARAEL, 2).identical for row in threaded()}
        if None in same.values():
            raise Skipped("it takes two repeats or more")
        rows = [row for row, identical in same.items() if not identical]
        return len(rows), ", ".join(rows) or f"bit-identical on {', '.join(same)}"

    def astray() -> Figure:
        if not outcomes:
            raise Skipped("no row ran")
        rows = [
            f"{row} ({found.name}, threads: {found.threads})"
            for row, outcome in outcomes.items()
            for found in outcome.entries
            if found.name.startswith(ARAEL) and not outcome.reached(found)
        ]
        return len(rows), ", ".join(rows) or f"reached on {', '.join(outcomes)}"

    def ladybug_cost() -> Figure:
        ours = entry(LADYBUG, ARAEL)
        return ours.cost, f"{ours.cost:.2f}, on back end {ours.samples[0].backend}"

    def ladybug_gap() -> Figure:
        ours, theirs = entry(LADYBUG, ARAEL).cost, entry(LADYBUG, CERES).cost
        return ours / theirs - 1, f"{ours:.2f} against {theirs:.2f}"

    on_graphs = partial(gain, CERES, POSE_GRAPHS)
    check = report.judge
    check("Runs of arael that miss the optimum", "<=", 0, astray)
    check("Pose graphs: Ceres / arael, the least", ">=", 5, on_graphs)
    check(
        "Pose graphs: Ceres / arael, geometric mean", ">=", 10, partial(on_graphs, geometric_mean)
    )
    thin = partial(gain, CERES, [*THIN_GRAPHS, THIN_WALK])
    check("Small and thin graphs: Ceres / arael, the least", ">=", 5, thin)
    for peer in (GTSAM, "g2o"):
        check(f"Pose graphs: {peer} / arael, the least", ">", 1, partial(gain, peer, POSE_GRAPHS))
    check("Generated graphs: Ceres / arael, the least", ">=", 5, partial(gain, CERES, WALKS))
    check("Bundles: Ceres / arael, the least", ">=", 6, partial(gain, CERES, BUNDLES))
    check("Ladybug-49: cost above Ceres's, relative", "<=", 1e-4, ladybug_gap)
    check("Ladybug-49: cost", "<=", 26689.5, ladybug_cost)
    check("SLAM at 60 and 300 poses: Ceres / arael", ">=", 6, partial(gain, CERES, SLAMS))
    for row in ("sphere2500", LADYBUG):
        check(f"{row}: one thread / two", ">=", 1.5, partial(second_thread, [row]))
    check("Every row: one thread / two, the least", ">=", 1, lambda: second_thread(threaded()))
    check("Rows whose two-thread results differ between runs", "<=", 0, varying)
    large, small = partial(gain, LEAST_SQUARES, [LARGE_FIT]), partial(gain, CURVE_FIT, [SMALL_FIT])
    check("Million-point fit: least_squares / arael", ">=", 10, large)
    check("Repeated small fit: curve_fit / arael", ">", 1, small)
    with_jacobian = partial(gain, SCIPY_WITH_JACOBIAN)
    check(
        "Million-point fit: SciPy with a Jacobian / arael",
        ">=",
        10,
        partial(with_jacobian, [LARGE_FIT]),
    )
    check(
        "Repeated small fit: SciPy with a Jacobian / arael",
        ">",
        1,
        partial(with_jacobian, [SMALL_FIT]),
    )
    whole = partial(gain, GTSAM, ["M3500"], figure="process_seconds")
    check("M3500, whole process, warm cache: GTSAM / arael", ">", 1, whole)


def _with_quartiles(ratios: Mapping[str, list[float]]) -> str:
    described = []
    for row, rounds in ratios.items():
        low, middle, high = map(cell, np.percentile(rounds, [25, 50, 75]).tolist())
        described.append(f"{row} {middle}" + f" ({low} to {high})" * (len(rounds) > 1))
    return ", ".join(described)
