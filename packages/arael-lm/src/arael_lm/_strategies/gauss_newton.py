"""Gauss-Newton: the undamped step, halved until it lowers the cost."""

from __future__ import annotations

import numpy as np

from arael_lm._config import LmConfig
from arael_lm._linalg.step import Step, damped_step
from arael_lm._linalg.system import System
from arael_lm._strategies.strategy import Strategy, Verdict


class GaussNewton(Strategy):
    by_part = (*Strategy.by_part, "_fraction")

    def __init__(self, system: System, config: LmConfig) -> None:
        super().__init__(system, config)
        self._fraction = np.ones(system.parts.count)

    def propose(self) -> Step | None:
        system = self.system
        full = system.once("full", lambda: damped_step(system, self.lam, system.diagonal))
        return full and full.shortened(system, self._fraction)

    def learn(self, step: Step, verdict: Verdict) -> None:
        self._fraction = np.where(verdict.rejected, self._fraction / 2, 1.0)
