"""`solve_slam.py POSES SOLUTION THREADS`: solve the SLAM model with arael."""

import json
import sys
from time import perf_counter

import numpy as np

from benchmarks.problems.drives import clean_model


def main(poses: str, solution: str, threads: str) -> None:
    model = clean_model("slam", int(poses))

    started = perf_counter()
    result = model.solve(threads=int(threads))
    seconds = perf_counter() - started - result.seconds["compile"]

    solved = np.hstack([model.poses["pos"], model.poses["angles"]])
    np.append(solved, model.landmarks["pos"]).tofile(solution)
    report = {"seconds": seconds, "iterations": result.iterations, "backend": result.backend}
    print(json.dumps(report))


if __name__ == "__main__":
    main(*sys.argv[1:])
