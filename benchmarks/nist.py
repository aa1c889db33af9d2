"""Digits reached on NIST's nonlinear regression problems.

    python -m benchmarks.nist [FOLDER]

FOLDER holds NIST's .dat files; by default it is `nist` among the public files. A run's score is
that of its worst parameter. "model" is a bare `solve()` of the equation as a user's model, and
"fit" is `ar.fit`, with the digits of its standard errors beside it.
"""

import argparse
from pathlib import Path

import numpy as np

import arael as ar
from benchmarks.problems.files import data_folder
from benchmarks.problems.formulas import Formulas, by_scipy
from benchmarks.problems.nist import Problem, digits, problems


def as_formulas(problem: Problem) -> Formulas:
    left, right = ar.sym.parse_equation(problem.equation)
    return Formulas([left - right], list(problem.values), problem.data)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?", default=data_folder() / "nist")
    titles = "model", "fit", "fit stderr", "SciPy", "SciPy's best"
    scores, silent = [], 0
    print(f"{'problem':10} start", *(f"{title:>12}" for title in titles), "iterations")
    for problem in problems(parser.parse_args().folder):
        formulas = as_formulas(problem)
        for number, start in enumerate(problem.starts, 1):
            x0 = list(start.values())
            result = formulas.model(x0).solve()
            fit = ar.fit(problem.equation, problem.data, start=start)
            points = result.x, by_scipy(formulas, x0), by_scipy(formulas, x0, careful=True)
            model, *scipy = (
                digits(dict(zip(start, x, strict=True)), problem.values) for x in points
            )
            fitted = digits(fit.values, problem.values), digits(fit.stderr, problem.stderr)
            scores.append([model, *fitted, *scipy])
            silent += model < 4 and result.converged and not result.warnings
            row = (f"{score:12.1f}" for score in scores[-1])
            print(
                f"{problem.name:10} {number:5}", *row, f"{result.iterations:10}", *result.warnings
            )
    for title, found in zip(titles, np.transpose(scores), strict=True):
        print(
            f"{title}: mean {found.mean():.1f}, lowest {found.min():.1f}; of {len(found)} runs, "
            f"{np.sum(found >= 4)} reach 4 digits and {np.sum(found >= 6)} reach 6"
        )
    print(f"model: {silent} runs miss 4 digits and say nothing")


if __name__ == "__main__":
    main()
