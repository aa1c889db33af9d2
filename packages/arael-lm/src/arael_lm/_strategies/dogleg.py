"""Powell's (1970) dogleg: follow the path from 0 over the Cauchy point to the Gauss-Newton step as
far as the trust region allows. A rejected step costs no new factorisation.
"""

from __future__ import annotations

import numpy as np

from arael_lm._config import LmConfig
from arael_lm._damping import GOOD_GAIN, POOR_GAIN
from arael_lm._linalg.bounds import cauchy_step
from arael_lm._linalg.partition import any_of
from arael_lm._linalg.step import Step, damped_step
from arael_lm._linalg.system import System
from arael_lm._strategies.strategy import Strategy, Verdict
from arael_lm.arrays import Doubles, Floats, Indices, Mask

# The changes of the radius are those of Madsen, Nielsen and Tingleff (2004).
_SHRINK, _GROW = 0.5, 3.0
_MOST_SHRINKS = 4  # at once, after as many failures in a row


class Dogleg(Strategy):
    """Lengths are measured in the norm `sqrt(s'Ws)`. Lambda only keeps a singular H factorable."""

    by_part = (*Strategy.by_part, "_radius")

    def __init__(self, system: System, config: LmConfig) -> None:
        super().__init__(system, config)
        self._radius = np.full(system.parts.count, np.inf)

    def propose(self) -> Step | None:
        system = self.system
        newton = system.once("full", lambda: damped_step(system, self.lam, self.weights))
        if newton is None or not any_of(self._radius < np.inf):
            return newton
        if not any_of(outside := self._length(newton.vector) > self._radius):
            return newton
        cauchy = system.once("cauchy", lambda: cauchy_step(system, 0 * self.lam, self.weights))
        vector = self._on_boundary(cauchy, newton.vector)
        vector = system.parts.choose(outside, vector, newton.vector)
        return newton._replace(vector=vector, predicted=system.predicted_decrease(vector))

    def learn(self, step: Step, verdict: Verdict) -> None:
        length = self._length(step.vector)
        poor = verdict.rejected | (verdict.accepted & (verdict.gain_ratio < POOR_GAIN))
        good = verdict.accepted & (verdict.gain_ratio > GOOD_GAIN)
        shrunk = length * _SHRINK ** np.clip(verdict.failures, 1, _MOST_SHRINKS)
        grown = np.maximum(self._radius, _GROW * length)
        self._radius = np.where(poor, shrunk, np.where(good, grown, self._radius))
        self.lam[verdict.accepted] /= 2

    def unfactored(self, failures: Indices) -> Mask:
        unit = self.lambda_unit
        self.lam = 100 * np.maximum(self.lam, self.system.eps * unit)
        return self.lam <= unit

    def relax(self, parts: Mask) -> Mask:
        confined = parts & (self._radius < np.inf)
        self._radius[parts] = np.inf
        return confined

    def _length(self, step: Floats) -> Doubles:
        return np.sqrt(self.system.parts.dot(self.weights * step, step))

    def _on_boundary(self, cauchy: Floats, newton: Floats) -> Floats:
        """Both points are within the bounds, so the whole path is."""
        parts, radius, reach = self.system.parts, self._radius, self._length(cauchy)
        leg = parts.scaled(newton - cauchy, 1 / self._length(newton - cauchy))
        # The positive root t of |cauchy + t leg| = radius, in units of the radius.
        along = parts.dot(self.weights * cauchy, leg) / radius
        slack = 1 - (reach / radius) ** 2
        on_leg = cauchy + parts.scaled(leg, radius * (np.sqrt(along**2 + slack) - along))
        on_gradient = parts.scaled(cauchy, np.where(reach > 0, radius / reach, 0.0))
        return parts.choose(reach >= radius, on_gradient, on_leg)
