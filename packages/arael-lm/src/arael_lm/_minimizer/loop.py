"""The iteration that every strategy and every entry point shares.

The parts of a problem go through it in step, each with its own entry in every array.
"""

from __future__ import annotations

from math import nan
from typing import NamedTuple, cast

import numpy as np

from arael_lm._config import LmConfig
from arael_lm._linalg.partition import any_of
from arael_lm._linalg.rounding import cost_noise, was_reweighted
from arael_lm._linalg.step import Step, as_step, barely_damped, newton_step
from arael_lm._linalg.system import Narrowable, System
from arael_lm._minimizer.divergence import Divergence
from arael_lm._minimizer.ledger import Ledger
from arael_lm._minimizer.stationarity import is_minimum, refute
from arael_lm._minimizer.stopping import Stopping
from arael_lm._result import Status
from arael_lm._strategies.strategy import Strategy, Verdict
from arael_lm.arrays import Doubles, Floats, Mask

_NARROWING = 0.25  # a smaller system repays its analysis once at most this share of it runs


class Attempt(NamedTuple):
    """One iteration, summed over the parts."""

    accepted: bool
    retry: int
    lam: float
    step: Floats | None = None
    cost: float = nan
    gain_ratio: float = nan


class Trial(NamedTuple):
    step: Step
    x: Floats | None
    cost: Doubles
    accepted: Mask
    lost: Mask
    """The step is too small to change the cost."""


