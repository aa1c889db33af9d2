"""One solve under hard constraints: the rounds share a budget and a callback, and one result."""

from __future__ import annotations

from collections import Counter
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import replace
from math import inf
from time import perf_counter
from typing import Any

import numpy as np

from arael_lm import (
    Iteration,
    LmConfig,
    LmResult,
    PartResults,
    PreparedBackend,
    Status,
    minimize,
    minimize_async,
)
from arael_lm.arrays import Doubles, Floats
from arael_model._hard.active import ActiveSet
from arael_model._hard.lagrangian import Lagrangian, Request
from arael_model._hard.rows import TOLERANCE, HardRows
from arael_model._solving.problem import ModelProblem

Callback = Callable[[Iteration], object]

_INTERRUPTIONS = (Status.STOPPED, Status.TIME_LIMIT)
_IN_MESSAGE = 3  # violated constraints


def minimize_constrained(
    problem: ModelProblem,
    x0: Floats,
    config: LmConfig | None,
    *,
    backend: PreparedBackend,
    callback: Callback | None,
) -> LmResult:
    """`minimize`, subject to the hard constraints of the problem's structure."""
    solve = _Solve(problem, x0, config, backend, callback)
    for request in solve.requests():
        solve.enter(minimize(*request, backend=backend, callback=solve.callback))
    return solve.result()


async def minimize_constrained_async(
    problem: ModelProblem,
    x0: Floats,
    config: LmConfig | None,
    *,
    backend: PreparedBackend,
    callback: Callback | None,
) -> LmResult:
    """`minimize_async`, subject to the hard constraints of the problem's structure."""
    solve = _Solve(problem, x0, config, backend, callback)
    for request in solve.requests():
        solve.enter(await minimize_async(*request, backend=backend, callback=solve.callback))
    return solve.result()


