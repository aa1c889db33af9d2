"""Confidence limits from the profile of the cost (Bates and Watts, 1988, section 6.1)."""

from __future__ import annotations

import math

from arael._fit.errors import FitError
from arael._fit.solving.information import Information
from arael._fit.solving.judging import NOISE_MARGIN
from arael._fit.solving.parameters import clipped
from arael._fit.solving.problem import Problem
from arael._fit.solving.routes import least_cost

# From each distance that is still within the limit to the next: slowly, and then far in few refits.
_GROWTH = (2, 2, 2, 2, 4, 4, 16, 256, 65536, 1)
_TOLERANCE = 1e-9  # of the distance to the limit
_HUGE = 1e6  # a rise in cost, as a multiple of the one that is sought
_LOWER = 0.05  # a fall in cost, as a fraction of the rise, that would move the limits by 2.5%


def profile_limits(
    problem: Problem, information: Information, unknown: int, rise: float
) -> tuple[float, float]:
    """Where the least cost with `unknown` held has risen by `rise`, on either side."""
    centre = information.x[unknown]
    if rise <= (NOISE_MARGIN * information.noise) ** 2 / problem.count:  # the fit is exact
        half = math.sqrt(rise * information.variances[unknown])
        if half < math.inf:
            return centre - half, centre + half
    lower, upper = (_Profile(problem, information, unknown, rise).limit(sign) for sign in (-1, 1))
    return lower, upper


class _Profile:
    def __init__(
        self, problem: Problem, information: Information, unknown: int, rise: float
    ) -> None:
        self._problem, self._information, self._unknown = problem, information, unknown
        self._rise = max(rise, (NOISE_MARGIN * information.noise) ** 2 / problem.count)
        self._inside = {information.x[unknown]: information.x}  # solutions within the limit
        self._excesses = {information.x[unknown]: -1.0}

    def limit(self, sign: int) -> float:
        from scipy.optimize import brentq  # slow to import

        j, bounds = self._unknown, self._problem.bounds
        centre = near = self._information.x[j]
        end = sign * math.inf if bounds is None else bounds[sign > 0][j]
        # The first step is half of the way to the limit of the linearised model.
        distance = math.sqrt(self._rise * self._information.variances[j]) / 2
        if not 0 < distance < math.inf:
            distance = (abs(centre) or 1.0) / 100
        for growth in _GROWTH:
            far = centre + sign * distance
            far = min(far, end) if sign > 0 else max(far, end)
            if self._excess(far) > 0:
                tolerance = _TOLERANCE * abs(far - near) or math.ulp(far)
                return float(brentq(self._excess, near, far, xtol=tolerance, disp=False))
            if far == end:
                break
            near, distance = far, distance * growth
        return end

    def _excess(self, value: float) -> float:
        """Zero at the limit, -1 at the minimum, and linear between them for a linear model."""
        if value not in self._excesses:
            x, cost = self._refit(value)
            risen = (cost - self._information.cost) / self._rise
            if risen < -_LOWER:
                raise self._not_the_minimum(x)
            # Outside the model's domain, the cost is as good as infinite.
            self._excesses[value] = math.sqrt(max(risen, 0) if risen < _HUGE else _HUGE) - 1
            if risen <= 1:
                self._inside[value] = x
        return self._excesses[value]

    def _refit(self, value: float) -> tuple[list[float], float]:
        """From the nearest solution within the limit, so as to stay in its valley."""
        problem, j = self._problem, self._unknown
        start = self._inside[min(self._inside, key=lambda known: abs(known - value))].copy()
        start[j] = value
        values = problem.parameters.values(clipped(start, problem.bounds))
        rest, _ = problem.part(problem.sets, values, held=[problem.parameters.free[j]])
        x, cost = least_cost(rest)
        return [*x[:j], value, *x[j:]], cost

    def _not_the_minimum(self, x: list[float]) -> FitError:
        parameters = self._problem.parameters
        start = {
            parameters.names[k]: float(f"{v:.6g}") for k, v in zip(parameters.free, x, strict=True)
        }
        return FitError(f"interval: the profile found a lower cost; fit again with start={start}")
