"""The iteration that every method and every entry point shares."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from math import isfinite, nan
from time import perf_counter

import numpy as np

from arael_lm._config import LmConfig
from arael_lm._linalg.bounds import feasible_start
from arael_lm._linalg.system import System
from arael_lm._minimizer.rounding import was_reweighted
from arael_lm._minimizer.stopping import Stopping
from arael_lm._minimizer.trace import trace_line
from arael_lm._result import Iteration, Status
from arael_lm._strategies.dogleg import Dogleg
from arael_lm._strategies.gauss_newton import GaussNewton
from arael_lm._strategies.levenberg import LevenbergMarquardt
from arael_lm._strategies.step import Method, Step
from arael_lm.arrays import Floats

_METHODS: dict[str, type[Method]] = {
    "lm": LevenbergMarquardt,
    "gauss-newton": GaussNewton,
    "dogleg": Dogleg,
}


class Descent:
    """A solve in progress. It has ended once `status` is set."""

    def __init__(self, system: System, x: Floats, config: LmConfig, started: float) -> None:
        self.system, self.config = system, config
        self.iterations = self.accepted_steps = self._failures = 0
        with np.errstate(all="ignore"):
            self.x = feasible_start(system.problem, x)
            self.cost = self.start_cost = system.linearize(self.x)
            self._method = _METHODS[config.method](system, config)
        self._stopping = Stopping(config, system, self.cost, started)
        self.status = self._stopping.at_cost(self.cost) or self._stopping.at_gradient(self.cost)
        if self.x is not x and isfinite(self.cost):
            system.problem.accept(self.x)

    def __iter__(self) -> Iterator[Iteration]:
        while self.status is None:
            # Overflow in a trial step is routine, and every result is checked.
            with np.errstate(all="ignore"):
                record = self._iterate()
            if record is None:
                return
            if self.config.verbose:
                print(trace_line(record, self.system, self._method.lam), file=sys.stderr)
            yield record

    def _iterate(self) -> Iteration | None:
        started = perf_counter()
        self.status = self._stopping.out_of_budget(self.iterations) or self._update_model()
        if self.status:
            return None
        self.iterations += 1
        origin, before, retry, lam = self.x, self.cost, self._failures, self._method.lam

        step = self._method.propose()
        if step is None:
            after = gain_ratio = nan
            self.status = self._recover()
        else:
            after, gain_ratio = self._attempt(step)

        return Iteration(
            iteration=self.iterations,
            retry=retry,
            accepted=self.x is not origin,
            cost_before=before,
            cost_after=after,
            lam=lam,
            gain_ratio=gain_ratio,
            gradient_norm=self.system.gradient_norm,
            step=None if step is None else step.vector,
            x=self.x,
            seconds=perf_counter() - started,
        )

    def _update_model(self) -> Status | None:
        if self.system.point is self.x:
            return None
        cost = self.system.linearize(self.x)
        if was_reweighted(self.system, self.x, self.cost, cost):
            self.cost = cost
        return self._stopping.at_cost(self.cost) or self._stopping.at_gradient(self.cost)

    def _attempt(self, step: Step) -> tuple[float, float]:
        """Take the step if it is good. Returns the cost that it leads to, and its gain ratio."""
        trial = self.system.retract(self.x, step.vector)
        if trial is self.x:
            raise ValueError("retract() must return a new array and leave x unchanged")
        if step.predicted <= self.system.eps * abs(self.cost) or np.array_equal(trial, self.x):
            self.status = self._skip(step)
            return self.cost, nan
        cost = self.system.cost(trial)
        gain_ratio = (self.cost - cost) / step.predicted
        if isfinite(cost) and gain_ratio > max(self._method.min_gain_ratio, 0):
            self.status = self._accept(step, trial, cost, gain_ratio)
        else:
            self.status = self._reject(step, cost)
        return cost, gain_ratio

    def _accept(self, step: Step, x: Floats, cost: float, gain_ratio: float) -> Status | None:
        before, self.x, self.cost = self.cost, x, cost
        self.system.problem.accept(x)
        self.accepted_steps += 1
        self._failures = 0
        self._method.accepted(step, gain_ratio)
        return self._stopping.after_accepted(step, before, cost, self.accepted_steps)

    def _reject(self, step: Step, cost: float) -> Status | None:
        self._failures += 1
        self._method.rejected(step, self._failures)
        return self._stopping.after_unrewarded(step, self.x, self.cost) if isfinite(cost) else None

    def _skip(self, step: Step) -> Status | None:
        """The step is lost in rounding: this is a minimum, unless the step was held back."""
        if not step.throttled:
            return Status.CONVERGED
        if status := self._stopping.after_unrewarded(step, self.x, self.cost):
            return status
        if not self._failures and self._method.relax():
            return None
        return self._stopping.at_dead_end(self.x, self.cost)

    def _recover(self) -> Status | None:
        """The factorisation failed."""
        self._failures += 1
        if not np.isfinite(self.system.hessian.values).all():
            return Status.NON_FINITE
        return None if self._method.unfactored(self._failures) else Status.SINGULAR