class Descent(Narrowable):
    """Minimises some parts of a problem from the point at which `system` was linearised."""

    by_part = ("cost", "_failures", "_iterations", "_unproven", "_last_predicted", "_parts")
    by_unknown = ("unknowns",)

    def __init__(
        self,
        system: System,
        ledger: Ledger,
        parts: Mask,
        strategy: type[Strategy],
        config: LmConfig,
    ) -> None:
        self.system, self.ledger, self._config = system, ledger, config
        self.x, self.cost = cast(Floats, system.point), ledger.cost.copy()
        self.unknowns, self._parts = (
            np.arange(system.size),
            np.where(parts, np.arange(len(parts)), -1),
        )
        self.strategy = strategy(system, config)
        self._stopping = Stopping(system, config, self.cost, parts)
        self._divergence = Divergence(system, self.x, self.cost)
        self._failures, self._iterations = np.zeros((2, len(parts)), np.int64)
        self._unproven = np.ones(len(parts), np.bool_)
        self._last_predicted = np.full(len(parts), np.inf)
        self._outside = 0.0  # the cost of the parts that the system no longer has
        self._check_model()

    @property
    def total(self) -> float:
        return self._outside + self.system.constant + float(self.cost.sum())

    @property
    def running(self) -> bool:
        return any_of(self._stopping.running)

    def end(self, status: Status) -> None:
        self._stopping.end(status)

    def update_model(self) -> None:
        """Linearise at the current point, and leave out the parts that have finished."""
        if self.system.point is not self.x:
            total = self.system.linearize(self.x) - self.system.constant
            if was_reweighted(self.system, self.x, self.cost, float(self.cost.sum()), total):
                self.cost = self.system.cost(self.x)
            self._check_model()
        if self.running and not self._stopping.running.all():
            self._set_finished_aside()

    def iterate(self) -> Attempt:
        stopping, running = self._stopping, self._stopping.running
        self._iterations += running
        retry = int(self._failures[running].min())
        last_step = self._last_step()
        step = last_step or self.strategy.propose()
        lam = float(self.strategy.lam[running].max())
        if step is None:
            self._recover()
            return Attempt(False, retry, lam)

        trial = self._try(step)
        claimed, dead_end = self._claims(trial)
        if last_step:
            claimed = running
        if any_of(claimed | dead_end):
            trial = self._settle(trial, claimed, dead_end)

        decrease, predicted = self.cost - trial.cost, trial.step.predicted
        rejected = running & ~trial.accepted & ~trial.lost
        self._failures = np.where(trial.accepted, 0, self._failures + rejected)
        if self.running:
            verdict = Verdict(trial.accepted, rejected, decrease / predicted, self._failures)
            self.strategy.learn(trial.step, verdict)

        # With several parts, the trial point is what becomes of those that succeed.
        accepted = any_of(trial.accepted)
        counted = trial.accepted if accepted else rejected
        gained = float(decrease[counted].sum())
        ratio = float(gained / predicted[counted].sum())
        cost = self.total - gained if len(counted) > 1 else self._outside + float(trial.cost[0])
        if accepted:
            self._move(trial)
            cost = self.total
        stopping.check_length(trial.step, running & np.isfinite(trial.cost))
        endless = self._divergence.in_endless_valley(self.x, self.cost, step, stopping.running)
        stopping.end(Status.DIVERGED, endless)
        return Attempt(accepted, retry, lam, trial.step.vector, cost, ratio)

    def close(self) -> None:
        """Enter every part that has ended in the ledger."""
        status = self._stopping.status
        ended = ~self._stopping.running & (self._parts >= 0)
        settled = ended & ((status == Status.CONVERGED) | (status == Status.STALLED))
        runaways = self._divergence.find(self.x, self.cost, self._unproven & settled)
        runaways &= self.system.parts.spread(ended & self.system.finite)
        if any_of(runaways):
            status[settled & self._divergence.spoils(runaways)] = np.array(Status.DIVERGED, object)
            self.ledger.runaways[self.unknowns[runaways]] = True
        self.ledger.enter(
            self._parts[ended], status[ended], self.cost[ended], self._iterations[ended]
        )

    def _check_model(self) -> None:
        self._stopping.check_cost(self.cost, self.total)
        was_running = self._stopping.running
        self._stopping.check_gradient(self.cost)
        self._unproven &= self._stopping.running | ~was_running

    def _set_finished_aside(self) -> None:
        system, running = self.system, self._stopping.running
        unknowns = system.parts.spread(running)
        if np.count_nonzero(unknowns) > _NARROWING * system.size and system.finite.all():
            system.hold(~unknowns)
            return
        self.close()
        self._outside += system.constant + float(self.cost[~running].sum())
        narrower = system.restricted(running)
        for follower in (self, self.strategy, self._stopping, self._divergence):
            follower.narrow(narrower, running, unknowns)
        narrower.linearize(self.x)

    def _last_step(self) -> Step | None:
        """A step from the previous factor, if it shows that next to nothing is left to gain."""
        system, expected = self.system, self._stopping.expects_end
        shift = system.factored_lambda
        usable = shift is not None and shift <= barely_damped(system) and not system.is_orthogonal
        if not (usable and len(expected) == 1 and expected[0] and system.box is None):
            return None
        step = as_step(system, system.solve(system.descent), np.zeros(1), system.diagonal, True)
        return step if step and step.predicted < self._stopping.allowance(self.cost) else None

    def _try(self, step: Step) -> Trial:
        system, running = self.system, self._stopping.running
        x = system.retract(self.x, step.vector)
        lost = running & (step.predicted <= system.eps * abs(self.cost))
        blind = self._is_polishing(step)
        lost = running if np.array_equal(x, self.x) else lost & ~blind
        if not any_of(running & ~lost):
            return Trial(step, x, self.cost, ~running & running, lost)
        cost = np.where(running & ~lost, system.cost(x), self.cost)
        gain_ratio = (self.cost - cost) / step.predicted
        good = gain_ratio > self.strategy.min_gain_ratio
        if any_of(blind):
            good |= blind & (cost <= self.cost + self._resolution())
        return Trial(step, x, cost, running & ~lost & np.isfinite(cost) & good, lost)

    def _is_polishing(self, step: Step) -> Mask:
        """The cost cannot judge the last digits, so full steps are taken while they shrink."""
        if not self.strategy.polishes:
            return np.zeros_like(step.exact)
        shrinking: Mask = step.potential < self._last_predicted
        self._last_predicted = step.potential
        shrinking &= (step.predicted == step.potential) & (step.potential <= self._resolution())
        return shrinking

    def _resolution(self) -> Doubles:
        noise = cost_noise(self.system, self.x, self.cost)
        return noise + barely_damped(self.system) * abs(self.cost)

    def _claims(self, trial: Trial) -> tuple[Mask, Mask]:
        """The parts that seem to have converged, and those whose steps have shrunk to nothing."""
        step, stopping, running = trial.step, self._stopping, self._stopping.running
        decrease = self.cost - trial.cost
        if self.strategy.polishes:
            decrease = np.where(step.potential <= self._resolution(), step.predicted, decrease)
        claimed = running & stopping.claims(step, trial.accepted, self.cost, decrease)
        unrewarded = running & ~trial.accepted & np.isfinite(trial.cost)
        if not any_of(unrewarded):
            return claimed, unrewarded
        claimed |= unrewarded & (step.potential <= cost_noise(self.system, self.x, self.cost))
        claimed |= trial.lost & ~step.throttled
        held_back = trial.lost & ~claimed
        if any_of(held_back):
            held_back &= ~self.strategy.relax(held_back & (self._failures == 0))
        return claimed, held_back

    def _settle(self, trial: Trial, claimed: Mask, dead_end: Mask) -> Trial:
        """End the parts whose claims stand. The others take the step that refuted them."""
        system, stopping = self.system, self._stopping
        best = np.where(trial.accepted, trial.cost, self.cost)
        proven = claimed & stopping.is_proven(trial.step, self.cost, self.cost - best)
        refuted = np.zeros_like(claimed)
        if any_of(doubtful := (claimed | dead_end) & ~proven):
            margin = np.maximum(stopping.allowance(best), cost_noise(system, self.x, best))
            newton = system.once("newton", lambda: newton_step(system))
            if newton and (
                refutation := refute(system, newton, doubtful, self.cost, best - margin)
            ):
                refuted = refutation.parts
                step = trial.step.unless(system, refuted, refutation.step)
                cost = np.where(refuted, refutation.cost, trial.cost)
                trial = Trial(step, None, cost, trial.accepted | refuted, trial.lost & ~refuted)
                stopping.doubt(refuted)
                self.strategy.relax(refuted)
            if newton:
                proven |= doubtful & (newton.predicted <= self.cost - best + margin)
        self._unproven &= ~proven
        if any_of(dead_end & ~refuted):
            stalled = dead_end & ~refuted & ~is_minimum(system, self.x, self.cost)
            stopping.end(Status.STALLED, stalled)
        if self._config.cost_threshold:
            reached = np.where(trial.accepted, trial.cost, self.cost)
            stopping.check_cost(reached, self.total - float((self.cost - reached).sum()))
        stopping.end(Status.CONVERGED, (claimed | dead_end) & ~refuted)
        return trial

    def _move(self, trial: Trial) -> None:
        system, before = self.system, self.cost
        vector, x = trial.step.vector, trial.x
        if x is None or not trial.accepted.all():
            vector = system.parts.choose(trial.accepted, vector, 0)
            x = system.retract(self.x, vector)
        self.x, self.cost = x, np.where(trial.accepted, trial.cost, before)
        self._divergence.follow(vector)
        self._stopping.check_cost(self.cost, self.total)
        self._stopping.check_multiple_root(trial.step, trial.accepted, before, self.cost)

    def _recover(self) -> None:
        """The factorisation failed."""
        self._failures += self._stopping.running
        if not np.isfinite(self.system.hessian.values).all():
            self.end(Status.NON_FINITE)
        self._stopping.end(Status.SINGULAR, ~self.strategy.unfactored(self._failures))
