"""A solve with no report, for callers that solve many small problems and judge the results."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from arael_lm._config import LmConfig
from arael_lm._equations import EquationProblem
from arael_lm._linalg.bounds import feasible_start
from arael_lm._minimizer.host import ProblemHost
from arael_lm._minimizer.minimize import Callback, minimize
from arael_lm._minimizer.native_search import RESPONSIVE, RULES, loop_for, options_for
from arael_lm._minimizer.row_descent import row_steps, takes_row_steps
from arael_lm._problem import LmProblem
from arael_lm._result import Status
from arael_lm.arrays import Floats
from arael_lm.native import CompiledProblem


class Outcome(NamedTuple):
    """These fields of an `LmResult`."""

    x: Floats
    status: Status
    end_cost: float
    iterations: int


def descend(
    problem: LmProblem, x0: Floats, config: LmConfig, callback: Callback | None = None
) -> Outcome:
    """What `minimize` finds, without its checks of the arguments, its messages and its timings.

    For a small `CompiledProblem`, those take longer than the iterations. So they do for a few
    minimum-norm steps on an `EquationProblem`, which `callback` ends by returning True.
    """
    plain = not (config.detours or config.verbose) and config.time_limit is None
    if plain and takes_row_steps(problem, x0, config):
        return _by_row_steps(problem, x0, config, callback)
    loop = loop_for(problem, x0, config, "auto") if plain and callback is None else None
    kernels = problem.kernels() if loop and isinstance(problem, CompiledProblem) else None
    if loop is None or kernels is None:
        result = minimize(problem, x0, config, callback=callback)
        return Outcome(result.x, result.status, result.end_cost, result.iterations)
    x, options = feasible_start(problem, x0), options_for(problem, config, config.method, False)
    descent = loop(x, problem.pattern.offsets, RULES, options, kernels, ProblemHost(problem))
    progress, status = descent.progress, None
    while status is None:
        status = descent.run(config.max_iters - progress.iterations, RESPONSIVE)
        problem.accept(x := descent.x.copy())
    status = Status.MAX_ITERS if status is Status.STOPPED else status
    return Outcome(x, status, progress.cost, progress.iterations)


def _by_row_steps(
    problem: EquationProblem, x: Floats, config: LmConfig, callback: Callback | None
) -> Outcome:
    """Where the steps become small before the callback has ended them, `minimize` goes on."""
    done = 0
    for last in row_steps(problem, x, config):
        x, done = last.x, last.iteration
        try:
            answer = callback and callback(last)
        except StopIteration:
            answer = True
        is_stopped = answer is True or answer is np.True_
        if is_stopped or done == config.max_iters:
            cost = last.cost_after if last.accepted else last.cost_before
            return Outcome(x, Status.STOPPED if is_stopped else Status.MAX_ITERS, cost, done)
    rest = replace(config, max_iters=config.max_iters - done)
    renumbered = callback and (lambda it: callback(replace(it, iteration=done + it.iteration)))
    result = minimize(problem, x, rest, callback=renumbered)
    return Outcome(result.x, result.status, result.end_cost, done + result.iterations)
