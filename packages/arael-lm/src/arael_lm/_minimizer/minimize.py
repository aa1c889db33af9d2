"""The entry points: check the input, drive the iteration, report."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike

from arael_lm._blocks import BlockPattern
from arael_lm._config import LmConfig
from arael_lm._linalg.rank import describe_loose, find_loose
from arael_lm._linalg.system import System
from arael_lm._minimizer.loop import Descent
from arael_lm._problem import LmProblem
from arael_lm._registry.prepare import Backend, prepare_backend
from arael_lm._result import Iteration, LmResult, Status
from arael_lm.arrays import Floats

Callback = Callable[[Iteration], object]


def minimize(
    problem: LmProblem,
    x0: ArrayLike,
    config: LmConfig | None = None,
    *,
    backend: Backend = "auto",
    threads: int = 1,
    callback: Callback | None = None,
) -> LmResult:
    """Minimise the problem's cost from `x0`, which is left unchanged.

    The solve runs in float32 if `x0` is float32, otherwise in float64. `backend` is "auto", a
    registered name, an `LmSolver` or a `PreparedBackend`. `callback` sees every `Iteration`, and
    stops the solve by returning True or raising StopIteration.

    A solve that fails returns a result that says why. Exceptions from the problem or the callback
    propagate, as does KeyboardInterrupt; `problem.accept` has seen the last accepted state by then.
    """
    solve = _Solve(problem, x0, config, backend, threads, callback)
    for record in solve.descent:
        solve.obey(solve.notify(record))
    return solve.result()


async def minimize_async(
    problem: LmProblem,
    x0: ArrayLike,
    config: LmConfig | None = None,
    *,
    backend: Backend = "auto",
    threads: int = 1,
    callback: Callback | None = None,
) -> LmResult:
    """`minimize`, yielding to the asyncio event loop after each iteration.

    It can be cancelled there. The callback may be a coroutine function.
    """
    import asyncio

    solve = _Solve(problem, x0, config, backend, threads, callback)
    for record in solve.descent:
        answer = solve.notify(record)
        solve.obey(await answer if isinstance(answer, Awaitable) else answer)
        await asyncio.sleep(0)
    return solve.result()


class _Solve:
    def __init__(
        self,
        problem: LmProblem,
        x0: ArrayLike,
        config: LmConfig | None,
        backend: Backend,
        threads: int,
        callback: Callback | None,
    ) -> None:
        self._started = perf_counter()
        if config is not None and not isinstance(config, LmConfig):
            raise TypeError(f"config must be an LmConfig or None, got {config!r}")
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable or None, got {callback!r}")
        _check_problem(problem)
        x = _start_vector(problem, x0)
        self._callback = callback
        self._backend = prepare_backend(backend, problem.pattern, x.dtype, threads)
        self._analyzed = perf_counter()
        system = System(problem, self._backend)
        self.descent = Descent(system, x, config or LmConfig(), self._started)

    def notify(self, record: Iteration) -> object:
        try:
            return None if self._callback is None else self._callback(record)
        except StopIteration:
            return True

    def obey(self, answer: object) -> None:
        # Only a true boolean stops: `lambda it: log.write(...)` returns a count.
        if answer is True or answer is np.True_:
            self.descent.status = self.descent.status or Status.STOPPED

    def result(self) -> LmResult:
        descent = self.descent
        status = descent.status or Status.STOPPED
        loose: tuple[str, ...] = ()
        warnings, cause = self._backend.warnings, None
        with np.errstate(all="ignore"):
            if status is Status.NON_FINITE:
                cause = descent.system.problem.explain_non_finite(descent.x)
            elif status not in (Status.STOPPED, Status.TIME_LIMIT):
                loose, cause = self._loose(descent.config.check_rank or status is Status.SINGULAR)
                warnings += (cause,) if cause else ()
        return LmResult(
            x=descent.x,
            converged=status.converged,
            status=status,
            message=f"{status.sentence} {cause}" if cause else status.sentence,
            start_cost=descent.start_cost,
            end_cost=descent.cost,
            iterations=descent.iterations,
            accepted_steps=descent.accepted_steps,
            backend=self._backend.name,
            parameters=descent.system.size,
            warnings=warnings,
            loose=loose,
            seconds={
                "analyze": self._analyzed - self._started,
                **descent.system.seconds,
                "total": perf_counter() - self._started,
            },
        )

    def _loose(self, check_rank: bool) -> tuple[tuple[str, ...], str | None]:
        system, x = self.descent.system, self.descent.x
        loose = find_loose(system, check_rank)
        if loose.size and system.point is not x:
            # The model is one step old: good enough to clear a system, but not to blame one.
            system.linearize(x)
            loose = find_loose(system, check_rank)
        return describe_loose(system, loose) if loose.size else ((), None)


def _check_problem(problem: LmProblem) -> None:
    name = type(problem).__name__
    missing = [m for m in vars(LmProblem) if not m.startswith("_") and not hasattr(problem, m)]
    if missing:
        raise TypeError(f"{name} lacks {', '.join(missing)}; subclass arael_lm.LmProblem")
    if not isinstance(getattr(problem, "pattern", None), BlockPattern):
        raise TypeError(f"{name}.pattern must be a BlockPattern, such as BlockPattern([unknowns])")


def _start_vector(problem: LmProblem, x0: ArrayLike) -> Floats:
    given, unknowns = np.asarray(x0), problem.pattern.size
    if given.ndim != 1 or given.dtype.kind not in "fiu":
        raise TypeError(f"x0 must be a vector of real numbers, got {given.dtype} {given.shape}")
    adds_steps = getattr(problem.retract, "__func__", None) is LmProblem.retract
    if len(given) < unknowns or (adds_steps and len(given) != unknowns):
        raise ValueError(f"x0 has {len(given)} entries but the pattern has {unknowns} unknowns")
    return np.array(given, np.float32 if given.dtype == np.float32 else np.float64)
