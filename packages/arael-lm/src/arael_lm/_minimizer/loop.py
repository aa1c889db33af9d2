"""The iteration that every strategy and every entry point shares.

The parts of a problem go through it in step, each with its own entry in every array.
"""

from __future__ import annotations

from math import nan
from typing import NamedTuple, cast

import numpy as np

from arael_lm._config import LmConfig
from arael_lm._linalg.partition import any_of
from arael_lm._linalg.rounding import was_reweighted
from arael_lm._linalg.system import Narrowable, System
from arael_lm._minimizer.convergence import Convergence
from arael_lm._minimizer.divergence import Divergence
from arael_lm._minimizer.ledger import Ledger
from arael_lm._minimizer.stopping import Stopping
from arael_lm._minimizer.trial import Acceptance, Trial
from arael_lm._result import Status
from arael_lm._strategies.strategy import Strategy, Verdict
from arael_lm.arrays import Floats, Mask

_NARROWING = 0.25  # a smaller system repays its analysis once at most this share of it runs


class Attempt(NamedTuple):
    """One iteration, summed over the parts."""

    accepted: bool
    retry: int
    lam: float
    step: Floats | None = None
    cost: float = nan
    gain_ratio: float = nan


class Descent(Narrowable):
    """Minimises some parts of a problem from the point at which `system` was linearised."""

    by_part = ("cost", "_failures", "_iterations", "_parts")
    by_unknown = ("unknowns",)

    def __init__(
        self,
        system: System,
        ledger: Ledger,
        parts: Mask,
        strategy: type[Strategy],
        config: LmConfig,
    ) -> None:
        self.system, self.ledger = system, ledger
        self.x, self.cost = cast(Floats, system.point), ledger.cost.copy()
        # Their numbers in the ledger; a part that another descent takes has -1.
        self.unknowns = np.arange(system.size)
        self._parts = np.where(parts, np.arange(len(parts)), -1)
        self._failures, self._iterations = np.zeros((2, len(parts)), np.int64)
        self._outside = 0.0  # the cost of the parts that the system no longer has

        self.strategy = strategy(system, config)
        self.stopping = Stopping(system, config, self.cost, parts)
        self._acceptance = Acceptance(system, self.strategy)
        self._convergence = Convergence(system, config, self.strategy, self.stopping)
        self._divergence = Divergence(system, self.x, self.cost)
        self._check_model()

    @property
    def total(self) -> float:
        return self._outside + self.system.constant + float(self.cost.sum())

    @property
    def running(self) -> bool:
        return any_of(self.stopping.running)

    def update_model(self) -> None:
        """Linearise at the current point, and leave out the parts that have finished."""
        if self.system.point is not self.x:
            total = self.system.linearize(self.x) - self.system.constant
            if was_reweighted(self.system, self.x, self.cost, total):
                self.cost = self.system.cost(self.x)
            self._check_model()
        if self.running and not self.stopping.running.all():
            self._set_finished_aside()

    def iterate(self) -> Attempt:
        stopping, running = self.stopping, self.stopping.running
        self._iterations += running
        retry = int(self._failures[running].min())

        step = self._convergence.closing_step(self.cost) or self.strategy.propose()
        lam = float(self.strategy.lam[running].max())
        if step is None:
            self._recover()
            return Attempt(False, retry, lam)

        trial = self._acceptance.try_step(step, self.x, self.cost, running)
        trial, endings = self._convergence.examine(trial, self._failures)
        rejected = running & ~trial.accepted & ~trial.lost
        self._failures = np.where(trial.accepted, 0, self._failures + rejected)
        if any_of(trial.accepted):
            self._move(trial)

        for status, parts in endings:
            stopping.end(status, parts)
        stopping.check_length(trial.step, np.isfinite(trial.after))
        if (endless := self._divergence.endless_valleys(self.x, self.cost, step)) is not None:
            stopping.end(Status.DIVERGED, endless)

        if self.running:
            gain_ratio = trial.decrease / trial.step.predicted
            self.strategy.learn(
                trial.step, Verdict(trial.accepted, rejected, gain_ratio, self._failures)
            )
        return self._summary(trial, rejected, retry, lam)

    def close(self) -> None:
        """Enter every part that has ended in the ledger."""
        status, system = self.stopping.status, self.system
        ended = ~self.stopping.running & (self._parts >= 0)
        runaways = self._divergence.find(self.x, self.cost, self._convergence.unproven)
        if any_of(runaways):
            runaways &= system.parts.spread(ended & system.finite)
            at_rest = (status == Status.CONVERGED) | (status == Status.STALLED)
            status[at_rest & self._divergence.spoils(runaways)] = np.array(Status.DIVERGED, object)
            self.ledger.runaways[self.unknowns[runaways]] = True
        parts, iterations = self._parts[ended], self._iterations[ended]
        self.ledger.enter(parts, status[ended], self.cost[ended], iterations)

    def _check_model(self) -> None:
        self.stopping.check_cost(self.cost, self.total)
        self.stopping.check_gradient(self.cost)

    def _move(self, trial: Trial) -> None:
        vector, self.x = trial.destination(self.system)
        self.cost = trial.reached
        self._divergence.follow(vector)
        self.stopping.check_cost(self.cost, self.total)

    def _recover(self) -> None:
        """The factorisation failed."""
        self._failures += self.stopping.running
        if not np.isfinite(self.system.hessian.values).all():
            self.stopping.end(Status.NON_FINITE)
        self.stopping.end(Status.SINGULAR, ~self.strategy.unfactored(self._failures))

    def _set_finished_aside(self) -> None:
        system, running = self.system, self.stopping.running
        unknowns = system.parts.spread(running)
        if np.count_nonzero(unknowns) > _NARROWING * system.size and system.finite.all():
            system.hold(~unknowns)
            return
        self.close()
        self._outside += system.constant + float(self.cost[~running].sum())
        narrower = system.restricted(running)
        followers = self.strategy, self.stopping, self._acceptance, self._convergence
        for follower in (self, *followers, self._divergence):
            follower.narrow(narrower, running, unknowns)
        narrower.linearize(self.x)

    def _summary(self, trial: Trial, rejected: Mask, retry: int, lam: float) -> Attempt:
        """It describes the parts that moved or, if none did, those that tried to."""
        accepted = any_of(trial.accepted)
        counted = trial.accepted if accepted else rejected
        gain_ratio = trial.decrease[counted].sum() / trial.step.predicted[counted].sum()
        cost = self.total
        if not accepted:
            cost = self._outside + self.system.constant + float(trial.after.sum())
        return Attempt(accepted, retry, lam, trial.step.vector, cost, float(gain_ratio))
