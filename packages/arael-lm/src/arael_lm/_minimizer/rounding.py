"""Telling a minimum, where rounding hides any further decrease, from a solve that is stuck."""

from __future__ import annotations

from math import isfinite, sqrt

import numpy as np

from arael_lm._linalg.system import System, dot
from arael_lm.arrays import Floats


def cost_noise(system: System, x: Floats, cost: float) -> float:
    """How much the cost changes when `x` is rounded.

    Errors of `eps |x_i|` move the residuals by a vector of squared length
    `e = eps^2 sum H_ii x_i^2 / 2`, in a direction unrelated to theirs.
    """
    error = np.where(system.held, 0, system.eps * system.problem.magnitudes(x))
    moved = dot(system.diagonal * error, error) / 2
    noise = system.eps * abs(cost) + moved + 2 * sqrt(abs(cost) * moved / system.size)
    return noise if isfinite(noise) else 0.0


def was_reweighted(system: System, x: Floats, cost: float, again: float) -> bool:
    """Whether two costs of one point differ by more than rounding: the problem itself changed."""
    change = abs(again - cost)
    return change > sqrt(system.eps) * abs(cost) and change > 100 * cost_noise(system, x, cost)


def is_minimum(system: System, x: Floats, cost: float) -> bool:
    """Whether `x`, from which no step of any length succeeded, is a minimum.

    It is if the gradient is negligible. Otherwise the cost is probed on both sides, just far enough
    to resolve the slope. Curvature that `J'J` lacks, a kink or noise all show as a large second
    difference; a wrong derivative shows as a straight line, and a wall as NaN or a jump.
    """
    resolution = system.eps ** (1 / 3) * abs(cost)
    promised = float(system.coordinate_decreases().sum())
    if promised <= max(resolution, 4 * cost_noise(system, x, cost)):
        return True
    probe = system.descent / system.diagonal * (resolution / (2 * promised))
    if system.box is not None:
        probe[np.abs(probe) > np.minimum(-system.box.lower, system.box.upper)] = 0
        if not probe.any():
            return False
    ahead, behind = (system.cost(system.retract(x, side)) - cost for side in (probe, -probe))
    jumps = resolution / 2 < behind < 2 * resolution and ahead > 100 * resolution
    if jumps or not isfinite(ahead + behind):
        return False
    return ahead == behind == 0 or (ahead + behind > resolution and min(ahead, behind) >= 0)
