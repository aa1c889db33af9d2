"""The status of each part, and the plain rules that end one: thresholds and faults."""

from __future__ import annotations

import numpy as np

from arael_lm._config import LmConfig
from arael_lm._linalg.partition import any_of
from arael_lm._linalg.step import Step
from arael_lm._linalg.system import Narrowable, System
from arael_lm._result import Status
from arael_lm.arrays import Doubles, Mask


class Stopping(Narrowable):
    """A part's `status` is None while it is `running`. The first rule that ends it decides."""

    by_part = ("status", "running", "start_cost")

    def __init__(self, system: System, config: LmConfig, cost: Doubles, running: Mask) -> None:
        self.system, self._config, self.start_cost = system, config, cost
        self.status, self.running = np.full(len(running), None, object), running

    def end(self, status: Status, parts: Mask | None = None) -> None:
        """End those of `parts` that are still running; by default, all."""
        ending = self.running if parts is None else self.running & parts
        if any_of(ending):
            self.status[ending] = np.array(status, object)
            self.running = self.running & ~ending

    def check_cost(self, cost: Doubles, total: float) -> None:
        if not np.isfinite(total):
            self.end(Status.NON_FINITE, ~np.isfinite(cost))
        if self._config.cost_threshold and total <= self._config.cost_threshold:
            self.end(Status.COST_THRESHOLD)
        self.end(Status.CONVERGED, cost == 0)

    def check_gradient(self, cost: Doubles) -> None:
        system = self.system
        self.end(Status.NON_FINITE, ~system.finite)
        if self._config.gtol and system.size:
            # A fixed 1 in this scale would end a problem of tiny costs before its first step.
            scale = np.minimum(1.0, abs(self.start_cost)) + abs(cost)
            self.end(Status.SMALL_GRADIENT, system.gradient_norm < self._config.gtol * scale)
        self.end(Status.CONVERGED, system.gradient_norm == 0)

    def check_length(self, step: Step, parts: Mask) -> None:
        if mtol := self._config.mtol:
            length = np.sqrt(self.system.parts.dot(step.vector, step.vector))
            self.end(Status.SMALL_STEP, parts & ~step.throttled & (length < mtol))
