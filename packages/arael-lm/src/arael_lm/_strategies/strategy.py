"""What the loop needs from a way of choosing steps."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from arael_lm._config import LmConfig
from arael_lm._linalg.step import Step
from arael_lm._linalg.system import Narrowable, System
from arael_lm.arrays import Doubles, Floats, Indices, Mask


class Verdict(NamedTuple):
    """What became of a step, by part. A part that has finished is neither of the two."""

    accepted: Mask
    rejected: Mask
    gain_ratio: Doubles
    failures: Indices
    """The attempts in a row that have failed, this one included."""


class Strategy(Narrowable, ABC):
    """Proposes steps, and learns from their outcome how far to trust the model."""

    by_part: ClassVar[tuple[str, ...]] = ("lam", "min_gain_ratio")
    polishes = False
    """Whether it may take steps that are too small for the cost to judge."""

    def __init__(self, system: System, config: LmConfig) -> None:
        self.system = system
        self.lam: Doubles = np.zeros(system.parts.count)
        self.min_gain_ratio: Doubles = np.zeros(system.parts.count)
        self._unscaled = config.scaling == "identity"

    @property
    def weights(self) -> Floats:
        """W of the damping `lam W`. H is `2 J'J`, so the identity counts twice."""
        return np.full_like(self.system.diagonal, 2) if self._unscaled else self.system.diagonal

    @property
    def lambda_unit(self) -> Doubles:
        """The lambda at which the damping equals the largest diagonal entry."""
        system = self.system
        if not self._unscaled:
            return np.ones(system.parts.count)
        largest = system.parts.max(np.where(system.untouched, 0, system.diagonal))
        return np.where(largest > 0, largest / 2, 1.0)

    @abstractmethod
    def propose(self) -> Step | None:
        """The next step; None if the factorisation fails."""

    @abstractmethod
    def learn(self, step: Step, verdict: Verdict) -> None:
        """After an accepted step the model is new. After a rejected one, the next is shorter."""

    def unfactored(self, failures: Indices) -> Mask:
        """The factorisation failed. Returns the parts for which another attempt may succeed."""
        return np.zeros_like(failures, np.bool_)

    def relax(self, parts: Mask) -> Mask:
        """Their steps are needlessly short. Returns those whose next one can be longer."""
        return np.zeros_like(parts)
