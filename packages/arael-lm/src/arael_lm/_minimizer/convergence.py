"""When a part has converged. Its steps make the claim, and an undamped step must bear it out."""

from __future__ import annotations

from math import sqrt

import numpy as np

from arael_lm._config import SMALL_PROBLEM, LmConfig
from arael_lm._damping import GOOD_GAIN
from arael_lm._linalg.partition import any_of
from arael_lm._linalg.rounding import cost_noise
from arael_lm._linalg.step import Step, as_step, barely_damped, newton_step
from arael_lm._linalg.system import Narrowable, System
from arael_lm._minimizer.stationarity import is_minimum, refute
from arael_lm._minimizer.stopping import Stopping
from arael_lm._minimizer.trial import Trial
from arael_lm._result import Status
from arael_lm._strategies.strategy import Strategy
from arael_lm.arrays import Doubles, Indices, Mask

# Where iterations are cheap, the unknowns are settled to about a millionth of their standard
# errors. Elsewhere the precision is Ceres's default.
_FINE_PRECISION, _COARSE_PRECISION = 1e-12, 1e-6
# Residuals that no step can change, such as those of points out of view, may swell a cost without
# limit. So the coarse precision is that of a cost of at most this much per unknown.
_MOST_COST = 100.0
# Reweighting for a robust loss can converge so slowly that the fine precision is out of reach. So
# this many undamped steps within the coarse one will do.
_LINGERING_STEPS = 30
_FORECAST_STEPS = 10  # what a forecast may leave, in small steps
_FAST_RATE = 0.1  # of decreases that shrink as they do near a minimum with small residuals
_SLOW_RATE = 0.75  # of decreases whose sum is still only three times the last
_FADING_STEPS = 3  # in a row, so that one unlucky step is not taken for a rate
_FAIR_PART = 0.25  # of its potential, which a step of half the length reaches and more

Endings = list[tuple[Status, Mask]]


