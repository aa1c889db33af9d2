"""Trust-region Levenberg-Marquardt, finished by plain Gauss-Newton steps."""

from __future__ import annotations

import math
import sys
from operator import add, mul, sub
from typing import NamedTuple

from arael._fit.solving.local import Local
from arael._fit.solving.parameters import Bounds
from arael._fit.solving.problem import Objective
from arael_lm import Status

_EPSILON = sys.float_info.epsilon
_UNRESOLVED = 1e-11  # a relative gain too small to judge by the cost
_NEGLIGIBLE = 1e-19  # one whose step is about 1e-9 standard errors long


class Outcome(NamedTuple):
    x: list[float]
    local: Local  # at x, or at a point too near to tell apart
    status: Status
    iterations: int


def descend(
    problem: Objective, x: list[float], limit: int, metric: list[float] | None = None
) -> Outcome | None:
    """Minimise from `x` in at most `limit` steps. None if the cost at `x` is not finite.

    Steps are measured by the largest norm that each column of `J` has had. A fixed `metric`
    replaces that, and makes the first step a cautious one.
    """
    here = _visit(problem, x, math.inf)[1]
    if here is None:
        return None
    scale = metric or here.norms
    radius = math.hypot(*map(mul, scale, x))
    radius = (radius or 1.0) if metric else max(100 * radius, math.sqrt(here.cost))
    gain_before = 0.0
    for iteration in range(limit):
        resolution = 4 * here.noise * (math.sqrt(here.cost) + here.noise)
        if here.gain <= _UNRESOLVED * here.cost + resolution:
            return _polish(problem, here, gain_before, resolution, iteration, limit)
        step, gain = here.newton, here.gain
        length = math.hypot(*map(mul, scale, step))
        damped = not length <= 1.1 * radius
        if damped:
            (step, gain), length = here.damped(scale, radius), radius
        trial, promised = list(map(add, here.x, step)), gain
        if problem.bounds is not None and (inside := clipped(trial, problem.bounds)) != trial:
            trial, promised = inside, here.gain_of(list(map(sub, inside, here.x)))
        cost, there = _visit(problem, trial, here.cost)
        quality = (here.cost - cost) / promised if there and promised > 0 else 0.0
        if quality < 0.25:
            radius = length * (0.5 if there else 0.25)
        elif quality > 0.75 or not damped:
            radius = 2 * length
        if there:
            gain_before, here = 0.0 if damped else gain, there
            scale = metric or list(map(max, scale, here.norms))
        elif not gain > 1e-15 * here.cost + resolution / 16 or not radius:
            status = Status.SMALL_STEP if _is_level(here, problem.count) else Status.STALLED
            return Outcome(here.x, here, status, iteration + 1)
    return Outcome(here.x, here, Status.MAX_ITERS, limit)


def clipped(x: list[float], bounds: Bounds | None) -> list[float]:
    return x if bounds is None else list(map(min, map(max, x, bounds[0]), bounds[1]))


def _polish(
    problem: Objective, here: Local, gain_before: float, resolution: float, done: int, limit: int
) -> Outcome:
    """The cost cannot resolve the last digits, so take full steps for as long as they shrink."""
    for iteration in range(done, limit):
        trial = clipped(list(map(add, here.x, here.newton)), problem.bounds)
        floor = _NEGLIGIBLE * here.cost + here.noise * here.noise / 16
        next_gain = here.gain * (here.gain / gain_before if here.gain < gain_before else 1.0)
        if next_gain <= floor and all(
            abs(change) <= 1e-6 * abs(at) for change, at in zip(here.newton, trial, strict=True)
        ):
            return Outcome(trial, here, Status.CONVERGED, iteration + 1)
        ceiling = here.cost * (1 + _UNRESOLVED) + resolution
        there = _visit(problem, trial, ceiling)[1] if here.gain > floor else None
        if there is None or there.gain >= here.gain:
            break
        gain_before, here = here.gain, there
    return Outcome(here.x, here, Status.CONVERGED, iteration + 1)


def _visit(problem: Objective, x: list[float], ceiling: float) -> tuple[float, Local | None]:
    """The cost at `x`, and the model there if the cost is below `ceiling` and all is finite."""
    cost, gram = problem.gram(x)
    if cost < ceiling:
        *norms, _ = map(math.sqrt, gram.diagonal().tolist())
        size = math.hypot(*map(mul, norms, x))
        if size < math.inf:
            return cost, Local(problem, x, cost, gram, norms, _EPSILON * size)
    return cost, None


def _is_level(here: Local, count: int) -> bool:
    """Whether no unknown alone could gain a tenth of one point's cost, as at a kink or a fold."""
    slack = math.sqrt(0.1 * here.cost / count) + 100 * here.noise
    moving = range(len(here.x)) if here.moving is None else here.moving
    return all(abs(here.pull[j]) <= slack * here.norms[j] for j in moving)
