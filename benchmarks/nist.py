"""Digits reached on NIST's nonlinear regression problems, by arael and by SciPy's defaults.

    python -m benchmarks.nist [FOLDER]

FOLDER holds the .dat files and `equations.tsv`; by default it is `nist` among the public files.
A run's score is that of its worst parameter.
"""

import argparse
import csv
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import arael as ar
from benchmarks.problems.files import data_folder

CERTIFIED_DIGITS = 11


class Problem(NamedTuple):
    name: str
    equation: str
    data: dict[str, Any]
    starts: list[dict[str, float]]
    values: dict[str, float]
    stderr: dict[str, float]


def problems(folder: Path) -> Iterator[Problem]:
    with open(folder / "equations.tsv") as listing:
        for name, equation in list(csv.reader(listing, delimiter="\t"))[1:]:
            text = (folder / f"{name}.dat").read_text()
            rows = re.findall(r"(?m)^\s*(b\d+) *= *(\S+) +(\S+) +(\S+) +(\S+)", text)
            first, second, values, stderr = ({r[0]: float(r[k]) for r in rows} for k in range(1, 5))
            header, *lines = text.rpartition("Data:")[2].splitlines()
            data = dict(zip(header.split(), np.loadtxt(lines).T, strict=True))
            yield Problem(name, equation, data, [first, second], values, stderr)


def digits(found: Mapping[str, Any], certified: dict[str, float]) -> float:
    if any(found[name] is None for name in certified):
        return 0.0
    error = max(abs(found[name] / value - 1) for name, value in certified.items())
    return float(np.clip(-np.log10(max(error, 1e-99)), 0, CERTIFIED_DIGITS))


def by_scipy(problem: Problem, start: dict[str, float]) -> dict[str, float]:
    from scipy.optimize import least_squares

    left, right = ar.sym.parse_equation(problem.equation)

    def residuals(x: Any) -> Any:
        return (left - right).eval(problem.data | dict(zip(start, x, strict=True)))

    with np.errstate(all="ignore"):
        return dict(zip(start, least_squares(residuals, list(start.values())).x, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?", default=data_folder() / "nist")
    scores: dict[str, list[float]] = {"arael": [], "SciPy": []}
    print(f"{'problem':10} start  arael  stderr  steps  SciPy")
    for problem in problems(parser.parse_args().folder):
        for number, start in enumerate(problem.starts, 1):
            result = ar.fit(problem.equation, problem.data, start=start)
            scores["arael"].append(digits(result.values, problem.values))
            scores["SciPy"].append(digits(by_scipy(problem, start), problem.values))
            print(
                f"{problem.name:10} {number:5} {scores['arael'][-1]:6.1f} "
                f"{digits(result.stderr, problem.stderr):7.1f} {result.iterations:6} "
                f"{scores['SciPy'][-1]:6.1f}  {'; '.join(result.warnings)}".rstrip()
            )
    for name, found in scores.items():
        reached = [sum(score >= wanted for score in found) for wanted in (4, 6)]
        print(
            f"{name}: mean {np.mean(found):.1f}, lowest {min(found):.1f}; of {len(found)} runs, "
            f"{reached[0]} reach 4 digits and {reached[1]} reach 6"
        )


if __name__ == "__main__":
    main()
