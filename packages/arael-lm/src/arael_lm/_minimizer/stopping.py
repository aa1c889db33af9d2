"""When a part ends: the limits that the user set, and the signs that it has converged."""

from __future__ import annotations

from math import sqrt

import numpy as np

from arael_lm._config import SMALL_PROBLEM, LmConfig
from arael_lm._damping import GOOD_GAIN
from arael_lm._linalg.partition import any_of
from arael_lm._linalg.step import Step
from arael_lm._linalg.system import Narrowable, System
from arael_lm._result import Status
from arael_lm.arrays import Doubles, Mask

# Where iterations are cheap, the unknowns are settled to about a millionth of their standard
# errors. Elsewhere the precision is Ceres's default.
_FINE_PRECISION, _COARSE_PRECISION = 1e-12, 1e-6
_FORECAST_STEPS = 10  # what a forecast may leave, in small steps
_FAST_RATE = 0.1  # of decreases that shrink as they do near a minimum with small residuals
_FAIR_PART = 0.25  # of its potential, which a step of half the length reaches and more


class Stopping(Narrowable):
    """Holds the status of each part, which is None while it is `running`."""

    by_part = (
        *("status", "running", "expects_end", "_start_cost", "_rel_precision"),
        *("_accepted_steps", "_small_steps", "_longest_step", "_last_decrease"),
    )

    def __init__(self, system: System, config: LmConfig, cost: Doubles, running: Mask) -> None:
        self.system, self._config, self._start_cost = system, config, cost
        count, precision = system.parts.count, config.rel_precision
        self.status, self.running = np.full(count, None, object), running.copy()
        self.expects_end: Mask = np.zeros(count, np.bool_)
        """The decreases suggest that the next undamped step is the last."""
        automatic = np.where(
            system.parts.sizes <= SMALL_PROBLEM, _FINE_PRECISION, _COARSE_PRECISION
        )
        self._rel_precision = automatic if precision == "auto" else np.full(count, precision)
        self._accepted_steps, self._small_steps = np.zeros((2, count), np.int64)
        self._longest_step, self._last_decrease = np.zeros((2, count))

    def end(self, status: Status, parts: Mask | None = None) -> None:
        """End those of `parts` that are still running; by default, all."""
        ending = self.running if parts is None else self.running & parts
        if any_of(ending):
            self.status[ending] = np.array(status, object)
            self.running = self.running & ~ending

    def small(self, cost: Doubles) -> Doubles:
        """The decrease below which a step is small."""
        return np.minimum(self._config.abs_precision, self._rel_precision * abs(cost))

    def allowance(self, cost: Doubles) -> Doubles:
        """What an undamped step may still gain at a point that is called converged."""
        return self.small(cost) * (_FORECAST_STEPS if self._config.forecast else 1)

    def check_cost(self, cost: Doubles, total: float) -> None:
        self.end(Status.NON_FINITE, ~np.isfinite(cost))
        if self._config.cost_threshold and total <= self._config.cost_threshold:
            self.end(Status.COST_THRESHOLD)
        self.end(Status.CONVERGED, cost == 0)

    def check_gradient(self, cost: Doubles) -> None:
        system = self.system
        self.end(Status.NON_FINITE, ~system.finite)
        if self._config.gtol and system.size:
            # A fixed 1 in this scale would end a problem of tiny costs before its first step.
            scale = np.minimum(1.0, abs(self._start_cost)) + abs(cost)
            self.end(Status.SMALL_GRADIENT, system.gradient_norm < self._config.gtol * scale)
        self.end(Status.CONVERGED, system.gradient_norm == 0)

    def check_length(self, step: Step, parts: Mask) -> None:
        if mtol := self._config.mtol:
            length = np.sqrt(self.system.parts.dot(step.vector, step.vector))
            self.end(Status.SMALL_STEP, parts & ~step.throttled & (length < mtol))

    def check_multiple_root(
        self, step: Step, accepted: Mask, before: Doubles, after: Doubles
    ) -> None:
        """There the cost falls by a steady factor for ever, so no step is ever small.

        The cost and the step must have vanished, both against the start and against 1. Against the
        start alone, a descent from far away would pass for one.
        """
        eps, length = self.system.eps, self.system.parts.max(np.abs(step.vector))
        self._longest_step = np.maximum(self._longest_step, np.where(accepted, length, 0))
        if any_of(no_cost := accepted & (after <= np.minimum(eps**2 * self._start_cost, eps**1.5))):
            no_step = length <= np.minimum(sqrt(eps) * self._longest_step, eps ** (1 / 3))
            self.end(Status.CONVERGED, no_cost & no_step & (after > before / 100))

    def claims(self, step: Step, accepted: Mask, cost: Doubles, decrease: Doubles) -> Mask:
        """Count a step from `cost`. Returns the parts whose steps suggest that they are done."""
        config = self._config
        self._accepted_steps += accepted
        rate = decrease / self._last_decrease
        self._last_decrease = np.where(accepted, decrease, 0.0)
        if config.forecast:
            self._forecast(step, cost, decrease, rate)
        # What a rejected step could have gained is known only if it was not damped.
        gain = np.where(accepted, decrease, np.where(step.exact, step.potential, np.inf))
        small = gain < self.small(cost)
        self._small_steps[accepted & ~small] = 0
        fading = accepted & ~step.exact & (rate < GOOD_GAIN) & (gain < self.allowance(cost))
        if not any_of(small | fading):
            return small
        conclusive = self._is_conclusive(step, gain, cost)
        self._small_steps += small & conclusive
        done = small & (self._small_steps >= config.patience)
        done |= fading & conclusive & config.forecast
        return done & (self._accepted_steps >= config.min_iters)

    def doubt(self, parts: Mask) -> None:
        """Their claims were refuted."""
        self._small_steps[parts] = 0
        self._last_decrease[parts] = 0

    def is_proven(self, step: Step, cost: Doubles, decrease: Doubles) -> Mask:
        """Whether the step that led to a claim was itself undamped, and reached its potential."""
        return step.exact & (step.potential <= np.fmax(decrease / _FAIR_PART, self.allowance(cost)))

    def _forecast(self, step: Step, cost: Doubles, decrease: Doubles, rate: Doubles) -> None:
        """Near a minimum each decrease is a fraction of the last.

        For Gauss-Newton steps that is `(1 - gain ratio)^2`. It is a guess, since a first decrease
        can be huge, so it only decides when to look for evidence.
        """
        rate = np.maximum(rate, (1 - decrease / step.predicted) ** 2)
        nearly_done = (rate < _FAST_RATE) & (rate * decrease < self.allowance(cost))
        eligible = (self._last_decrease > 0) & (self._accepted_steps >= self._config.min_iters)
        self.expects_end = nearly_done & eligible & step.exact & ~step.throttled

    def _is_conclusive(self, step: Step, gain: Doubles, cost: Doubles) -> Mask:
        """Whether a small gain means that little is left.

        It does if the step achieved a fair part of its potential, or if the model is too poor for
        longer steps and the gradient is small too. Otherwise damping or chance made it small.
        """
        gradient = self.system.parts.sum(self.system.coordinate_decreases())
        poor_model = gain < GOOD_GAIN * step.predicted
        return (gain >= _FAIR_PART * step.potential) | (poor_model & (gradient < self.small(cost)))
