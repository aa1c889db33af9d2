"""A step, with what the model predicts for it, and the damped linear solve that gives one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from arael_lm._linalg.bounds import confine
from arael_lm._linalg.partition import any_of
from arael_lm._linalg.system import System
from arael_lm.arrays import Doubles, Floats, Mask

_FREEZING = 1e-3  # damping below this share of an unknown's own curvature cannot hold it back
_NEGLIGIBLE_SHARE = 0.1  # of the curvature along a step; such damping hides 1% of its decrease
_UNDAMPED_DIGITS = 0.7  # the share of the digits of diag(H) that the least damping leaves alone
_THROTTLED = 4  # a step of half the length reaches three quarters of the potential


class Step(NamedTuple):
    """Every field but `vector` has an entry per part."""

    vector: Floats
    predicted: Doubles
    """The decrease of the cost that the model predicts."""
    potential: Doubles
    """What it would predict if neither damping nor a trust region shortened the step."""
    exact: Mask
    """Whether `potential` comes from the Gauss-Newton step, and is more than a lower bound."""

    @property
    def throttled(self) -> Mask:
        """Whether the step is short because it was held back, so that its size proves nothing."""
        return self.potential > _THROTTLED * self.predicted

    def shortened(self, system: System, fraction: Doubles) -> Step:
        """The model is a parabola along the step, with a known slope and value at its end."""
        slope = system.parts.dot(system.descent, self.vector)
        predicted = fraction * (slope - fraction * (slope - self.predicted))
        return self._replace(vector=system.parts.scaled(self.vector, fraction), predicted=predicted)

    def unless(self, system: System, parts: Mask, other: Step) -> Step:
        """This step, with `other` in the place of `parts`."""
        return Step(
            system.parts.choose(parts, other.vector, self.vector),
            np.where(parts, other.predicted, self.predicted),
            np.where(parts, other.potential, self.potential),
            np.where(parts, other.exact, self.exact),
        )


def newton_step(system: System) -> Step | None:
    """The Gauss-Newton step, damped only as far as the factorisation needs."""
    step = damped_step(system, np.zeros(system.parts.count), system.diagonal, regularized=True)
    return step and step._replace(exact=np.ones(system.parts.count, np.bool_))


def damped_step(
    system: System, lam: Doubles, weights: Floats, regularized: bool = False
) -> Step | None:
    """Solve `(H + lam diag(weights)) s = -g` within the bounds. None if that fails."""
    solution = system.factor_and_solve(lam, weights, system.held, system.descent, regularized)
    return None if solution is None else as_step(system, solution, lam, weights, regularized)


def as_step(
    system: System, vector: Floats, lam: Doubles, weights: Floats, regularized: bool
) -> Step | None:
    """Confine a solution of the damped equations to the bounds, and predict its effect."""
    parts, box = system.parts, system.box
    vector[system.held] = 0
    slope = parts.dot(system.descent, vector)
    crossing = box is not None and not np.array_equal(box.clip(vector), vector)
    if box is not None and crossing and np.isfinite(slope).all():
        vector = confine(system, box, vector, lam, weights, regularized)
        slope = parts.dot(system.descent, vector)
    # Uphill, the matrix is indefinite within rounding. One such part must not stop the others.
    if any_of(failed := ~((slope >= 0) & (slope < np.inf))):
        if parts.count == 1:
            return None
        vector, slope = parts.choose(~failed, vector, 0), np.where(failed, 0, slope)
    damped = lam * parts.dot(weights * vector, vector) if any_of(lam > 0) else lam
    # The equation gives s'Hs = -g's - s'Ds, which spares a product with H.
    predicted = system.predicted_decrease(vector) if crossing else (slope + damped) / 2
    # The minimum of the undamped model along s is lower by the factor 1 / (1 - share^2).
    share = np.where(slope > 0, damped / slope, 0.0)
    potential = np.where((share < 1) & ~failed, predicted / (1 - share**2), np.inf)
    if weights is system.diagonal:
        exact = (lam <= barely_damped(system)) & (share < _NEGLIGIBLE_SHARE)
        return Step(vector, predicted, potential, exact)
    # Unscaled damping can freeze a weakly determined unknown while the others move freely.
    if any_of(freezing := lam * parts.max(weights / system.diagonal) > _FREEZING):
        alone = parts.max(system.coordinate_decreases())
        potential = np.where(freezing, np.maximum(potential, alone), potential)
    return Step(vector, predicted, potential, lam == 0)


def barely_damped(system: System) -> float:
    """The lambda up to which damping reaches only the last third of the digits of `diag(H)`."""
    return float(system.eps**_UNDAMPED_DIGITS)
