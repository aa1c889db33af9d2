"""The entry points: check the input, drive the iteration, report."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from arael_lm._blocks import BlockPattern
from arael_lm._config import LmConfig
from arael_lm._linalg.partition import partition_of
from arael_lm._linalg.system import System
from arael_lm._minimizer.diagnosis import diagnose
from arael_lm._minimizer.native_search import NativeSearch, loop_for
from arael_lm._minimizer.search import Search
from arael_lm._problem import LmProblem
from arael_lm._registry.prepare import Backend, PreparedBackend, prepare_backend
from arael_lm._result import Iteration, LmResult
from arael_lm.arrays import Floats

Callback = Callable[[Iteration], object]

_AUTOMATIC = LmConfig.auto()
_METHODS = [name for name in vars(LmProblem) if not name.startswith("_")]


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

    `config` is by default `LmConfig.auto()`. The solve runs in float32 if `x0` is float32,
    otherwise in float64. `backend` is "auto", a registered name, an `LmSolver` or a
    `PreparedBackend`. `callback` sees every `Iteration`, and stops the solve by returning True or
    raising StopIteration.

    A solve that fails returns a result that says why. Exceptions from the problem or the callback
    propagate, as does KeyboardInterrupt; `problem.accept` has seen the last accepted state by then.
    """
    solve = _Solve(problem, x0, config, backend, threads, callback, watched=callback is not None)
    for record in solve.search:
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

    solve = _Solve(problem, x0, config, backend, threads, callback, watched=True)
    for record in solve.search:
        answer = solve.notify(record)
        solve.obey(await answer if isinstance(answer, Awaitable) else answer)
        await asyncio.sleep(0)
    return solve.result()


class _Solve:
    search: Search
    _warnings: tuple[str, ...]

    def __init__(
        self,
        problem: LmProblem,
        x0: ArrayLike,
        config: LmConfig | None,
        backend: Backend,
        threads: int,
        callback: Callback | None,
        watched: bool,
    ) -> None:
        self._started = perf_counter()
        if config is not None and not isinstance(config, LmConfig):
            raise TypeError(f"config must be an LmConfig or None, got {config!r}")
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable or None, got {callback!r}")
        _check_problem(problem)
        x, config = _start_vector(problem, x0), config or _AUTOMATIC
        self._callback = callback
        if isinstance(backend, PreparedBackend):
            prepare_backend(backend, problem.pattern, x.dtype)  # checks that it fits
        make_system = partial(_system, problem, backend, x.dtype, threads)
        if loop := loop_for(problem, x, config, backend):
            self._backend, self._warnings, self._analyzed = "dense", (), perf_counter()
            self.search = NativeSearch(
                loop, problem, x, config, self._started, watched, make_system
            )
        else:
            system = make_system()
            self._backend, self._warnings = system.backend.name, system.backend.warnings
            self._analyzed = perf_counter()
            self.search = Search(system, x, config, self._started)

    def notify(self, record: Iteration) -> object:
        try:
            return None if self._callback is None else self._callback(record)
        except StopIteration:
            return True

    def obey(self, answer: object) -> None:
        # Only a true boolean stops: `lambda it: log.write(...)` returns a count.
        if answer is True or answer is np.True_:
            self.search.stopped = True

    def result(self) -> LmResult:
        search = self.search
        status = search.ledger.overall()
        findings = diagnose(search, status)
        return LmResult(
            x=search.x,
            converged=status.converged,
            status=status,
            message=" ".join([status.sentence, *findings.causes]),
            start_cost=search.start_cost,
            end_cost=search.cost,
            iterations=search.iterations,
            accepted_steps=search.accepted_steps,
            backend=self._backend,
            parameters=search.problem.pattern.size,
            warnings=self._warnings + findings.warnings,
            loose=findings.loose,
            diverged=findings.diverged,
            parts=search.ledger.by_part(),
            seconds={
                "analyze": self._analyzed - self._started,
                **search.seconds,
                "total": perf_counter() - self._started,
            },
        )


def _system(problem: LmProblem, backend: Backend, dtype: np.dtype[Any], threads: int) -> System:
    prepared = prepare_backend(backend, problem.pattern, dtype, threads)
    return System(problem, prepared, partition_of(problem), threads)


def _check_problem(problem: LmProblem) -> None:
    name, inherits = type(problem).__name__, LmProblem in type(problem).__mro__
    if not inherits and (missing := [m for m in _METHODS if not hasattr(problem, m)]):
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
