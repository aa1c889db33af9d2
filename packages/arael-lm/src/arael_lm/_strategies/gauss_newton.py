"""Gauss-Newton: the undamped step, halved until it lowers the cost."""

from __future__ import annotations

from arael_lm._linalg.system import dot
from arael_lm._strategies.step import Method, Step, damped_step


class GaussNewton(Method):
    _halved: Step | None = None

    def propose(self) -> Step | None:
        return self._halved or damped_step(self.system, 0.0, self.system.diagonal)

    def accepted(self, step: Step, gain_ratio: float) -> None:
        self._halved = None

    def rejected(self, step: Step, failures: int) -> None:
        # Halving s halves the linear term of the model and quarters the quadratic one.
        slope = -dot(self.system.gradient, step.vector)
        self._halved = Step(step.vector / 2, (slope + step.predicted) / 4, step.potential)
