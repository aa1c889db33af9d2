"""A solve with no report, for callers that solve many small problems and judge the results."""

from __future__ import annotations

from typing import NamedTuple

from arael_lm._config import LmConfig
from arael_lm._linalg.bounds import feasible_start
from arael_lm._minimizer.host import ProblemHost
from arael_lm._minimizer.minimize import minimize
from arael_lm._minimizer.native_search import RESPONSIVE, RULES, loop_for, options_for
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


def descend(problem: LmProblem, x0: Floats, config: LmConfig) -> Outcome:
    """What `minimize` finds, without its checks of the arguments, its messages and its timings.

    For a small `CompiledProblem`, those take longer than the iterations.
    """
    plain = not (config.detours or config.verbose) and config.time_limit is None
    loop = loop_for(problem, x0, config, "auto") if plain else None
    kernels = problem.kernels() if loop and isinstance(problem, CompiledProblem) else None
    if loop is None or kernels is None:
        result = minimize(problem, x0, config)
        return Outcome(result.x, result.status, result.end_cost, result.iterations)
    x, options = feasible_start(problem, x0), options_for(problem, config, config.method, False)
    descent = loop(x, problem.pattern.offsets, RULES, options, kernels, ProblemHost(problem))
    progress, status = descent.progress, None
    while status is None:
        status = descent.run(config.max_iters - progress.iterations, RESPONSIVE)
        problem.accept(x := descent.x.copy())
    status = Status.MAX_ITERS if status is Status.STOPPED else status
    return Outcome(x, status, progress.cost, progress.iterations)
