"""Several runs of the minimiser that share one budget, one callback and one clock."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from time import perf_counter
from typing import Any, TypeVar

import numpy as np

import arael as ar

from ._solution import Data, Solution

Callback = Callable[[ar.Iteration], object]
_Model = TypeVar("_Model", bound=ar.Root)
_PARTS = ("compile", "initialise", "structure", "analyze", "linearize", "cost", "factor")


class Passes:
    """`max_iters` and `time_limit` of the configuration hold for all passes together."""

    def __init__(
        self,
        config: ar.LmConfig,
        backend: str | ar.lm.LmSolver,
        threads: int,
        callback: Callback | None,
    ) -> None:
        if not (callback is None or callable(callback)):
            raise TypeError(f"callback must be callable or None, got {callback!r}")
        if not isinstance(config, ar.LmConfig):
            raise TypeError(f"config must be an LmConfig or None, got {config!r}")
        self.config, self.backend, self.threads, self._callback = config, backend, threads, callback
        self.iterations = 0
        self.interrupted: ar.Status | None = None  # once set, later passes take no steps
        self._seconds = dict.fromkeys([*_PARTS, "substitute"], 0.0)
        self._started = perf_counter()
        if isinstance(backend, str):
            with self.timing("compile"):
                ar.lm.load_backends(backend)

    @contextmanager
    def timing(self, part: str) -> Iterator[None]:
        started = perf_counter()
        yield
        self._seconds[part] += perf_counter() - started

    def new(self, make: Callable[[], _Model]) -> _Model:
        """An empty model. The first one defines its classes, which is a step of compiling them."""
        with self.timing("compile"):
            return make()

    def set_loss(self, model: ar.Root, labels: Iterable[str], loss: ar.Loss | None) -> None:
        with self.timing("compile"):
            for label in labels if loss is not None else ():
                model.set_loss(label, loss)

    def compile(self, model: ar.Root) -> None:
        """Call this before evaluating a model, or its compilation would count as solving."""
        with self.timing("structure"):
            seconds = model.compile(self.backend)
        self._seconds["structure"] -= seconds
        self._seconds["compile"] += seconds

    def run(self, model: ar.Root, **overrides: Any) -> ar.LmResult:
        config = self.config
        left = 0 if self.interrupted else config.max_iters - self.iterations
        overrides["max_iters"] = min(left, overrides.get("max_iters", left))
        if config.time_limit is not None:
            overrides["time_limit"] = max(config.time_limit - self._solving(), 0.0)
        if any(getattr(config, name) != value for name, value in overrides.items()):
            config = replace(config, **overrides)
        result = model.solve(
            config,
            backend=self.backend,
            threads=self.threads,
            callback=self._callback and self._watch,
        )
        self.iterations += result.iterations
        for part in _PARTS:
            self._seconds[part] += result.seconds.get(part, 0.0)
        self._seconds["substitute"] += result.seconds["solve"]
        spent = result.status is ar.Status.MAX_ITERS and self.iterations >= self.config.max_iters
        if spent or result.status in (ar.Status.STOPPED, ar.Status.TIME_LIMIT):
            self.interrupted = self.interrupted or result.status
        return result

    def solution(
        self, data: Data, last: ar.LmResult, start_cost: float, warnings: Iterable[str], **more: Any
    ) -> Solution[Data]:
        return Solution(
            data=data,
            status=last.status,
            start_cost=start_cost,
            end_cost=last.end_cost,
            iterations=self.iterations,
            backend=last.backend,
            parameters=last.parameters,
            warnings=tuple(warnings),
            seconds={"solve": self._solving(), **self._seconds},
            **more,
        )

    def _watch(self, iteration: ar.Iteration) -> bool:
        """A pass may converge in the very iteration in which the callback asks to stop."""
        try:
            answer = self._callback and self._callback(iteration)
        except StopIteration:
            answer = True
        if answer is True or answer is np.True_:
            self.interrupted = ar.Status.STOPPED
        return self.interrupted is ar.Status.STOPPED

    def _solving(self) -> float:
        return perf_counter() - self._started - self._seconds["compile"]
