"""Measure compile time, memory, reading, marginals, the factorisation's rate, and growth."""

from collections.abc import Sequence

from benchmarks.harness.options import parse, progress
from benchmarks.harness.report import Report, Target
from benchmarks.targets.checks import CHECKS, LINEAR

_NOTES = [
    "Every measurement is a process of its own, on one core unless it is about two. Times are "
    "medians, except for the large graphs and the sliding window, which run once.",
    f"Growth counts as linear, or in step, up to {LINEAR:g} times the growth of its cause.",
    "The memory of reading is the peak of Python's and NumPy's allocations. Every other peak is "
    "the process's resident memory.",
    "The DGEMM rate is NumPy's at order 2,000. It takes turns with five factorisations in a row, "
    "and the figure is the median ratio. Their operations are `sparse`'s own count, which includes "
    "the zeros of merged supernodes. The second core is measured in turns as well.",
    "The large graphs are 2D random walks on a lattice that close a loop wherever they return.",
    "The sliding window holds 20 poses. A compiled kernel shows as a new file in the cache.",
]


def main(argv: Sequence[str] | None = None) -> int:
    with parse(argv, __doc__, CHECKS, CHECKS, repeats=5) as options:
        report = Report("targets", options, notes=_NOTES)
        for name in options.names:
            progress(name)
            measure, claims = CHECKS[name]
            targets = [Target(*claim, detail=f"{name} gave no result") for claim in claims]
            report.targets += targets
            with report.attempt(name):
                for target, figure in zip(targets, measure(options), strict=True):
                    target.settle(*figure)
        return report.finish()


if __name__ == "__main__":
    raise SystemExit(main())
