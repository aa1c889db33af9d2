"""The plain steps of the method "minimum-norm", for a caller whose callback ends the solve.

They are those of the shared loop, but `J'J` is neither analysed nor formed, which for a few steps
is most of the work. Nothing here calls a point converged: that is left to the shared loop.
"""

from __future__ import annotations

from collections.abc import Iterator
from math import inf, isfinite, nan
from time import perf_counter
from typing import TypeGuard

import numpy as np

from arael_lm._config import LmConfig
from arael_lm._damping import NAMED_POLICIES
from arael_lm._equations import EquationProblem
from arael_lm._problem import LmProblem, SeparableProblem
from arael_lm._result import Iteration
from arael_lm.arrays import Floats
from arael_lm.native import EPS

_CLEAR_GAIN = 1e-6  # of the cost: the coarser of the automatic precisions


def takes_row_steps(problem: LmProblem, x: Floats, config: LmConfig) -> TypeGuard[EquationProblem]:
    """Whether the problem is one unbounded whole, and no threshold can end the solve early."""
    if config.method != "minimum-norm" or config.initial_lambda == "auto":
        return False
    if config.cost_threshold or config.gtol or config.mtol or config.forecast:
        return False
    kinds = type(problem).__mro__  # `isinstance` is slow for a protocol
    is_whole = EquationProblem in kinds and SeparableProblem not in kinds
    return is_whole and x.dtype == np.float64 and problem.step_bounds(x) is None


def row_steps(problem: EquationProblem, x: Floats, config: LmConfig) -> Iterator[Iteration]:
    """Attempts from `x`, up to the first whose gain is so small that it needs judging."""
    policy = NAMED_POLICIES[config.damping] if isinstance(config.damping, str) else config.damping
    precision = _CLEAR_GAIN if config.rel_precision == "auto" else config.rel_precision
    cost, lam, failures = problem.cost(x), float(config.initial_lambda), 0
    for number in range(1, config.max_iters + 1):
        started = perf_counter()
        residuals, rows = problem.row_space(x)
        step = rows.step(-residuals, lam)
        gradient = rows.combination(residuals)  # half that of the cost
        slope, length = -float(gradient @ step), float(step @ step)
        predicted = slope + lam * length
        moved = problem.retract(x, step)
        after = problem.cost(moved)
        gain_ratio = (cost - after) / predicted if predicted > 0 else nan
        accepted = isfinite(after) and gain_ratio > policy.min_gain_ratio
        if accepted:
            problem.accept(x := moved)
        yield Iteration(
            iteration=number,
            retry=failures,
            accepted=accepted,
            cost_before=cost,
            cost_after=after,
            lam=lam,
            gain_ratio=gain_ratio,
            gradient_norm=2 * float(np.abs(gradient).max(initial=0)),
            step=step,
            x=x,
            seconds=perf_counter() - started,
        )
        is_small = accepted and cost - after < min(config.abs_precision, precision * cost)
        if is_small or not (EPS * cost < predicted < inf and length > 0):
            return
        if accepted:
            cost, failures = after, 0
            lam = policy.after_success(lam, gain_ratio)
        else:
            failures += 1
            cutoff = slope / length - lam  # Fletcher's: the curvature along the step
            lam = policy.after_failure(max(lam, EPS * cutoff), failures, cutoff)
