"""One row of the race: find each contestant's best setting, then time them all in turn."""

import hashlib
import math
import shutil
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from benchmarks.harness import machine
from benchmarks.harness.options import progress
from benchmarks.harness.process import Failed, run
from benchmarks.harness.report import Report
from benchmarks.peers.contestants import ARAEL, CERES, TOLERANCES, Contestant
from benchmarks.peers.rows import Row

TOLERANCE = 1e-4
TIME_LIMIT, BUDGET, PATIENCE, SLACK = 30.0, 3.0, 1.5, 0.5
CLOSE, PLAY_OFF = 1.6, 4
_IN_EVERY_ROUND = (ARAEL, 2), (ARAEL, 1), (CERES, 1)  # in this order, so that pairs are neighbours
NOTE = (
    "Every run is a process of its own, bound to as many cores as it has threads. Each contestant "
    "first tries its settings on one thread and keeps the fastest that reaches the optimum to "
    f"{TOLERANCE:g}; a setting is stopped once it has taken {PATIENCE:g} times the best one's "
    f"process plus {SLACK:g} s, and any run at {TIME_LIMIT:g} s. Ceres's settings within {CLOSE:g} "
    f"times its best get {PLAY_OFF} more runs each, and the best median wins. A peer then gets "
    "the loosest tolerance at which it still arrives. On two threads it "
    "tries one and two BLAS threads. All then run in turn, forwards and backwards. Times are "
    "medians. arael, and Ceres on one thread, run in every round; their ratios are medians of the "
    f"ratios within a round. The others are not repeated once their runs add up to {BUDGET:g} s."
)


@dataclass(frozen=True)
class Sample:
    setting: str
    blas_threads: int
    seconds: float
    process_seconds: float
    megabytes: float
    iterations: float | None
    backend: str | None
    cost: float
    digest: str


@dataclass
class Entry:
    """One contestant on some number of threads. `samples` all have its best setting."""

    name: str
    threads: int
    trials: list[Sample] = field(default_factory=list)
    samples: list[Sample] = field(default_factory=list)
    cold: Sample | None = None

    def median(self, figure: str = "seconds") -> float:
        return float(median(getattr(sample, figure) for sample in self.samples))

    def over(self, other: "Entry", figure: str = "seconds") -> list[float]:
        """The ratio in each round, which cancels the machine's drift; else that of the medians."""
        if len(self.samples) != len(other.samples):
            return [self.median(figure) / other.median(figure)]
        pairs = zip(self.samples, other.samples, strict=True)
        return [getattr(mine, figure) / getattr(theirs, figure) for mine, theirs in pairs]

    @property
    def cost(self) -> float:
        return max(sample.cost for sample in self.samples)

    @property
    def identical(self) -> bool | None:
        """Whether all runs wrote the same bits; None after a single one."""
        digests = [sample.digest for sample in self.samples]
        return len(set(digests)) == 1 if len(digests) > 1 else None


@dataclass(frozen=True)
class Outcome:
    optimum: float
    entries: list[Entry]

    def reached(self, entry: Entry) -> bool:
        return _reaches(entry.cost, self.optimum)


