"""Run every back end, in both precisions, on one problem."""

from dataclasses import dataclass, field
from typing import Any

from benchmarks.harness.options import progress
from benchmarks.harness.process import Failed, Skipped, python, run
from benchmarks.harness.report import Report
from benchmarks.matrix import plan

DTYPES = "float64", "float32"
_CELL = "benchmarks.matrix.cell"
_GRACE = 15.0  # seconds for starting, building the model and ending an iteration

Cell = dict[str, Any]


@dataclass
class Sweep:
    """`shape` is what `cell.describe` gives, and `cells[dtype][backend]` what `cell.solve` does."""

    shape: dict[str, Any]
    cells: dict[str, dict[str, Cell]] = field(default_factory=lambda: {d: {} for d in DTYPES})
    duel: dict[str, Any] | None = None  # `auto` against the fastest named back end

    def converged(self, dtype: str = "float64") -> dict[str, Cell]:
        return {name: c for name, c in self.cells[dtype].items() if c["status"] == "converged"}

    def excess(self, cell: Cell) -> float:
        """How far a cost is from the lowest that converged in float64, relative to it."""
        lowest = min(other["cost"] for other in self.converged().values())
        return float(cell["cost"] / lowest - 1)


def sweep(problem: str, backends: list[str], report: Report) -> Sweep:
    options = report.options
    kind, source = plan.source(problem, options)
    found = Sweep(
        run(python(_CELL, "describe", kind, source), cache=options.cache, limit=60).output
    )
    doubles = found.cells["float64"]
    for backend in ("auto", *backends):
        with report.attempt(f"{problem}, {backend}"):
            plan.require_hope(backend, kind, found.shape)
            for dtype in DTYPES:
                if dtype == "float32" and doubles[backend]["status"] in ("time_limit", "stopped"):
                    raise Skipped("float64 ran out of time")
                progress(f"  {backend}, {dtype}")
                limit = plan.time_limit(backend, doubles["auto"]["seconds"] if doubles else None)
                command = python(
                    _CELL, "solve", kind, source, backend, dtype, options.repeats, limit
                )
                done = run(command, cache=options.cache, limit=limit + _GRACE)
                found.cells[dtype][backend] = done.output | {"megabytes": done.megabytes}
    if not found.converged():
        raise Failed("no back end converged in float64")
    converged = found.converged()
    if rivals := [n for n, c in converged.items() if n != "auto" and found.excess(c) < 1e-4]:
        command = python(
            _CELL, "duel", kind, source, min(rivals, key=lambda n: converged[n]["seconds"])
        )
        found.duel = run(command, cache=options.cache, limit=120).output
    return found