class _Solve:
    def __init__(
        self,
        problem: ModelProblem,
        x0: Floats,
        config: LmConfig | None,
        backend: PreparedBackend,
        callback: Callback | None,
    ) -> None:
        started = perf_counter()
        if config is not None and not isinstance(config, LmConfig):
            raise TypeError(f"config must be an LmConfig or None, got {config!r}")
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable or None, got {callback!r}")
        self._config = config = config or LmConfig.auto()
        self._deadline = started + (inf if config.time_limit is None else config.time_limit)
        self._backend, self._callback, self._rows = backend, callback, HardRows(problem)
        self.callback = None if callback is None else self._notify
        # This moves the start within its bounds, finds the parts, and explains a NaN.
        self._start = self._latest = self._examine(self._rows.unweighted(), x0, check_rank=False)
        with np.errstate(all="ignore"):
            self._method = Lagrangian(self._rows, config, self._start)
        self._interruption: Status | None = None
        self._iterations = self._accepted_steps = 0
        self._part_iterations = np.zeros(len(self._method.status), np.int64)
        self._seconds: Counter[Any] = Counter(self._start.seconds)
        self._diverged: LmResult | None = None

    def requests(self) -> Iterator[Request]:
        """The method's requests within what is left of the budget. Each is answered by `enter`."""
        if self._start.status is Status.NON_FINITE:
            self._interruption = Status.NON_FINITE
            return
        rounds = self._method.rounds(self._backend.solver)
        answer: Any = None
        while self._interruption is None:
            try:
                with np.errstate(all="ignore"):
                    problem, x, config = rounds.send(answer)
            except StopIteration:
                return
            seconds = max(0.0, self._deadline - perf_counter())
            config = replace(
                config,
                max_iters=min(config.max_iters, self._config.max_iters - self._iterations),
                time_limit=seconds if seconds < inf else None,
                verbose=self._config.verbose,
                check_rank=False,
            )
            yield Request(problem, x, config)
            answer = self._latest

    def enter(self, result: LmResult) -> None:
        self._latest, self._method.x = result, result.x
        self._iterations += result.iterations
        self._accepted_steps += result.accepted_steps
        self._part_iterations += result.parts.iterations if result.parts else 0
        self._seconds.update(result.seconds)
        if result.diverged:
            self._diverged = result
        if self._interruption is not None:
            return
        if result.status in _INTERRUPTIONS:
            self._interruption = result.status
        elif self._iterations >= self._config.max_iters and not result.converged:
            self._interruption = Status.MAX_ITERS
        elif self._config.cost_threshold and self._is_good_enough(result.x):
            self._interruption = Status.COST_THRESHOLD

    def result(self) -> LmResult:
        rows, method, problem = self._rows, self._method, self._rows.problem
        if self._interruption is Status.NON_FINITE:
            return self._start
        problem.accept(method.x)
        violations = rows.violations(rows.values(method.x))
        statuses = self._statuses(violations)
        counts = Counter(statuses.tolist())
        status = max(counts, key=lambda s: (s in _INTERRUPTIONS, not s.converged, counts[s]))
        worst = rows.worst(violations, ~(violations <= np.minimum(TOLERANCE, method.tolerances)))
        worst = [] if status.converged else worst
        findings, loose = self._findings(status)
        sentences = [*self._about(status, violations, worst), *findings]
        return replace(
            self._latest,
            x=method.x,
            converged=status.converged,
            status=status,
            message=" ".join(sentences),
            start_cost=problem.cost(self._start.x),
            end_cost=problem.cost(method.x),
            iterations=self._iterations,
            accepted_steps=self._accepted_steps,
            warnings=self._backend.warnings + findings,
            loose=loose,
            diverged=self._diverged.diverged
            if self._diverged and status is Status.DIVERGED
            else (),
            parts=self._parts(statuses[: len(method.status)]),
            seconds=dict(self._seconds),
            violation=float(violations.max(initial=0)),
            violated=tuple(name for name, _ in worst),
            multipliers=rows.by_label(method.multipliers),
        )

    def _notify(self, record: Iteration) -> object:
        """The minimiser ignores a stop at its own last iteration, so that is noted here too."""
        assert self._callback is not None
        try:
            answer = self._callback(replace(record, iteration=self._iterations + record.iteration))
        except StopIteration:
            answer = True
        return self._obey_later(answer) if isinstance(answer, Awaitable) else self._obey(answer)

    def _obey(self, answer: object) -> object:
        if answer is True or answer is np.True_:
            self._interruption = Status.STOPPED
        return answer

    async def _obey_later(self, answer: Awaitable[object]) -> object:
        return self._obey(await answer)

    def _is_good_enough(self, x: Floats) -> bool:
        rows = self._rows
        feasible = (rows.violations(rows.values(x)) <= TOLERANCE).all()
        return bool(feasible) and rows.problem.cost(x) <= self._config.cost_threshold

    def _examine(self, problem: ModelProblem, x: Floats, check_rank: bool) -> LmResult:
        config = LmConfig(max_iters=0, check_rank=check_rank)
        return minimize(problem, x, config, backend=self._backend)

    def _statuses(self, violations: Doubles) -> Any:
        """By part; with one more entry if a constraint on fixed parameters alone is violated."""
        method = self._method
        statuses = method.status.copy()
        statuses[method.running] = np.array(self._interruption, object)
        for part in np.unique(method.of_row[~(violations <= TOLERANCE)]).tolist():
            if part == len(method.status):
                statuses = np.append(statuses, np.array([Status.INFEASIBLE], object))
            elif statuses[part].converged:
                statuses[part] = Status.STALLED
        return statuses

    def _about(
        self, status: Status, violations: Doubles, worst: list[tuple[str, float]]
    ) -> Iterator[str]:
        """The status and the violated constraints, in sentences."""
        if status is Status.STALLED and worst and (violations <= self._method.tolerances).all():
            yield (
                f"Rounding alone keeps a hard constraint from holding to {TOLERANCE:g}; divide it "
                "by its typical size."
            )
        elif status is Status.STALLED and self._method.is_unsettled:
            yield (
                "The multipliers do not settle; look for a hard constraint whose gradient vanishes "
                "here, as that of a square does at zero, or for two that meet in a cusp."
            )
        else:
            yield status.sentence
        if status is Status.NON_FINITE:
            yield self._rows.unweighted().explain_non_finite(self._method.x) or ""
        elif worst:
            listed = ", ".join(f"{name} by {size:.3g}" for name, size in worst[:_IN_MESSAGE])
            others = np.count_nonzero(violations > TOLERANCE) - _IN_MESSAGE
            yield f"Violated: {listed}" + (f", and {others} more." if others > 0 else ".")

    def _findings(self, status: Status) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The warnings about unknowns that ran off or are loose, and the loose ones."""
        if status is Status.DIVERGED and self._diverged:
            return self._diverged.warnings[len(self._backend.warnings) :], ()
        if not (status is Status.SINGULAR or (status.converged and self._config.check_rank)):
            return (), ()
        x = self._method.x
        probe = self._examine(ActiveSet(self._rows, x).problem, x, check_rank=True)
        return probe.warnings[-1:] if probe.loose else (), probe.loose

    def _parts(self, statuses: Any) -> PartResults | None:
        if self._start.parts is None:
            return None
        return replace(
            self._start.parts,
            status=statuses,
            converged=np.array([status.converged for status in statuses.tolist()]),
            end_cost=self._method.costs(),
            iterations=self._part_iterations,
        )
