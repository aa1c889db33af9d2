"""Levenberg-Marquardt: damp the normal equations, more after a failure and less after a success."""

from __future__ import annotations

from arael_lm._config import LmConfig
from arael_lm._damping import NAMED_POLICIES
from arael_lm._linalg.system import System, dot
from arael_lm._rules import NON_NEGATIVE
from arael_lm._strategies.step import Method, Step, damped_step

# All in units of the diagonal.
_AUTOMATIC = 1e-3
_LARGEST = 1e30
_HOPELESS = 1e6  # no semidefinite matrix fails to factor under this much damping


class LevenbergMarquardt(Method):
    def __init__(self, system: System, config: LmConfig) -> None:
        super().__init__(system, config)
        policy, initial = config.damping, config.initial_lambda
        self._policy = NAMED_POLICIES[policy] if isinstance(policy, str) else policy
        self.min_gain_ratio = self._policy.min_gain_ratio
        self._set(_AUTOMATIC * self.lambda_unit if initial == "auto" else initial)

    def propose(self) -> Step | None:
        return damped_step(self.system, self.lam, self.weights)

    def accepted(self, step: Step, gain_ratio: float) -> None:
        self._set(self._policy.after_success(self.lam, gain_ratio))

    def rejected(self, step: Step, failures: int) -> None:
        # Fletcher's cutoff is the curvature along the step, s'Hs / s'Ws.
        curvature = -2 * (dot(self.system.gradient, step.vector) + step.predicted)
        length = dot(self.weights * step.vector, step.vector)
        self._raise(failures, curvature / length if curvature > 0 and length > 0 else 0.0)

    def unfactored(self, failures: int) -> bool:
        self._raise(failures, 0.0)
        return self.lam <= _HOPELESS * self.lambda_unit

    def relax(self) -> bool:
        self.lam *= 1e-3
        return self.lam > self.system.eps * self._least_effective()

    def _raise(self, failures: int, cutoff: float) -> None:
        lam = max(self.lam, self._least_effective())
        self._set(self._policy.after_failure(lam, failures, cutoff))

    def _least_effective(self) -> float:
        """Less damping than this vanishes when it is added to the diagonal."""
        return self.system.eps * float((self.system.diagonal / self.weights).min())

    def _set(self, lam: float) -> None:
        NON_NEGATIVE.check("the lambda from the damping policy", lam)
        self.lam = min(float(lam), _LARGEST * self.lambda_unit)
