"""`with_g2o.py GRAPH SOLUTION METHOD TOLERANCE`: solve a pose graph with g2o."""

import json
import sys
from time import perf_counter

import g2opy as g2o
import numpy as np

METHODS = {
    "gauss-newton": g2o.OptimizationAlgorithmGaussNewton,
    "dogleg": g2o.OptimizationAlgorithmDogleg,
    "lm": g2o.OptimizationAlgorithmLevenberg,
}


def main(path: str, solution: str, method: str, tolerance: str) -> None:
    optimizer = g2o.SparseOptimizer()
    optimizer.load(path)
    vertices = [vertex for _, vertex in sorted(optimizer.vertices().items())]
    vertices[0].set_fixed(True)
    planar = isinstance(vertices[0], g2o.VertexSE2)
    linear = g2o.LinearSolverEigenSE2() if planar else g2o.LinearSolverEigenSE3()
    linear.set_block_ordering(True)
    blocks = g2o.BlockSolverSE2(linear) if planar else g2o.BlockSolverSE3(linear)
    optimizer.set_algorithm(METHODS[method](blocks))
    stop = g2o.SparseOptimizerTerminateAction()
    stop.set_gain_threshold(float(tolerance))
    optimizer.add_post_iteration_action(stop)

    started = perf_counter()
    optimizer.initialize_optimization()
    iterations = optimizer.optimize(200)
    seconds = perf_counter() - started

    optimizer.save(f"{solution}.g2o")  # too few digits to score, but part of the job
    np.array([vertex.get_estimate_data() for vertex in vertices]).tofile(solution)
    print(json.dumps({"seconds": seconds, "iterations": iterations}))


if __name__ == "__main__":
    main(*sys.argv[1:])
