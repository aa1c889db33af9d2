"""The best step within a trust region, after Moré, "The Levenberg-Marquardt algorithm:
implementation and theory" (1978).

It is the strategy for small problems, where factorisations are cheap and the difficulty is a far
start: it takes several per iteration, to find the damping that fits the region.
"""

from __future__ import annotations

from typing import cast

import numpy as np

from arael_lm._config import SMALL_PROBLEM, LmConfig
from arael_lm._damping import GOOD_GAIN, POOR_GAIN
from arael_lm._linalg.partition import any_of
from arael_lm._linalg.step import Step, as_step, barely_damped, newton_step
from arael_lm._linalg.system import System
from arael_lm._strategies.strategy import Strategy, Verdict
from arael_lm.arrays import Doubles, Floats, Mask

# Moré's constants.
_MIN_GAIN = 1e-4
_SLACK = 0.1  # a step's length may miss the radius by this fraction
_MOST_ROUNDS = 10
_GROW, _SHRINK, _SHRINK_AFTER_FAILURE = 2.0, 0.5, 0.25

_LINEAR_GAIN = 0.9  # a first step from outside the region must show that the model is this good
_RELAXATION = 1e3


class TrustRegion(Strategy):
    """The region is `sqrt(s'Ws) <= radius`. At first it is as large as the unknowns themselves."""

    by_part = (*Strategy.by_part, "_radius", "_untried")
    by_unknown = ("_largest_diagonal", "_largest_magnitude", "_weights")
    first_radius = 1.0

    def __init__(self, system: System, config: LmConfig) -> None:
        super().__init__(system, config)
        self._scaling = config.scaling
        self.polishes = config.rel_precision != "auto" and config.rel_precision < system.eps
        self._largest_diagonal = np.zeros(system.size)
        self._largest_magnitude = np.zeros(system.size)
        self._weights = system.once("weights", self._metric)
        size = self._length(self._largest_magnitude)
        self._radius = np.where(size > 0, self.first_radius * size, np.inf)
        self._untried: Mask = np.ones(system.parts.count, np.bool_)

    def propose(self) -> Step | None:
        system = self.system
        self._weights = system.once("weights", self._metric)
        newton = system.once("newton", self._newton)
        if newton is None:
            return None
        outside = self._length(newton.vector) > (1 + _SLACK) * self._radius
        self.min_gain_ratio = np.where(outside & self._untried, _LINEAR_GAIN, _MIN_GAIN)
        outside &= ~self._untried
        self.lam = np.where(outside, self.lam, 0.0)
        if not any_of(outside):
            return newton
        damped = self._on_boundary(outside)
        if damped is None:
            return None
        damped = damped._replace(potential=newton.potential, exact=newton.exact)
        return newton.unless(system, outside, damped)

    def learn(self, step: Step, verdict: Verdict) -> None:
        length, radius = self._length(step.vector), self._radius
        # A bound, not the model, may have kept the step short.
        grown = _GROW * length if self.system.box is None else np.fmax(_GROW * length, radius)
        good = (verdict.gain_ratio > GOOD_GAIN) | (self.lam == 0)
        after_success = np.where(good, grown, radius)
        after_success = np.where(verdict.gain_ratio < POOR_GAIN, _SHRINK * length, after_success)
        after_failure = np.fmin(_SHRINK_AFTER_FAILURE * length, radius)
        radius = np.where(verdict.accepted, after_success, radius)
        self._radius = np.where(verdict.rejected, after_failure, radius)
        self._untried = np.zeros_like(self._untried)

    def relax(self, parts: Mask) -> Mask:
        self._radius = np.where(parts, _RELAXATION * self._radius, self._radius)
        return parts & (self.lam > 0)

    def _metric(self) -> Floats:
        """W, which says how far each unknown may move.

        Moré weighs an unknown by the largest effect that it has had, `H_ii`. That lets one of
        little effect leap to where it has none, and can pin the others for thousands of iterations.
        Weighing by `1 / x_i^2` prevents both, but freezes an unknown that starts near zero. Neither
        depends on units, and the automatic scaling is their geometric mean.
        """
        system, parts = self.system, self.system.parts
        diagonal = np.where(system.untouched, 0, system.diagonal)
        magnitudes = system.problem.magnitudes(cast(Floats, system.point))
        self._largest_diagonal = np.maximum(self._largest_diagonal, diagonal)
        self._largest_magnitude = np.maximum(self._largest_magnitude, magnitudes)
        if self._scaling == "identity":
            return self.weights
        weights = self._largest_diagonal
        if self._scaling == "auto":
            # An unknown at zero is given the size at which it has the typical effect.
            slope = np.sqrt(self._largest_diagonal)
            effect = slope * self._largest_magnitude
            typical = parts.sum(effect) / parts.sum(effect > 0)
            typical = parts.spread(np.where(typical > 0, typical, 1.0))
            weights = self._weigh(slope, np.where(effect > 0, effect, typical) / slope)
        return np.where(weights > 0, weights, 1).astype(system.dtype)

    def _weigh(self, slope: Doubles, size: Doubles) -> Doubles:
        return slope / size

    def _length(self, step: Floats) -> Doubles:
        return np.sqrt(self.system.parts.dot(self._weights * step, step))

    def _newton(self) -> Step | None:
        """By Cholesky, until a step follows a direction in which that has lost its digits."""
        system, step = self.system, newton_step(self.system)
        if step is not None and not system.has_failed_to_factor:
            length = system.parts.dot(system.diagonal * step.vector, step.vector)
            if not any_of(2 * step.predicted < barely_damped(system) * length):
                return step
        changed = system.size <= SMALL_PROBLEM and system.use_orthogonal_solver()
        return newton_step(system) if changed else step

    def _on_boundary(self, outside: Mask) -> Step | None:
        """Find lambda by Newton's method on `1 / |s(lambda)|`.

        That function is concave and nearly straight, so from below the root it never overshoots.
        """
        system, weights, radius = self.system, self._weights, self._radius
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            vector = system.factor_and_solve(self.lam, weights, system.held, system.descent, True)
            if vector is None:
                return None
            length = self._length(vector)
            too_long = length > (1 + _SLACK) * radius
            too_short = (length < (1 - _SLACK) * radius) & (self.lam > 0)
            missed = outside & (too_long | too_short)
            if not rounds_left or not any_of(missed):
                break
            direction = system.parts.scaled(weights * vector, np.where(missed, 1 / length, 0.0))
            slope = system.parts.dot(direction, system.solve(direction))
            revised = np.fmax(self.lam + (length / radius - 1) / slope, 0)
            self.lam = np.where(missed & (revised < np.inf), revised, self.lam)
        return as_step(system, cast(Floats, vector), self.lam, weights, regularized=True)


class CautiousTrustRegion(TrustRegion):
    """For a second descent: each unknown may at first change by a tenth of itself."""

    first_radius = 0.1

    def __init__(self, system: System, config: LmConfig) -> None:
        super().__init__(system, config)
        self._untried[:] = False

    def _weigh(self, slope: Doubles, size: Doubles) -> Doubles:
        return 1 / size**2
