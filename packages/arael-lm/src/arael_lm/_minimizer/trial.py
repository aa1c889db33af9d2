"""Trying a step: where it leads, and whether it is good enough to take."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from arael_lm._linalg.partition import any_of
from arael_lm._linalg.rounding import cost_noise
from arael_lm._linalg.step import Step, barely_damped
from arael_lm._linalg.system import Narrowable, System
from arael_lm._strategies.strategy import Strategy
from arael_lm.arrays import Doubles, Floats, Mask


class Trial(NamedTuple):
    """Every field but the points has an entry per part."""

    step: Step
    origin: Floats
    x: Floats | None
    """Where the step leads, if that is known."""
    before: Doubles
    after: Doubles
    accepted: Mask
    lost: Mask
    """The step is too small to change the cost."""
    decrease: Doubles
    """As measured or, where rounding hides it, as predicted."""

    @property
    def reached(self) -> Doubles:
        """The cost once the accepted steps are taken."""
        return np.where(self.accepted, self.after, self.before)

    def destination(self, system: System) -> tuple[Floats, Floats]:
        """The accepted steps, and the point that they lead to."""
        if self.x is not None and self.accepted.all():
            return self.step.vector, self.x
        vector = system.parts.choose(self.accepted, self.step.vector, 0)
        return vector, system.retract(self.origin, vector)


class Acceptance(Narrowable):
    """A step is taken if it gains enough of what was predicted.

    The cost cannot judge the last digits of the unknowns. So a strategy that polishes also takes
    full steps whose gain is hidden by rounding, for as long as they shrink.
    """

    by_part = ("_last_potential",)

    def __init__(self, system: System, strategy: Strategy) -> None:
        self.system, self._strategy = system, strategy
        self._last_potential = np.full(system.parts.count, np.inf)

    def try_step(self, step: Step, x: Floats, cost: Doubles, running: Mask) -> Trial:
        system, nowhere = self.system, np.zeros_like(running)
        polishing, resolution = nowhere, None
        if self._strategy.polishes:
            resolution = cost_noise(system, x, cost) + barely_damped(system) * abs(cost)
            polishing = step.predicted == step.potential
            polishing &= step.potential < np.minimum(resolution, self._last_potential)
            self._last_potential = step.potential

        moved = system.retract(x, step.vector)
        lost = running & ~polishing & (step.predicted <= system.eps * abs(cost))
        if np.array_equal(moved, x):
            lost = running
        if not any_of(tried := running & ~lost):
            return Trial(step, x, moved, cost, cost, nowhere, lost, np.zeros_like(cost))

        after = np.where(tried, system.cost(moved), cost)
        decrease = cost - after
        good = decrease > self._strategy.min_gain_ratio * step.predicted
        if resolution is not None:
            good |= polishing & (decrease >= -resolution)
            decrease = np.where(polishing, step.predicted, decrease)
        return Trial(step, x, moved, cost, after, tried & good & np.isfinite(after), lost, decrease)
