"""A whole solve: its descents, their shared budget, and the best point that they have found."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from math import inf, isfinite
from time import perf_counter

import numpy as np

from arael_lm._config import SMALL_PROBLEM, LmConfig
from arael_lm._linalg.bounds import feasible_start
from arael_lm._linalg.partition import any_of
from arael_lm._linalg.step import newton_step
from arael_lm._linalg.system import System
from arael_lm._minimizer.ledger import Ledger
from arael_lm._minimizer.loop import Attempt, Descent
from arael_lm._minimizer.trace import trace_line
from arael_lm._problem import LmProblem
from arael_lm._result import Iteration, Status
from arael_lm._strategies.dogleg import Dogleg
from arael_lm._strategies.gauss_newton import GaussNewton
from arael_lm._strategies.hybrid import Hybrid
from arael_lm._strategies.levenberg import LevenbergMarquardt
from arael_lm._strategies.minimum_norm import MinimumNorm
from arael_lm._strategies.strategy import Strategy
from arael_lm._strategies.trust_region import CautiousTrustRegion, TrustRegion
from arael_lm.arrays import Floats, Mask

_STRATEGIES: dict[str, type[Strategy]] = {
    "lm": LevenbergMarquardt,
    "gauss-newton": GaussNewton,
    "dogleg": Dogleg,
    "trust-region": TrustRegion,
    "cautious": CautiousTrustRegion,
    "hybrid": Hybrid,
    "minimum-norm": MinimumNorm,
}
_JUMP = 1 / 16  # of the Gauss-Newton step: far enough to clear a jump, and near enough to return


class Search:
    """Iterating over it runs the solve. `x`, `cost` and `ledger` are always those of the best."""

    def __init__(self, system: System, x: Floats, config: LmConfig, started: float) -> None:
        self._open(system.problem, x, config, started)
        self.system = system
        with np.errstate(all="ignore"):
            self.ledger = Ledger(system, self.x)
        self.cost = self.start_cost = self.ledger.start_cost
        if self.x is not x and isfinite(self.cost):
            system.problem.accept(self.x)

    def _open(self, problem: LmProblem, x: Floats, config: LmConfig, started: float) -> None:
        self.problem, self.config = problem, config
        self._deadline = started + (inf if config.time_limit is None else config.time_limit)
        self.iterations = self.accepted_steps = 0
        self.stopped = self.has_detoured = False
        self.x = self._start = feasible_start(problem, x)

    @property
    def seconds(self) -> dict[str, float]:
        return self.system.seconds

    def __iter__(self) -> Iterator[Iteration]:
        if not (isfinite(self.cost) and self.system.finite.all()):
            self.ledger.status.fill(Status.NON_FINITE)
            return
        groups = self._groups()
        for strategy, parts in groups:
            if strategy is not groups[0][0]:
                with np.errstate(all="ignore"):
                    self.system.linearize(self.x)
            yield from self._descend(self.ledger, parts, strategy)
        if self.config.detours and self.system.parts.count == 1:
            yield from self._detours(*groups[0])

    def _groups(self) -> list[tuple[type[Strategy], Mask]]:
        """Large parts go first, so that small ones that never end cannot use up their budget."""
        small = self.system.parts.sizes <= SMALL_PROBLEM
        if self.config.method != "auto":
            return [(_STRATEGIES[self.config.method], np.ones_like(small))]
        groups: list[tuple[type[Strategy], Mask]] = [(Hybrid, ~small), (TrustRegion, small)]
        return [(strategy, parts) for strategy, parts in groups if any_of(parts)]

    def _detours(self, strategy: type[Strategy], parts: Mask) -> Iterator[Iteration]:
        """Descents from elsewhere. Their steps count as rejected until they beat the best cost."""
        tried = None
        # The far side of a jump may be higher at first, and still lead lower: the watchdog
        # technique of Chamberlain, Powell, Lemaréchal and Pedersen (1982).
        while self.ledger.overall() is Status.STALLED and self.ledger is not tried:
            system, tried = self.system, self.ledger
            with np.errstate(all="ignore"):
                system.linearize(self.x)
                newton = newton_step(system)
            if newton is not None:
                beyond = system.retract(self.x, _JUMP * newton.vector)
                yield from self._detour(beyond, parts, strategy)
        if self.ledger.overall() is Status.DIVERGED and strategy is TrustRegion:
            yield from self._detour(self._start, parts, CautiousTrustRegion)

    def _detour(self, x: Floats, parts: Mask, strategy: type[Strategy]) -> Iterator[Iteration]:
        if self._interruption() is None:
            self.has_detoured = True
            with np.errstate(all="ignore"):
                ledger = Ledger(self.system, x)
            yield from self._descend(ledger, parts, strategy)

    def _descend(
        self, ledger: Ledger, parts: Mask, strategy: type[Strategy]
    ) -> Iterator[Iteration]:
        # Overflow in a trial step is routine, and every result is checked.
        with np.errstate(all="ignore"):
            descent = Descent(self.system, ledger, parts, strategy, self.config)
        while descent.running:
            with np.errstate(all="ignore"):
                record = self._iterate(descent)
            if record is not None:
                if self.config.verbose:
                    lam = float(descent.strategy.lam.max())
                    print(trace_line(record, descent.system, lam), file=sys.stderr)
                yield record
        with np.errstate(all="ignore"):
            descent.close()
        if ledger is self.ledger:
            self.cost = descent.total

    def _iterate(self, descent: Descent) -> Iteration | None:
        started = perf_counter()
        if status := self._interruption():
            descent.stopping.end(status)
            return None
        descent.update_model()
        if not descent.running:
            return None
        self.iterations += 1
        before = descent.total if descent.ledger is self.ledger else self.cost
        attempt = descent.iterate()
        accepted = attempt.accepted and (descent.ledger is self.ledger or attempt.cost < self.cost)
        if accepted:
            self.x, self.cost, self.ledger = descent.x, attempt.cost, descent.ledger
            self.accepted_steps += 1
            self.system.problem.accept(self.x)
        return Iteration(
            iteration=self.iterations,
            retry=attempt.retry,
            accepted=accepted,
            cost_before=before,
            cost_after=attempt.cost,
            lam=attempt.lam,
            gain_ratio=attempt.gain_ratio,
            gradient_norm=float(descent.system.gradient_norm.max()),
            step=self._whole_step(descent, attempt),
            x=self.x,
            seconds=perf_counter() - started,
        )

    def _interruption(self) -> Status | None:
        if self.stopped:
            return Status.STOPPED
        if self.iterations >= self.config.max_iters:
            return Status.MAX_ITERS
        return Status.TIME_LIMIT if perf_counter() >= self._deadline else None

    def _whole_step(self, descent: Descent, attempt: Attempt) -> Floats | None:
        if attempt.step is None or descent.system is self.system:
            return attempt.step
        step = np.zeros(self.system.size, self.system.dtype)
        step[descent.unknowns] = attempt.step
        return step
