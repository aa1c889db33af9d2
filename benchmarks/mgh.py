"""Minima reached on Moré, Garbow and Hillstrom's problems, from 1, 10 and 100 times their starts.

    python -m benchmarks.mgh

A run succeeds if its cost is within 1e-4 of the published one: relatively, or absolutely where
that is zero. It is falsely converged if it says `converged` and SciPy, started where it ended,
lowers the cost by as much.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import arael as ar
from arael_lm.arrays import Doubles, Floats
from benchmarks.problems.formulas import Formulas, by_scipy
from benchmarks.problems.mgh import PROBLEMS

TOLERANCE = 1e-4


class Run(NamedTuple):
    name: str
    formulas: Formulas
    start: Doubles
    bounds: tuple[Any, Any] | None
    minimum: float

    def succeeds(self, x: Floats) -> bool:
        return abs(self.formulas.cost(x) - self.minimum) <= TOLERANCE * (self.minimum or 1)

    def solve(self) -> ar.LmResult | None:
        """None if the cost at the start is not finite."""
        try:
            result: ar.LmResult = self.formulas.model(self.start, self.bounds).solve()
        except ar.NonFiniteError:
            return None
        return result

    def is_false(self, result: ar.LmResult) -> bool:
        if not result.converged or self.succeeds(result.x):
            return False
        onward = by_scipy(self.formulas, result.x, self.bounds, careful=True)
        return self.formulas.cost(onward) < (1 - TOLERANCE) * result.end_cost


def runs(bounded: bool) -> Iterator[Run]:
    for problem in PROBLEMS:
        box = problem.bounded if bounded else None
        if bounded and box is None:
            continue
        names = [f"x{k + 1}" for k in range(len(problem.start))]
        residuals = [ar.parse(text) for text in problem.residuals.split(";")]
        formulas = Formulas(residuals, names, problem.columns or {})
        bounds, minimum = (box[:2], box.minimum) if box else (None, problem.minimum)
        for factor in (1, 10, 100):
            start = factor * np.array(problem.start, float)
            yield Run(f"{problem.name} x{factor}", formulas, start, bounds, minimum)


def main() -> None:
    for bounded in (False, True):
        scores = []
        for run in runs(bounded):
            result = run.solve()
            scipy = (by_scipy(run.formulas, run.start, run.bounds, care) for care in (False, True))
            solved = result is not None and run.succeeds(result.x)
            false = result is not None and run.is_false(result)
            scores.append([solved, false, *map(run.succeeds, scipy)])
            if result is None:
                print(f"{run.name:28} the start is not finite")
            elif not solved:
                print(f"{run.name:28} {result.status:10} {result.end_cost:.6g}", "FALSE" * false)
        ours, wrong, plain, careful = np.sum(scores, axis=0)
        print(
            f"{'With' if bounded else 'Without'} bounds, of {len(scores)} runs: arael {ours} "
            f"({wrong} falsely converged), SciPy {plain}, SciPy's best {careful}\n"
        )


if __name__ == "__main__":
    main()
