"""What compiled constraints cost: `python -m benchmarks.kernels [wide | loader] [--quick]`.

`wide` times a whitened inertial-style factor of 9, 15 and 18 rows, from an empty cache. `loader`
times a small process whose kernels are cached, with arael's ELF loader and with LLVM's.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import timeit
from time import perf_counter
from typing import Any

import numpy as np

import arael as ar

SMALL_PROGRAM = """
import sys
import arael_model as am
from arael_model._native import elf

if sys.argv[1] == "llvm":
    elf.SUPPORTED = False

@am.model
class Square(am.Root):
    x: am.Param[float] = 1.0

    @am.constraint
    def four(self):
        return self.x * self.x - 4

Square().solve(backend="dense")
"""


def whitened_chain(rows: int, count: int) -> Any:
    """States of `rows` degrees of freedom, joined by factors with a full whitening matrix."""

    @ar.model
    class State(ar.Item):
        pose: ar.Param[ar.SE3]
        rest: ar.Param[ar.Vec[rows - 6]]  # type: ignore[valid-type]

    @ar.model
    class Factor(ar.Item):
        a: ar.Ref[State]
        b: ar.Ref[State]
        whitening: ar.Mat[rows, rows]  # type: ignore[valid-type]

        @ar.constraint
        def error(self) -> Any:
            motion = (self.a.pose.inverse() * self.b.pose).log()
            return self.whitening @ ar.Vec(*motion, *(self.b.rest - self.a.rest))

    @ar.model
    class Chain(ar.Root):
        states: ar.Table[State] = ar.field()
        factors: ar.Table[Factor] = ar.field()

    rng, chain = np.random.default_rng(0), Chain()
    states = chain.states.extend(pose=rng.normal(size=(count + 1, 7)), rest=np.zeros(rows - 6))
    chain.factors.extend(a=states[:-1], b=states[1:], whitening=np.eye(rows) + 0.01)
    return chain


def wide(quick: bool) -> None:
    count, seconds = (100 if quick else 2000), {}
    print("rows  cold compile (s)  linearisation (us per factor)  relative to 9 rows")
    for rows in (9, 15, 18):
        chain, started = whitened_chain(rows, count), perf_counter()
        chain.calc_cost()
        compiling = perf_counter() - started
        seconds[rows] = min(timeit.repeat(chain.calc_gradient, number=1, repeat=30)) / count
        ratio = seconds[rows] / seconds[9]
        print(f"{rows:4}  {compiling:16.2f}  {seconds[rows] * 1e6:29.2f}  {ratio:18.2f}")


def loader(quick: bool) -> None:
    def run(which: str) -> float:
        started = perf_counter()
        subprocess.run([sys.executable, "-c", SMALL_PROGRAM, which], check=True)
        return perf_counter() - started

    # The first round fills the cache.
    rounds = np.array([(run("own"), run("llvm")) for _ in range(3 if quick else 21)])[1:]
    own, llvm = np.median(rounds, axis=0)
    print(
        f"whole process: {own:.3f} s, and {llvm:.3f} s with LLVM's loader ({llvm / own:.2f} times)"
    )


def main() -> None:
    suites = {"wide": wide, "loader": loader}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", nargs="?", choices=suites)
    parser.add_argument("--quick", action="store_true", help="only check that it runs")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as os.environ["ARAEL_CACHE_DIR"]:
        for name in [options.suite] if options.suite else suites:
            suites[name](options.quick)


if __name__ == "__main__":
    main()
