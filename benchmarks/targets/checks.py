"""The measurements. Each runs its processes and gives its targets, with their figures."""

from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from benchmarks.harness import machine
from benchmarks.harness.options import Options
from benchmarks.harness.process import Command, Failed, Run, Skipped, median_of, python, run
from benchmarks.harness.report import Figure, Relation, cell, listing
from benchmarks.peers.contestants import with_ceres
from benchmarks.problems import files
from benchmarks.problems.walks import walk

Claim = tuple[str, Relation, float]
Figures = list[Figure]

LINEAR = 1.2  # growth counts as in step up to this multiple
_TIME_LIMIT = 120.0


def _compile(options: Options) -> Figures:
    path = files.write_graph(walk(100, 3), options.scratch / "small.g2o")
    command = python("arael", "solve", path, "--init", "file", "--json")
    cold: list[float] = []
    cached: list[float] = []
    for _ in range(options.repeats):
        cache = options.empty_folder()
        for times in (cold, cached):
            times.append(run(command, cache=cache, limit=_TIME_LIMIT).output["seconds"]["compile"])
    source = "seconds.compile of `arael solve`, which includes loading the back end"
    return [(median(cold), f"{source} and LLVM"), (1e3 * median(cached), source)]


def _memory(options: Options) -> Figures:
    path, out = files.public_file("city10000"), options.scratch / "solved.g2o"
    command, cache = python("arael", "solve", path, "--json", "-o", out), options.empty_folder()
    cold, warm = (run(command, cache=cache, limit=_TIME_LIMIT).megabytes for _ in range(2))
    detail = (
        f"`arael solve -o`: {cell(cold)} with a cold kernel cache, {cell(warm)} with a warm one"
    )
    return [(max(cold, warm), detail)]


def _extend(options: Options) -> Figures:
    runs = _probes(options, "extend", _sized(1_000_000, options))
    return [(median_of(runs, "seconds"), f"{runs[0].output['constraints']:,} constraints")]


def _marginals(options: Options) -> Figures:
    runs = _probes(options, "marginals", files.public_file("city10000"))
    seconds, iteration = median_of(runs, "seconds"), median_of(runs, "iteration")
    detail = f"{_ms(seconds)}, set-up included, against {_ms(iteration)}, set-up not included"
    return [(seconds / iteration, detail)]


def _reading(options: Options) -> Figures:
    path = files.public_file("city10000")
    ceres, solution = with_ceres("pose_graph", path, options.out), options.scratch / "solution"

    def iteration(setting: Any) -> float:
        output = _run(options, ceres.command(setting, solution, 1)).output
        return float(output["minimizer_seconds"] / output["iterations"])

    best = min(ceres.settings, key=iteration)
    turns = [
        (_probe(options, "read", path).output["seconds"], iteration(best))
        for _ in range(options.repeats)
    ]
    ours, theirs = map(median, zip(*turns, strict=True))
    return [(ours / theirs, f"{_ms(ours)} against {_ms(theirs)} with Ceres's best setting")]


def _reading_growth(options: Options) -> Figures:
    graph = files.read_graph(files.public_file("city10000"))
    small, large = (
        _probes(options, "read", _copies(graph, count, options.scratch)) for count in (1, 10)
    )
    pairs = [(median_of(large, key), median_of(small, key)) for key in ("seconds", "megabytes")]
    return [
        (after / before, f"{cell(after)} {unit} against {cell(before)} {unit}")
        for (after, before), unit in zip(pairs, ("s", "MB"), strict=True)
    ]


def _factorisation(options: Options) -> Figures:
    found = _rates(options, "beside_dgemm", cores=1)
    rates = f"{cell(found['rate'] / 1e9)} GFlop/s against {cell(found['peak'] / 1e9)}"
    return [(100 * found["share"], rates)]


def _second_core(options: Options) -> Figures:
    if machine.cores() < 2:
        raise Skipped("there is one core")
    found = _rates(options, "on_two_cores", cores=2)
    return [(found["gain"], f"two independent factorisations gain {cell(found['ceiling'])}")]


