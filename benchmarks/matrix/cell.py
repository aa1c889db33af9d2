"""The processes of the matrix. Each prints one JSON object.

`cell.py describe KIND SOURCE` gives a problem's size and the work of factoring it.
`cell.py solve KIND SOURCE BACKEND DTYPE REPEATS TIME_LIMIT` solves it.
`cell.py duel KIND SOURCE BACKEND` gives the time of `auto` over that of BACKEND.
KIND is graph or bundle, with a file as SOURCE; or slam, loc or demo, with a number of poses.
"""

import gc
import json
import sys
from collections.abc import Callable
from dataclasses import replace
from statistics import median
from time import perf_counter
from typing import Any

import numpy as np

import arael as ar
from arael import demos
from benchmarks.problems import drives

BUDGET = 0.6  # seconds of solving, after which a cell is not repeated
_PARTS = {
    "setup": ("structure", "analyze"),
    "assembly": ("linearize", "cost"),
    "factor": ("factor",),
    "substitute": ("solve",),
}


Solver = Callable[[str, float], list[ar.LmResult]]  # takes the back end and a time limit


def build(kind: str, source: str, dtype: str = "float64") -> tuple[Any, Solver]:
    """A model, and the function that solves it."""
    if kind == "demo":
        drive = demos.slam_problem(int(source), dtype=dtype)

        def in_passes(backend: str, limit: float) -> list[ar.LmResult]:
            moments: list[float] = []

            def overdue(iteration: ar.Iteration) -> bool:
                moments.append(perf_counter())
                return moments[-1] - moments[0] > limit

            return drive.solve(backend=backend, callback=overdue)

        return drive.model, in_passes
    model: Any
    if kind == "graph":
        model = ar.problems.pose_graph_model(ar.io.read_pose_graph(source), dtype=dtype)
        config = ar.problems.pose_graph_config(check_rank=False)
    elif kind == "bundle":
        model = ar.problems.bundle_model(ar.io.read_bal(source), dtype=dtype)
        config = ar.problems.bundle_config()
    else:
        model, config = drives.clean_model(kind, int(source), dtype), ar.LmConfig.auto()
    return model, lambda backend, limit: [
        model.solve(replace(config, time_limit=limit), backend=backend)
    ]


def describe(kind: str, source: str) -> dict[str, Any]:
    """It also fills the kernel cache, so that no cell's peak memory is the compiler's."""
    build(kind, source, "float32")[0].compile()
    model, _ = build(kind, source)
    hessian = model.calc_hessian(sparse=True).tocoo()
    unknowns, bandwidth = hessian.shape[0], int(np.max(hessian.row - hessian.col))
    operations = {"dense": unknowns**3 / 3, "band": unknowns * bandwidth**2 - 2 * bandwidth**3 / 3}
    for name in ("sparse", "schur"):
        if ar.backends()[name].available:
            solver: Any = ar.create_backend(name)
            model.solve(ar.LmConfig(max_iters=0, check_rank=False), backend=solver)
            operations[name] = float(solver.operations)
    return {"unknowns": unknowns, "bandwidth": bandwidth, "operations": operations}


def solve(
    kind: str, source: str, backend: str, dtype: str, repeats: str, limit: str
) -> dict[str, Any]:
    """The median of several solves, each of a model that has never been solved."""
    build(kind, source, dtype)[1](backend, 0.0)  # back ends import their libraries on first use
    runs: list[dict[str, Any]] = []
    while len(runs) < int(repeats) and sum(run["seconds"] for run in runs) < BUDGET:
        runs.append(_timed(kind, source, dtype, backend, float(limit)))
    return sorted(runs, key=lambda run: run["seconds"])[(len(runs) - 1) // 2] | {"runs": len(runs)}


def duel(kind: str, source: str, rival: str) -> dict[str, Any]:
    """The two take turns in one process, since a machine's speed drifts between processes."""
    ratios: list[float] = []
    started = perf_counter()
    while len(ratios) < 4 or (len(ratios) < 21 and perf_counter() - started < BUDGET):
        order = ("auto", rival) if len(ratios) % 2 else (rival, "auto")
        seconds = {name: _timed(kind, source, "float64", name, 60.0)["seconds"] for name in order}
        ratios.append(seconds["auto"] / seconds[rival])
    return {"rival": rival, "ratio": median(ratios[1:])}  # the first pair imports the libraries


def _timed(kind: str, source: str, dtype: str, backend: str, limit: float) -> dict[str, Any]:
    gc.collect()  # or two models would count towards the peak memory
    solver = build(kind, source, dtype)[1]
    started = perf_counter()
    results = solver(backend, limit)
    return _summary(results, perf_counter() - started)


def _summary(results: list[ar.LmResult], elapsed: float) -> dict[str, Any]:
    def total(*keys: str) -> float:
        return sum(result.seconds[key] for result in results for key in keys)

    return {
        "seconds": elapsed - total("compile"),
        **{part: total(*keys) for part, keys in _PARTS.items()},
        "iterations": sum(result.iterations for result in results),
        "cost": results[-1].end_cost,
        "backend": results[-1].backend,
        "status": next((str(r.status) for r in results if not r.converged), "converged"),
    }


if __name__ == "__main__":
    action: Any = {"describe": describe, "solve": solve, "duel": duel}[sys.argv[1]]
    print(json.dumps(action(*sys.argv[2:])))
