"""The processes of the matrix. Each prints one JSON object.

`cell.py describe KIND SOURCE` gives a problem's size and the work of factoring it.
`cell.py solve KIND SOURCE BACKEND DTYPE REPEATS TIME_LIMIT` solves it.
KIND is graph or bundle, with a file as SOURCE; or slam, loc or demo, with a number of poses.
"""

import gc
import json
import sys
from dataclasses import replace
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


def build(kind: str, source: str, dtype: str = "float64") -> tuple[Any, ar.LmConfig]:
    problems = ar.problems
    if kind == "graph":
        graph = ar.io.read_pose_graph(source)
        config = problems.pose_graph_config(check_rank=False)
        return problems.pose_graph_model(graph, dtype=dtype), config
    if kind == "bundle":
        return problems.bundle_model(ar.io.read_bal(source), dtype=dtype), problems.bundle_config()
    if kind == "demo":
        config = ar.LmConfig(abs_precision=np.inf, rel_precision=1e-5, max_iters=300)
        return demos.slam_problem(int(source), dtype=dtype).model, config
    return drives.clean_model(kind, int(source), dtype), drives.CONFIG


def describe(kind: str, source: str) -> dict[str, Any]:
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
    runs: list[dict[str, Any]] = []
    while len(runs) < int(repeats) and sum(run["seconds"] for run in runs) < BUDGET:
        model, config = build(kind, source, dtype)
        config = replace(config, time_limit=float(limit))
        started = perf_counter()
        if kind == "demo":
            weights = demos.BEARING_WEIGHTS
            results = ar.graduated(model, "bearing_weight", weights, config, backend=backend)
        else:
            results = [model.solve(config, backend=backend)]
        runs.append(_summary(results, perf_counter() - started))
        del model
        gc.collect()
    return sorted(runs, key=lambda run: run["seconds"])[(len(runs) - 1) // 2] | {"runs": len(runs)}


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
    action: Any = {"describe": describe, "solve": solve}[sys.argv[1]]
    print(json.dumps(action(*sys.argv[2:])))
