"""How much of a change in the cost is rounding."""

from __future__ import annotations

from math import sqrt

import numpy as np

from arael_lm._linalg.system import System
from arael_lm.arrays import Doubles, Floats

_MARGIN = 4  # between the estimate of a typical error and a bound for it
_REWEIGHTED = 25  # times that bound


def cost_noise(system: System, x: Floats, cost: Doubles) -> Doubles:
    """A bound for the change in the cost when `x` is rounded.

    Errors of `eps |x_i|` move the residuals by a vector of squared length
    `e = eps^2 sum H_ii x_i^2 / 2`, in a direction unrelated to theirs.
    """
    error = np.where(system.held, 0, system.eps * system.problem.magnitudes(x))
    moved = system.parts.dot(system.diagonal * error, error) / 2
    noise = system.eps * abs(cost) + moved + 2 * np.sqrt(abs(cost) * moved / system.parts.sizes)
    return np.where(np.isfinite(noise), _MARGIN * noise, 0.0)


def was_reweighted(system: System, x: Floats, costs: Doubles, again: float) -> bool:
    """Whether two totals at one point differ by more than rounding: the problem itself changed."""
    total = float(costs.sum())
    change = abs(again - total)
    return bool(
        change > sqrt(system.eps) * abs(total)
        and change > _REWEIGHTED * cost_noise(system, x, costs).sum()
    )
