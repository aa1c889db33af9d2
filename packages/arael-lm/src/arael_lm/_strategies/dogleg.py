"""Powell's dogleg: follow the path from 0 over the Cauchy point to the Gauss-Newton step as far as
the trust region allows. A rejected step costs no new factorisation.
"""

from __future__ import annotations

from math import inf, sqrt

from arael_lm._linalg.bounds import gradient_step
from arael_lm._linalg.system import dot
from arael_lm._strategies.step import Method, Step, damped_step
from arael_lm.arrays import Floats


class Dogleg(Method):
    """Lengths are measured in the norm `sqrt(s'Ws)`. Lambda only keeps a singular H factorable."""

    _radius = inf
    _newton: Step | None = None
    _cauchy: Floats | None = None

    def propose(self) -> Step | None:
        self._newton = newton = self._newton or damped_step(self.system, self.lam, self.weights)
        if newton is None or self._radius == inf or self._length(newton.vector) <= self._radius:
            return newton
        if self._cauchy is None:
            self._cauchy = gradient_step(self.system, 0.0, self.weights)
        step = self._on_boundary(self._cauchy, newton.vector)
        return Step(step, self.system.predicted_decrease(step), newton.potential)

    def accepted(self, step: Step, gain_ratio: float) -> None:
        if gain_ratio < 0.25:
            self._radius = self._length(step.vector) / 2
        elif gain_ratio > 0.75 and self._radius < inf:
            self._radius = max(self._radius, 3 * self._length(step.vector))
        self._newton = self._cauchy = None
        self.lam /= 2

    def rejected(self, step: Step, failures: int) -> None:
        self._radius = self._length(step.vector) / 2 ** min(failures, 4)

    def unfactored(self, failures: int) -> bool:
        unit = self.lambda_unit
        self.lam = 100 * max(self.lam, self.system.eps * unit)
        return self.lam <= unit

    def relax(self) -> bool:
        confined, self._radius = self._radius < inf, inf
        return confined

    def _length(self, step: Floats) -> float:
        return sqrt(dot(self.weights * step, step))

    def _on_boundary(self, cauchy: Floats, newton: Floats) -> Floats:
        """Both points are within the bounds, so the whole path is."""
        reach = self._length(cauchy)
        if reach >= self._radius:
            return cauchy * (self._radius / reach if reach else 0.0)
        leg = newton - cauchy
        leg /= self._length(leg)
        # The positive root t of |cauchy + t leg| = radius, in units of the radius.
        along = dot(self.weights * cauchy, leg) / self._radius
        slack = 1 - (reach / self._radius) ** 2
        return cauchy + self._radius * (sqrt(along**2 + slack) - along) * leg