class Convergence(Narrowable):
    by_part = (
        *(
            "unproven",
            "_rel_precision",
            "_abs_precision",
            "_expects_end",
            "_last_decrease",
            "_longest_step",
        ),
        *("_accepted_steps", "_small_steps", "_fading_steps", "_lingering_steps"),
    )

    def __init__(
        self, system: System, config: LmConfig, strategy: Strategy, stopping: Stopping
    ) -> None:
        self.system, self._config = system, config
        self._strategy, self._stopping = strategy, stopping
        count, small = system.parts.count, system.parts.sizes <= SMALL_PROBLEM
        self._rel_precision = np.where(small, _FINE_PRECISION, _COARSE_PRECISION)
        self._abs_precision = np.full(count, config.abs_precision, np.float64)
        if config.rel_precision == "auto":
            ceiling = np.where(small, np.inf, _COARSE_PRECISION * _MOST_COST * system.parts.sizes)
            self._abs_precision = np.minimum(self._abs_precision, ceiling)
        else:
            self._rel_precision.fill(config.rel_precision)
        self.unproven: Mask = np.zeros(count, np.bool_)
        """The part has ended with a decrease that the model promised and no step delivered."""
        self._expects_end: Mask = np.zeros(count, np.bool_)
        self._closing: Step | None = None
        self._last_decrease, self._longest_step = np.zeros((2, count))
        self._accepted_steps, self._small_steps = np.zeros((2, count), np.int64)
        self._fading_steps, self._lingering_steps = np.zeros((2, count), np.int64)

    def closing_step(self, cost: Doubles) -> Step | None:
        """A step from the previous factor, if it shows that next to nothing is left to gain.

        It spares the factorisation whose only use would be to confirm convergence.
        """
        system, shift = self.system, self.system.factored_lambda
        if len(cost) > 1 or not self._expects_end[0] or system.box or system.is_orthogonal:
            return None
        if shift is None or shift > barely_damped(system):
            return None
        step = as_step(system, system.solve(system.descent), np.zeros(1), system.diagonal, True)
        self._closing = step if step and step.predicted < self._allowance(cost) else None
        return self._closing

    def examine(self, trial: Trial, failures: Indices) -> tuple[Trial, Endings]:
        """Which parts end with this trial. One whose claim falls takes the step that refuted it."""
        running = self._stopping.running
        claimed = running & self._has_small_steps(trial)
        if trial.step is self._closing:
            claimed = running
        dead_end = np.zeros_like(claimed)
        if any_of(unrewarded := running & ~trial.accepted & np.isfinite(trial.after)):
            noise = cost_noise(self.system, trial.origin, trial.before)
            claimed = claimed | (unrewarded & (trial.step.potential <= noise))
            claimed |= trial.lost & ~trial.step.throttled
            if any_of(held_back := trial.lost & ~claimed):
                dead_end = held_back & ~self._strategy.relax(held_back & (failures == 0))
        endings = [(Status.CONVERGED, self._is_multiple_root(trial))]
        if any_of(claimed | dead_end):
            trial, standing = self._put_to_test(trial, claimed, dead_end)
            if any_of(stuck := standing & dead_end):
                at_minimum = is_minimum(self.system, trial.origin, trial.before)
                endings.append((Status.STALLED, stuck & ~at_minimum))
            endings.append((Status.CONVERGED, standing))
        return trial, endings

    def _small(self, cost: Doubles) -> Doubles:
        """The decrease below which a step is small."""
        return np.minimum(self._abs_precision, self._rel_precision * abs(cost))

    def _allowance(self, cost: Doubles) -> Doubles:
        """What an undamped step may still gain at a point that is called converged."""
        return self._small(cost) * (_FORECAST_STEPS if self._config.forecast else 1)

    def _has_small_steps(self, trial: Trial) -> Mask:
        """Count the trial, and say whose decreases have become small or are fading away."""
        config, step, accepted = self._config, trial.step, trial.accepted
        self._accepted_steps += accepted
        # What a rejected step could have gained is known only if it was not damped.
        gain = np.where(accepted, trial.decrease, np.where(step.exact, step.potential, np.inf))
        small = gain < self._small(trial.before)
        if config.rel_precision == "auto":
            coarse = accepted & step.exact & (step.potential < _COARSE_PRECISION * trial.before)
            self._lingering_steps += coarse
            small |= coarse & (self._lingering_steps >= _LINGERING_STEPS)
        self._small_steps[accepted & ~small] = 0
        fading = self._forecast(trial) if config.forecast else np.zeros_like(small)
        if not any_of(small | fading):
            return small
        conclusive = self._is_conclusive(step, gain, trial.before)
        self._small_steps += small & conclusive
        done: Mask = (small & (self._small_steps >= config.patience)) | (fading & conclusive)
        done &= self._accepted_steps >= config.min_iters
        return done

    def _forecast(self, trial: Trial) -> Mask:
        """Near a minimum each decrease is a fraction of the last. Returns whose damped steps fade.

        For Gauss-Newton steps that fraction is `(1 - gain ratio)^2`. It is a guess, since a first
        decrease can be huge, so it only decides when to look for evidence.
        """
        step, accepted, decrease = trial.step, trial.accepted, trial.decrease
        allowance, rate = self._allowance(trial.before), decrease / self._last_decrease
        self._last_decrease = np.where(accepted, decrease, 0.0)
        self._fading_steps = np.where(accepted & (rate < _SLOW_RATE), self._fading_steps + 1, 0)
        rate = np.maximum(rate, (1 - decrease / step.predicted) ** 2)
        self._expects_end = accepted & (rate < _FAST_RATE) & (rate * decrease < allowance)
        if any_of(self._expects_end):
            self._expects_end &= step.exact & ~step.throttled
            self._expects_end &= self._accepted_steps >= self._config.min_iters
        fading: Mask = (self._fading_steps >= _FADING_STEPS) & (decrease < allowance)
        return fading & ~step.exact

    def _is_conclusive(self, step: Step, gain: Doubles, cost: Doubles) -> Mask:
        """Whether a small gain means that little is left.

        It does if the step achieved a fair part of its potential, or if the model is too poor for
        longer steps and the gradient is small too. Otherwise damping or chance made it small.
        """
        fair = gain >= _FAIR_PART * step.potential
        if fair.all():
            return fair
        gradient = self.system.parts.sum(self.system.coordinate_decreases())
        return fair | ((gain < GOOD_GAIN * step.predicted) & (gradient < self._small(cost)))

    def _is_multiple_root(self, trial: Trial) -> Mask:
        """There the cost falls by a steady factor for ever, so no step is ever small.

        The cost and the step must have vanished, both against the start and in absolute terms.
        Against the start alone, any descent from far away would pass.
        """
        eps, length = self.system.eps, self.system.parts.max_abs(trial.step.vector)
        self._longest_step = np.maximum(self._longest_step, np.where(trial.accepted, length, 0))
        vanished: Mask = trial.accepted & (trial.after <= eps**1.5)
        if any_of(vanished):
            vanished &= trial.after <= eps**2 * self._stopping.start_cost
            vanished &= length <= np.minimum(sqrt(eps) * self._longest_step, eps ** (1 / 3))
            vanished &= trial.after > trial.before / 100  # at a simple root it falls much faster
        return vanished

    def _put_to_test(self, trial: Trial, claimed: Mask, dead_end: Mask) -> tuple[Trial, Mask]:
        """Returns the trial with any better steps that were found, and the claims that stand."""
        system, step, reached = self.system, trial.step, trial.reached
        gained = trial.before - reached
        # An undamped step that reached its potential, or had next to none, is its own evidence.
        plausible = np.fmax(gained / _FAIR_PART, self._allowance(trial.before))
        doubtful = dead_end | (claimed & ~(step.exact & (step.potential <= plausible)))
        standing = claimed | dead_end
        if not any_of(doubtful) or not (
            newton := system.once("newton", lambda: newton_step(system))
        ):
            return trial, standing
        margin = np.maximum(self._allowance(reached), cost_noise(system, trial.origin, reached))
        if better := refute(system, newton, doubtful, trial.before, reached - margin):
            refuted = better.parts
            standing &= ~refuted
            self._small_steps[refuted] = self._fading_steps[refuted] = 0
            self._last_decrease[refuted] = 0
            self._expects_end &= ~refuted
            self._strategy.relax(refuted)
            trial = trial._replace(
                step=step.unless(system, refuted, better.step),
                x=None,
                after=np.where(refuted, better.cost, trial.after),
                accepted=trial.accepted | refuted,
                lost=trial.lost & ~refuted,
                decrease=np.where(refuted, trial.before - better.cost, trial.decrease),
            )
        self.unproven |= standing & doubtful & (newton.predicted > gained + margin)
        return trial, standing
