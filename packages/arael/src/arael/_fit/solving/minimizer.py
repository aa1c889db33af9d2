"""The minimiser as a fit calls it: many descents, with one config, one callback and one budget."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from time import perf_counter

import numpy as np

from arael._fit.errors import FitError
from arael_lm import Iteration, LmConfig, LmProblem, LmResult, Outcome, Status, descend, minimize
from arael_lm.arrays import Floats

FULL_PRECISION = 1e-19  # of the cost, which leaves a step about 1e-9 standard errors long

Callback = Callable[[Iteration], object]
Translation = Callable[[Iteration], Iteration]


class Minimizer:
    """A given config's `max_iters` and `time_limit` hold for all descents together."""

    def __init__(self, config: LmConfig | None = None, callback: Callback | None = None) -> None:
        if config is not None and not isinstance(config, LmConfig):
            raise FitError(f"config must be an LmConfig such as LmConfig.auto(), got {config!r}")
        if callback is not None and not callable(callback):
            raise FitError(f"callback must be a function of one argument, got {callback!r}")
        self._config, self._callback, self._started = config, callback, perf_counter()
        self.iterations = 0
        self.interruption: Status | None = None
        """Set once the caller's limits or callback have ended the fit."""

    def descend(
        self,
        problem: LmProblem,
        x: Floats | list[float],
        limit: int,
        *,
        cautious: bool = False,
        precision: float = FULL_PRECISION,
        translate: Translation | None = None,
    ) -> Outcome | LmResult | None:
        """At most `limit` iterations. None if the cost at `x` is not finite.

        `translate` turns a record of the problem's unknowns into one of the fit's.
        """
        limit = 0 if self.interruption else limit
        config = self._given(limit, cautious) or _default(limit, cautious, precision)
        start = np.array(x, np.float64)
        result: Outcome | LmResult
        if self._callback is None:
            result = descend(problem, start, config)
        else:
            callback = partial(self._notify, self._callback, translate)
            result = minimize(problem, start, config, callback=callback)
        self.iterations += result.iterations
        if result.status in (Status.STOPPED, Status.TIME_LIMIT):
            self.interruption = self.interruption or result.status
        elif self._config and self.iterations >= self._config.max_iters:
            self.interruption = self.interruption or Status.MAX_ITERS
        return None if result.status is Status.NON_FINITE and not result.iterations else result

    def _given(self, limit: int, cautious: bool) -> LmConfig | None:
        if (config := self._config) is None:
            return None
        seconds = config.time_limit and max(config.time_limit - (perf_counter() - self._started), 0)
        return replace(
            config,
            method="cautious" if cautious else config.method,
            max_iters=min(limit, config.max_iters - self.iterations),
            time_limit=seconds,
            check_rank=False,
            detours=False,
        )

    def _notify(
        self, callback: Callback, translate: Translation | None, record: Iteration
    ) -> object:
        record = translate(record) if translate else record
        return callback(replace(record, iteration=self.iterations + record.iteration))


@cache
def _default(limit: int, cautious: bool, precision: float) -> LmConfig:
    """A fit takes its own detours, and finds its own undetermined parameters."""
    return LmConfig.auto(
        method="cautious" if cautious else "auto",
        max_iters=limit,
        rel_precision=precision,
        check_rank=False,
        detours=False,
    )
