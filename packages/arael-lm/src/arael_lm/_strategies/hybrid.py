"""Gauss-Newton steps for as long as they work, and Levenberg-Marquardt when they do not.

It is the strategy for large problems, where factorisations are the price of a solve: it needs at
most one per iteration. Damping cripples the slow modes of a long chain of poses, so a step that
fails is first halved, which costs none (Hartley, 1961). Where halving does not help, a few weakly
determined unknowns have spoilt the whole step, as distant points do in a bundle, and damping holds
exactly those back. Such a point can also leap through its camera in a step that succeeds as a
whole, and never return, so a problem that is mostly landmarks is damped from the start.
"""

from __future__ import annotations

import numpy as np

from arael_lm._blocks import BlockPattern
from arael_lm._config import LmConfig
from arael_lm._linalg.partition import any_of
from arael_lm._linalg.step import Step, damped_step, newton_step
from arael_lm._linalg.system import System
from arael_lm._strategies.levenberg import LevenbergMarquardt
from arael_lm._strategies.strategy import Verdict
from arael_lm.arrays import Indices, Mask

# Goldstein's (1965) test. Below it, the parabola through the costs has its minimum before two
# thirds of the step, and half the step gains about as much with less risk.
_SUFFICIENT_GAIN = 0.5
_SHORTEST_FRACTION = 1 / 8
_FELT_SHARE = 0.1  # of the curvature along a step, from which on the regularisation slows it


class Hybrid(LevenbergMarquardt):
    """Lambda is 0 while steps are undamped. Damping begins at `initial_lambda`."""

    by_part = (*LevenbergMarquardt.by_part, "_fraction", "_first_lambda")

    def __init__(self, system: System, config: LmConfig) -> None:
        super().__init__(system, config)
        self._first_lambda = self.lam
        self.lam = self.lam * _is_mostly_landmarks(system.problem.pattern)
        self._fraction = np.ones_like(self.lam)

    def propose(self) -> Step | None:
        system, undamped = self.system, self.lam == 0
        self.min_gain_ratio = np.where(undamped, _SUFFICIENT_GAIN, self._policy.min_gain_ratio)
        if undamped.all():
            step = system.once("newton", self._newton)
        else:
            step = damped_step(system, self.lam, self.weights, regularized=True)
        return (
            step.shortened(system, self._fraction) if step and any_of(self._fraction < 1) else step
        )

    def learn(self, step: Step, verdict: Verdict) -> None:
        damped = self.lam > 0
        if any_of(damped):
            accepted, rejected = verdict.accepted & damped, verdict.rejected & damped
            super().learn(step, verdict._replace(accepted=accepted, rejected=rejected))
            self.lam[self.lam < self._least_effective()] = 0
        failed = verdict.rejected & ~damped
        # The model's error grows with the fourth power of the step, and its gain with the first.
        hopeful = -verdict.gain_ratio < (self._fraction / _SHORTEST_FRACTION) ** 3
        halving = failed & hopeful & (self._fraction > _SHORTEST_FRACTION)
        self._fraction = np.where(halving, self._fraction / 2, 1.0)
        if any_of(given_up := failed & ~halving):
            first = np.maximum(self._first_lambda, self._least_effective())
            self.lam = np.where(given_up, first, self.lam)

    def unfactored(self, failures: Indices) -> Mask:
        return np.zeros_like(failures, np.bool_)  # regularisation has been tried already

    def _newton(self) -> Step | None:
        system, step = self.system, newton_step(self.system)
        if step is not None and not system.has_failed_to_factor:
            length = system.parts.dot(system.diagonal * step.vector, step.vector)
            if any_of(system.regularization * length > _FELT_SHARE * 2 * step.predicted):
                system.regularization = 0.0
        return step


def _is_mostly_landmarks(pattern: BlockPattern) -> bool:
    """Whether most blocks, but not all, are of one size, and no two of those are coupled."""
    commonest = pattern.sizes == np.bincount(pattern.sizes.astype(np.intp), minlength=1).argmax()
    count = np.count_nonzero(commonest)
    among = np.count_nonzero(commonest[pattern.block_rows] & commonest[pattern.block_cols])
    return bool(count < pattern.block_count < 2 * count and among == count)