def _scale(options: Options) -> Figures:
    path, runs = options.scratch / "large.g2o", []
    for poses in (100_000, 1_000_000):
        files.write_graph(walk(_sized(poses, options), 2), path)
        runs.append(done := _probe(options, "factor", path))
        if not done.output["converged"]:
            raise Failed(f"{poses:,} poses did not converge")
    small, large = runs
    time, operations, size, iterations = (
        large.output[key] / small.output[key]
        for key in ("seconds", "operations", "factor_size", "iterations")
    )
    growth = {"time x": time, "operations x": operations, "iterations x": iterations}
    memory = large.megabytes / small.megabytes
    solved = f"{large.output['iterations']} iterations in {cell(large.output['seconds'])} s"
    return [
        (large.megabytes / 1e3, f"the whole process, reading included; {solved}"),
        (time / operations, listing(growth)),
        (memory / size, f"peak memory x {cell(memory)}, size of the factor x {cell(size)}"),
    ]


def _window(options: Options) -> Figures:
    if not Path("/proc/self/statm").exists():
        raise Skipped("resident memory is read from Linux's /proc")
    steps = _sized(10_000, options)
    found = _probe(options, "window", steps).output
    if found["unconverged"]:
        raise Failed(f"{found['unconverged']} of {steps:,} solves did not converge")
    span = f"steps {steps // 10:,} to {steps:,}, {_ms(found['step_seconds'])} each"
    return [
        (found["kernels"], f"{span}; {_ms(found['compiling'])} under compile in all"),
        (found["megabytes"], f"{span}; {found['objects']:+,} Python allocations"),
    ]


def _copies(graph: files.Graph, count: int, folder: Path) -> Path:
    copies = files.Graph(
        np.vstack([graph.poses] * count),
        np.vstack([graph.ends + copy * len(graph.poses) for copy in range(count)]),
        np.vstack([graph.measurements] * count),
        np.vstack([graph.information] * count),
    )
    return files.write_graph(copies, folder / f"copies-{count}.g2o")


def _run(options: Options, command: Command) -> Run:
    return run(command, cache=options.cache, limit=_TIME_LIMIT)


def _probe(options: Options, name: str, argument: object) -> Run:
    return _run(options, python("benchmarks.targets.probes", name, argument))


def _probes(options: Options, name: str, argument: object) -> list[Run]:
    return [_probe(options, name, argument) for _ in range(options.repeats)]


def _rates(options: Options, name: str, cores: int) -> dict[str, Any]:
    path = files.public_file("sphere2500")
    command = python("benchmarks.targets.rates", name, path, 10 * options.repeats)
    return run(command, cache=options.cache, limit=_TIME_LIMIT, cores=cores).output


def _sized(full: int, options: Options) -> int:
    return full // 50 if options.quick else full


def _ms(seconds: float) -> str:
    return f"{cell(1e3 * seconds)} ms"


CHECKS: dict[str, tuple[Callable[[Options], Figures], list[Claim]]] = {
    "compile": (
        _compile,
        [("SE(3) model: cold compile, s", "<", 1), ("SE(3) model: cached compile, ms", "<", 50)],
    ),
    "memory": (_memory, [("city10000: peak memory, MB", "<", 250)]),
    "extend": (_extend, [("A million constraints through extend, s", "<", 1)]),
    "marginals": (_marginals, [("city10000: all marginals / one iteration", "<=", 10)]),
    "reading": (_reading, [("city10000: reading / one iteration of Ceres", "<", 1)]),
    "reading-growth": (
        _reading_growth,
        [
            ("Reading ten times city10000: growth of time", "<=", 10 * LINEAR),
            ("Reading ten times city10000: growth of memory", "<=", 10 * LINEAR),
        ],
    ),
    "factorisation": (_factorisation, [("sphere2500: factorisation, % of DGEMM", ">=", 60)]),
    "second-core": (_second_core, [("sphere2500: factorisation, one thread / two", ">=", 1.5)]),
    "scale": (
        _scale,
        [
            ("A million poses: peak memory, GB", "<=", 4),
            ("From 100,000 poses: growth of time / growth of operations", "<=", LINEAR),
            ("From 100,000 poses: growth of memory / growth of the factor", "<=", LINEAR),
        ],
    ),
    "window": (
        _window,
        [
            ("Sliding window: kernels compiled", "<=", 0),
            ("Sliding window: growth of resident memory, MB", "<=", 0.5),
        ],
    ),
}
