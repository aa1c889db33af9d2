"""`rates.py NAME FILE ROUNDS`: a factorisation beside a yardstick, in turns, as a JSON object."""

import json
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from statistics import median
from time import perf_counter
from typing import Any

import numpy as np

import arael as ar

_ORDER = 2000  # of the matrix product
_IN_A_ROW = 5  # factorisations per turn, about as many as a solve makes


class _Keeping(ar.lm.LmSolver):
    """`sparse`, keeping the last system that it was given."""

    def __init__(self) -> None:
        self._solver = ar.create_backend("sparse")

    def analyze(self, *arguments: Any, **options: Any) -> None:
        self._solver.analyze(*arguments, **options)

    def factor(self, matrix: ar.lm.BlockMatrix, damping: Any = None) -> bool:
        self.matrix = matrix
        return self._solver.factor(matrix, damping)

    def solve(self, rhs: Any) -> Any:
        return self._solver.solve(rhs)


class _Factoring:
    """Times factorisations of one matrix, with the factor's memory already in use."""

    def __init__(self, matrix: ar.lm.BlockMatrix, threads: int = 1) -> None:
        self.matrix = matrix
        self.solver: Any = ar.create_backend("sparse", threads=threads)
        self.solver.analyze(matrix.pattern)
        self.seconds()

    def seconds(self) -> float:
        started = perf_counter()
        if not all(self.solver.factor(self.matrix) for _ in range(_IN_A_ROW)):
            raise SystemExit("the matrix is not positive definite")
        return (perf_counter() - started) / _IN_A_ROW


def beside_dgemm(matrix: ar.lm.BlockMatrix) -> Callable[[], dict[str, float]]:
    factoring = _Factoring(matrix)
    a, b, product = np.random.default_rng(0).random((3, _ORDER, _ORDER))

    def turn() -> dict[str, float]:
        started = perf_counter()
        np.matmul(a, b, out=product)
        peak = 2 * _ORDER**3 / (perf_counter() - started)
        rate = factoring.solver.operations / factoring.seconds()
        return {"rate": rate, "peak": peak, "share": rate / peak}

    return turn


def on_two_cores(matrix: ar.lm.BlockMatrix) -> Callable[[], dict[str, float]]:
    """Two independent factorisations at once show what the second core can give."""
    first, second, threaded = _Factoring(matrix), _Factoring(matrix), _Factoring(matrix, 2)

    def turn() -> dict[str, float]:
        alone = first.seconds()
        with ThreadPoolExecutor(1) as pool:
            other = pool.submit(second.seconds)
            ceiling = alone / first.seconds() + alone / other.result()
        return {"gain": alone / threaded.seconds(), "ceiling": ceiling}

    return turn


def main(name: str, path: str, rounds: str) -> None:
    keeping = _Keeping()
    ar.problems.solve_pose_graph(ar.io.read_pose_graph(path), init="file", backend=keeping)
    turn = {"beside_dgemm": beside_dgemm, "on_two_cores": on_two_cores}[name](keeping.matrix)
    turns = [turn() for _ in range(int(rounds))]
    print(json.dumps({key: median(found[key] for found in turns) for key in turns[0]}))


if __name__ == "__main__":
    main(*sys.argv[1:])
