"""Levenberg-Marquardt: damp the normal equations, more after a failure and less after a success."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arael_lm._config import LmConfig
from arael_lm._damping import NAMED_POLICIES
from arael_lm._linalg.partition import any_of
from arael_lm._linalg.step import Step, damped_step
from arael_lm._linalg.system import System
from arael_lm._rules import NON_NEGATIVE
from arael_lm._strategies.strategy import Strategy, Verdict
from arael_lm.arrays import Doubles, Indices, Mask

# All in units of the diagonal.
_AUTOMATIC = 1e-3  # Madsen, Nielsen and Tingleff (2004)
_LARGEST = 1e30
_HOPELESS = 1e6  # no semidefinite matrix fails to factor under this much damping
_RELAXATION = 1e-3


class LevenbergMarquardt(Strategy):
    def __init__(self, system: System, config: LmConfig) -> None:
        super().__init__(system, config)
        policy, initial = config.damping, config.initial_lambda
        self._policy = NAMED_POLICIES[policy] if isinstance(policy, str) else policy
        self.min_gain_ratio += self._policy.min_gain_ratio
        self.lam += _AUTOMATIC * self.lambda_unit if initial == "auto" else initial
        self.lam = np.minimum(self.lam, _LARGEST * self.lambda_unit)

    def propose(self) -> Step | None:
        return damped_step(self.system, self.lam, self.weights)

    def learn(self, step: Step, verdict: Verdict) -> None:
        self._apply(self._policy.after_success, verdict.accepted, self.lam, verdict.gain_ratio)
        if any_of(verdict.rejected):
            self._raise(verdict.rejected, verdict.failures, self._cutoff(step))

    def unfactored(self, failures: Indices) -> Mask:
        self._raise(failures > 0, failures, np.zeros_like(self.lam))
        return self.lam <= _HOPELESS * self.lambda_unit

    def relax(self, parts: Mask) -> Mask:
        self.lam = np.where(parts, _RELAXATION * self.lam, self.lam)
        return parts & (self.lam > self.system.eps * self._least_effective())

    def _cutoff(self, step: Step) -> Doubles:
        """Fletcher's (1971) cutoff: the curvature along the step, `s'Hs / s'Ws`."""
        parts = self.system.parts
        curvature = -2 * (parts.dot(self.system.gradient, step.vector) + step.predicted)
        length = parts.dot(self.weights * step.vector, step.vector)
        return np.where((curvature > 0) & (length > 0), curvature / length, 0.0)

    def _raise(self, parts: Mask, failures: Indices, cutoff: Doubles) -> None:
        lam = np.maximum(self.lam, self._least_effective())
        self._apply(self._policy.after_failure, parts, lam, failures, cutoff)

    def _least_effective(self) -> Doubles:
        """Less damping than this vanishes when it is added to the diagonal."""
        return self.system.eps / self.system.parts.max(self.weights / self.system.diagonal)

    def _apply(self, rule: Callable[..., float], parts: Mask, *arguments: NDArray[Any]) -> None:
        """A policy may be the user's, so it is given plain numbers."""
        chosen = list(map(rule, *(argument[parts].tolist() for argument in arguments)))
        for lam in set(chosen):
            NON_NEGATIVE.check("the lambda from the damping policy", lam)
        self.lam[parts] = chosen
        self.lam = np.minimum(self.lam, _LARGEST * self.lambda_unit)
