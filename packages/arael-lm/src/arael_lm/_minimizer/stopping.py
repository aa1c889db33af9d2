"""When a solve ends. Each rule returns a status, or None to go on."""

from __future__ import annotations

from math import inf, isfinite, sqrt
from time import perf_counter

from arael_lm._config import LmConfig
from arael_lm._linalg.system import System, dot, max_norm
from arael_lm._minimizer.rounding import cost_noise, is_minimum
from arael_lm._result import Status
from arael_lm._strategies.step import Step
from arael_lm.arrays import Floats


class Stopping:
    def __init__(self, config: LmConfig, system: System, start_cost: float, started: float) -> None:
        self._config, self._system, self._start_cost = config, system, start_cost
        self._deadline = started + (inf if config.time_limit is None else config.time_limit)
        self._small_steps = 0
        self._longest_step = self._last_decrease = 0.0

    def at_cost(self, cost: float) -> Status | None:
        if not isfinite(cost):
            return Status.NON_FINITE
        if self._config.cost_threshold and cost <= self._config.cost_threshold:
            return Status.COST_THRESHOLD
        return Status.CONVERGED if cost == 0 or self._system.size == 0 else None

    def at_gradient(self, cost: float) -> Status | None:
        if not self._system.finite:
            return Status.NON_FINITE
        # A fixed 1 in this scale would end a problem of tiny costs before its first step.
        scale = min(1.0, abs(self._start_cost)) + abs(cost)
        if self._system.gradient_norm < self._config.gtol * scale:
            return Status.SMALL_GRADIENT
        return Status.CONVERGED if self._system.gradient_norm == 0 else None

    def out_of_budget(self, iterations: int) -> Status | None:
        if iterations >= self._config.max_iters:
            return Status.MAX_ITERS
        return Status.TIME_LIMIT if perf_counter() >= self._deadline else None

    def after_accepted(
        self, step: Step, before: float, after: float, accepted_steps: int
    ) -> Status | None:
        decrease = before - after
        if not self._is_small(decrease, before):
            self._small_steps = 0
        elif self._is_conclusive(step, decrease, before):
            self._small_steps += 1
        done = (
            self._is_nearly_done(step, decrease, after)
            or self._small_steps >= self._config.patience
        )
        settled = done and accepted_steps >= self._config.min_iters
        if self._has_vanished(step, before, after) or settled:
            return self.at_cost(after) or Status.CONVERGED
        return self.at_cost(after) or self._at_length(step)

    def after_unrewarded(self, step: Step, x: Floats, cost: float) -> Status | None:
        """A step that gains nothing is a sign of convergence if it could only have gained noise."""
        self._last_decrease = 0.0
        if step.potential <= 4 * cost_noise(self._system, x, cost):
            return Status.CONVERGED
        return self._at_length(step)

    def at_dead_end(self, x: Floats, cost: float) -> Status:
        """Steps have shrunk to nothing without success."""
        return Status.CONVERGED if is_minimum(self._system, x, cost) else Status.STALLED

    def _at_length(self, step: Step) -> Status | None:
        mtol = self._config.mtol
        short = mtol and not step.throttled and sqrt(dot(step.vector, step.vector)) < mtol
        return Status.SMALL_STEP if short else None

    def _is_small(self, decrease: float, cost: float) -> bool:
        return decrease < min(self._config.abs_precision, self._config.rel_precision * abs(cost))

    def _is_nearly_done(self, step: Step, decrease: float, cost: float) -> bool:
        """Whether to spare the iteration whose only use would be to confirm convergence.

        Near a minimum each decrease is a fraction of the last. Two estimates of that fraction must
        agree that it is small: the ratio of the last two decreases, and `(1 - gain ratio)^2`, which
        is its value for Gauss-Newton steps. A step that was held back proves nothing.
        """
        gain_ratio, last = decrease / step.predicted, self._last_decrease
        self._last_decrease = decrease if gain_ratio > 0.75 and not step.throttled else 0.0
        if not (self._config.forecast and 0 < self._last_decrease < min(last, 0.02 * cost)):
            return False
        fraction = max(decrease / last, (1 - gain_ratio) ** 2)
        return fraction < 0.1 and self._is_small(fraction * decrease / 10, cost)

    def _is_conclusive(self, step: Step, decrease: float, cost: float) -> bool:
        """Whether a small decrease means that little is left to gain.

        It does if the step achieved a fair part of its potential, or if the model is too poor for
        longer steps and the gradient is small too. Otherwise damping or chance made it small.
        """
        if step.potential <= 4 * decrease:
            return True
        poor_model = decrease < 0.75 * step.predicted
        return poor_model and self._is_small(float(self._system.coordinate_decreases().sum()), cost)

    def _has_vanished(self, step: Step, before: float, after: float) -> bool:
        """At a multiple root the cost falls by a steady factor for ever, so no step is small."""
        eps, length = self._system.eps, max_norm(step.vector)
        self._longest_step = max(self._longest_step, length)
        return (
            before / 100 < after <= eps**2 * self._start_cost
            and length <= sqrt(eps) * self._longest_step
        )
