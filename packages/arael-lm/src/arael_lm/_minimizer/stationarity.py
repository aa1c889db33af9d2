"""The evidence behind `converged`.

Small steps prove nothing by themselves, since damping makes any step small. So a claim that a part
has converged is put to the test: it falls if any fraction of the undamped step still gains.
"""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np

from arael_lm._linalg.partition import any_of
from arael_lm._linalg.rounding import cost_noise
from arael_lm._linalg.step import Step
from arael_lm._linalg.system import System
from arael_lm.arrays import Doubles, Floats, Mask

_BACKTRACK = 0.25


class Refutation(NamedTuple):
    parts: Mask
    step: Step
    cost: Doubles


def refute(
    system: System, newton: Step, claimed: Mask, origin: Doubles, target: Doubles
) -> Refutation | None:
    """Search along the Gauss-Newton step for a cost below `target`.

    `origin` is the cost at the model's point. The search ends where the slope alone could no longer
    get there, so it evaluates nothing if the step itself predicts too little.
    """
    slope = system.parts.dot(system.descent, newton.vector)
    searching = claimed & (newton.predicted > origin - target)
    fraction, found, reached = np.where(searching, 1.0, 0.0), np.zeros_like(claimed), origin
    while any_of(searching):
        vector = system.parts.scaled(newton.vector, fraction)
        cost = system.cost(system.retract(cast(Floats, system.point), vector))
        below = searching & (cost < target)
        found, reached = found | below, np.where(below, cost, reached)
        fraction = np.where(found, fraction, _BACKTRACK * fraction)
        searching &= ~found & (fraction * slope > origin - target)
    return Refutation(found, newton.shortened(system, fraction), reached) if any_of(found) else None


def is_minimum(system: System, x: Floats, cost: Doubles) -> Mask:
    """Whether `x`, from which no step of any length succeeded, is a minimum.

    It is if the gradient is negligible. Otherwise the cost is probed on both sides, just far enough
    to resolve the slope. Curvature that `J'J` lacks, a kink or noise all show as a large second
    difference; a wrong derivative shows as a straight line, and a wall as NaN or a jump.
    """
    parts = system.parts
    resolution = system.eps ** (1 / 3) * abs(cost)
    promised = parts.sum(system.coordinate_decreases())
    level: Mask = promised <= np.maximum(resolution, cost_noise(system, x, cost))
    if level.all():
        return level
    length = np.where(level, 0, resolution / (2 * promised))
    probe = parts.scaled(system.descent / system.diagonal, length)
    if system.box is not None:
        probe[np.abs(probe) > np.minimum(-system.box.lower, system.box.upper)] = 0
    ahead, behind = (system.cost(system.retract(x, side)) - cost for side in (probe, -probe))
    jumps = (resolution / 2 < behind) & (behind < 2 * resolution) & (ahead > 100 * resolution)
    flat = (ahead == 0) & (behind == 0)
    curved = (ahead + behind > resolution) & (np.minimum(ahead, behind) >= 0)
    probed: Mask = parts.any(probe != 0) & np.isfinite(ahead + behind)
    probed &= ~jumps & (flat | curved)
    return level | probed
