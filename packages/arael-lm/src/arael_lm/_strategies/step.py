"""What the methods have in common: the step they propose, and the damped linear solve."""

from __future__ import annotations

from abc import ABC, abstractmethod
from math import inf, isfinite
from typing import NamedTuple

import numpy as np

from arael_lm._config import LmConfig
from arael_lm._linalg.bounds import confine
from arael_lm._linalg.system import System, dot
from arael_lm.arrays import Floats

_FREEZING = 1e-3  # damping below this share of an unknown's own curvature cannot hold it back


class Step(NamedTuple):
    vector: Floats
    predicted: float
    """The decrease of the cost that the model predicts."""
    potential: float
    """What it would predict if neither damping nor a trust region shortened the step."""

    @property
    def throttled(self) -> bool:
        """Whether the step is short because it was held back, so that its size proves nothing."""
        return self.potential > 4 * self.predicted


class Method(ABC):
    """Proposes steps, and learns from their outcome how far to trust the model."""

    lam = 0.0
    min_gain_ratio = 0.0

    def __init__(self, system: System, config: LmConfig) -> None:
        self.system = system
        self._scaled = config.scaling == "diagonal"
        self._identity = None if self._scaled else np.full(system.size, 2, system.dtype)

    @property
    def weights(self) -> Floats:
        """W of the damping `lam W`. H is `2 J'J`, so the identity counts twice."""
        return self.system.diagonal if self._identity is None else self._identity

    @property
    def lambda_unit(self) -> float:
        """The lambda at which the damping equals the largest diagonal entry."""
        touched = ~self.system.untouched
        if self._scaled or not touched.any():
            return 1.0
        return float(self.system.diagonal[touched].max()) / 2

    @abstractmethod
    def propose(self) -> Step | None:
        """The next step; None if the factorisation fails."""

    @abstractmethod
    def accepted(self, step: Step, gain_ratio: float) -> None:
        """The step was taken; the next one starts from a new model."""

    @abstractmethod
    def rejected(self, step: Step, failures: int) -> None:
        """The step failed, as the `failures`-th in a row; the next one must be shorter."""

    def unfactored(self, failures: int) -> bool:
        """The factorisation failed. Returns whether another attempt may succeed."""
        return False

    def relax(self) -> bool:
        """The step is too short to matter. Returns whether the next one can be longer."""
        return False


def damped_step(system: System, lam: float, weights: Floats) -> Step | None:
    """Solve `(H + D) s = -g` with `D = lam diag(weights)`, within the bounds."""
    step = system.factor_and_solve(lam, weights, system.held, system.descent)
    if step is None:
        return None
    step[system.held] = 0
    slope = dot(system.descent, step)
    if not isfinite(slope):
        return None
    box = system.box
    crossing = box is not None and not np.array_equal(box.clip(step), step)
    if box is not None and crossing:
        step = confine(system, box, step, lam, weights)
        slope = dot(system.descent, step)
    damped = lam * dot(weights * step, step) if lam else 0.0
    # The equation gives s'Hs = -g's - s'Ds, which spares a product with H.
    predicted = system.predicted_decrease(step) if crossing else (slope + damped) / 2
    if slope < 0:
        return None  # uphill: the matrix is indefinite within rounding
    # The minimum of the undamped model along s is lower by the factor 1 / (1 - share^2).
    share = damped / slope if slope else 0.0
    potential = predicted / (1 - share**2) if share < 1 else inf
    unscaled = lam > 0 and weights is not system.diagonal
    if unscaled and lam * weights[0] > _FREEZING * system.diagonal.min():
        # Unscaled damping can freeze a weakly determined unknown while the others move freely.
        potential = max(potential, float(system.coordinate_decreases().max()))
    return Step(step, predicted, potential)