class Race:
    def __init__(self, title: str, row: Row, report: Report) -> None:
        self._title, self._row, self._report = title, row, report
        self._contestants: dict[str, Contestant] = {}
        self._entries: list[Entry] = []

    def run(self) -> Outcome:
        for name, make in self._row.entrants.items():
            with self._report.attempt(f"{self._title}, {name}"):
                contestant = self._contestants[name] = make()
                self._enter(Entry(name, 1), [(setting, 1) for setting in contestant.settings])
        costs = [trial.cost for entry in self._entries for trial in entry.trials]
        optimum = self._row.optimum or min(costs, default=math.inf)
        for entry in list(self._entries):
            if entry.name == CERES:
                self._play_off(entry, optimum)
            best, contestant = _best(entry.trials, optimum), self._contestants[entry.name]
            if contestant.has_tolerance and _reaches(best.cost, optimum):
                best = self._loosened(entry, best, optimum)
            entry.samples.append(best)
            if 2 in contestant.threads and machine.cores() > 1:
                blas = (1, 2) if contestant.threads_in_blas else (1,)
                pair = Entry(entry.name, 2)
                if self._enter(pair, [(best.setting, threads) for threads in blas]):
                    pair.samples.append(_best(pair.trials, optimum))
        for round_ in range(self._report.options.repeats - 1):
            for entry in sorted(self._entries, key=_turn, reverse=round_ % 2 == 1):
                self._repeat(entry)
        return Outcome(optimum, self._entries)

    def _enter(self, entry: Entry, alternatives: list[tuple[str, int]]) -> bool:
        progress(f"  {entry.name}, threads: {entry.threads}")
        for setting, blas_threads in alternatives:
            with self._report.attempt(self._describe(entry, setting)):
                if entry.name.startswith(ARAEL):
                    entry.cold = self._sample(entry, setting, blas_threads, cold=True)
                entry.trials.append(self._sample(entry, setting, blas_threads, self._limit(entry)))
        if entry.trials:
            self._entries.append(entry)
        return bool(entry.trials)

    def _play_off(self, entry: Entry, optimum: float) -> None:
        """One noisy run must not saddle the main rival with its second-best setting."""
        best = _best(entry.trials, optimum)
        close = [
            trial.setting
            for trial in entry.trials
            if trial.seconds < CLOSE * best.seconds and _reaches(trial.cost, best.cost)
        ]
        for _ in range(min(PLAY_OFF, self._report.options.repeats - 1) if len(close) > 1 else 0):
            for setting in close:
                with self._report.attempt(self._describe(entry, setting)):
                    entry.trials.append(self._sample(entry, setting, 1))

    def _loosened(self, entry: Entry, best: Sample, optimum: float) -> Sample:
        """A run of the same setting at the loosest tolerance that arrives, found by bisection."""
        setting, arrives, misses = best.setting.rpartition(" ")[0], 0, len(TOLERANCES)
        with self._report.attempt(self._describe(entry, setting)):
            while misses - arrives > 1:
                middle = (arrives + misses) // 2
                sample = self._sample(entry, f"{setting} {TOLERANCES[middle]}", 1)
                if _reaches(sample.cost, optimum):
                    arrives, best = middle, sample
                else:
                    misses = middle
        return best

    def _limit(self, entry: Entry) -> float:
        """Only a setting that is known to reach the optimum may cut another short."""
        costs = [trial.cost for other in (*self._entries, entry) for trial in other.trials]
        optimum = self._row.optimum or min(costs, default=math.inf)
        good = [trial.process_seconds for trial in entry.trials if _reaches(trial.cost, optimum)]
        return min(TIME_LIMIT, PATIENCE * min(good, default=math.inf) + SLACK)

    def _repeat(self, entry: Entry) -> None:
        first, spent = entry.samples[0], sum(sample.process_seconds for sample in entry.samples)
        if spent < BUDGET or (entry.name, entry.threads) in _IN_EVERY_ROUND:
            with self._report.attempt(self._describe(entry, first.setting)):
                entry.samples.append(self._sample(entry, first.setting, first.blas_threads))

    def _sample(
        self,
        entry: Entry,
        setting: str,
        blas_threads: int,
        limit: float = TIME_LIMIT,
        cold: bool = False,
    ) -> Sample:
        """A cold run empties the kernel cache first, and so leaves it warm for this row."""
        options, contestant = self._report.options, self._contestants[entry.name]
        solution = options.scratch / f"solution{self._row.suffix}"
        solution.unlink(missing_ok=True)
        cache = options.scratch / f"kernels of {entry.name}"
        if cold and cache.exists():
            shutil.rmtree(cache)
        done = run(
            contestant.command(setting, solution, entry.threads),
            cache=cache,
            limit=limit,
            cores=entry.threads,
            library_threads=blas_threads,
        )
        if not solution.exists():
            raise Failed("it wrote no solution")
        values, seconds = contestant.load(solution), done.output["seconds"]
        cost = self._row.cost(values) if np.isfinite(values).all() else math.inf
        return Sample(
            setting,
            blas_threads,
            seconds["solve"] if isinstance(seconds, dict) else seconds,
            done.seconds,
            done.megabytes,
            done.output["iterations"],
            done.output.get("backend"),
            cost,
            hashlib.sha256(values.tobytes()).hexdigest()[:16],
        )

    def _describe(self, entry: Entry, setting: str) -> str:
        return f"{self._title}, {entry.name} {setting}".strip() + f", threads: {entry.threads}"


def _turn(entry: Entry) -> int:
    key = entry.name, entry.threads
    return _IN_EVERY_ROUND.index(key) if key in _IN_EVERY_ROUND else len(_IN_EVERY_ROUND)


def _reaches(cost: float, optimum: float) -> bool:
    return cost <= optimum * (1 + TOLERANCE)


def _best(trials: list[Sample], optimum: float) -> Sample:
    """A typical run of the fastest setting that reaches the optimum or, failing that, the lowest
    cost of its own."""
    lowest = min(trial.cost for trial in trials)
    goal = optimum if _reaches(lowest, optimum) else lowest
    runs: dict[tuple[str, int], list[Sample]] = {}
    for trial in sorted(trials, key=lambda trial: trial.seconds):
        if _reaches(trial.cost, goal):
            runs.setdefault((trial.setting, trial.blas_threads), []).append(trial)
    return min((same[len(same) // 2] for same in runs.values()), key=lambda trial: trial.seconds)
