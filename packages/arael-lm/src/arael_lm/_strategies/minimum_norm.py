"""Levenberg-Marquardt for equations that leave some directions free, which it never moves along."""

from __future__ import annotations

from dataclasses import replace

from arael_lm._config import LmConfig
from arael_lm._equations import EquationProblem
from arael_lm._linalg.step import Step, as_step
from arael_lm._linalg.system import System
from arael_lm._strategies.levenberg import LevenbergMarquardt


class MinimumNorm(LevenbergMarquardt):
    """Only the damping `lam I` keeps a step in the row space of J, so there is no scaling."""

    def __init__(self, system: System, config: LmConfig) -> None:
        super().__init__(system, replace(config, scaling="identity"))

    def propose(self) -> Step | None:
        system, problem, point = self.system, self.system.problem, self.system.point
        is_plain = system.box is None and system.parts.count == 1
        if not (isinstance(problem, EquationProblem) and is_plain) or point is None:
            return super().propose()  # the same step from J'J, but for rounding
        residuals, rows = problem.row_space(point)
        vector = rows.step(-residuals, float(self.lam[0])).astype(system.dtype)
        return as_step(system, vector, self.lam, self.weights, regularized=False)
