"""The peak memory of each rank while `mumps` factors a generated 3D pose graph on this machine.

The graph is a lattice of poses, each tied to its six neighbours. It needs Open MPI's `mpiexec`.
"""

import argparse
import atexit
import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import arael as ar
from benchmarks.problems import files
from benchmarks.problems.walks import lattice

# Shared memory and the loopback interface only.
MPIEXEC = [
    *("mpiexec", "--allow-run-as-root", "--oversubscribe", "--bind-to", "none"),
    *("--mca", "btl", "self,vader", "--mca", "oob_tcp_if_include", "lo"),
]
FLOORS = 8


def one_iteration(graph: Path, backend: str) -> None:
    """The program of every rank. Further iterations would need no more memory."""
    rank = os.environ.get("OMPI_COMM_WORLD_RANK", "0")

    def record() -> None:
        kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        graph.with_name(f"rank-{rank}").write_text(str(kilobytes * 1024))

    atexit.register(record)
    ar.distribute(backend)
    model = ar.problems.pose_graph_model(ar.io.read_pose_graph(graph))
    solver = ar.create_backend(backend)
    result = model.solve(ar.LmConfig(max_iters=1, check_rank=False), backend=solver)
    factor = getattr(solver, "factor_size", 0) * np.dtype(float).itemsize
    print(json.dumps({"cost": result.end_cost, "unknowns": result.parameters, "factor": factor}))


def measure(graph: Path, backend: str, ranks: int) -> None:
    launcher = [*MPIEXEC, "-n", str(ranks)] if ranks > 1 else []
    program = [sys.executable, "-m", "benchmarks.ranks", "--solve", str(graph), backend]
    found = json.loads(subprocess.check_output([*launcher, *program]))
    peaks = [int(graph.with_name(f"rank-{rank}").read_text()) / 1e9 for rank in range(ranks)]
    if found["factor"]:
        print(f"{found['unknowns']:,} unknowns; the factor takes {found['factor'] / 1e9:.2f} GB")
    listed = ", ".join(f"{peak:.2f}" for peak in peaks)
    print(f"{backend} on {ranks}: {listed} GB; cost after one step {found['cost']:.9g}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--side", type=int, default=110, help="poses along a side; default 110")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2, 4])
    parser.add_argument("--solve", nargs=2, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.solve:
        one_iteration(Path(given.solve[0]), given.solve[1])
        return
    with tempfile.TemporaryDirectory() as folder:
        shape = given.side, given.side, FLOORS
        graph = files.write_graph(lattice(shape), Path(folder, "lattice.g2o"))
        measure(graph, "sparse", 1)
        for ranks in given.ranks:
            measure(graph, "mumps", ranks)


if __name__ == "__main__":
    main()
