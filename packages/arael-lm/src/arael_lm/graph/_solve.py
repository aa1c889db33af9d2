"""The options and reports of a graph's solve, in terms of the minimiser's."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from math import nan
from typing import Any, Generic, Literal, TypedDict, TypeVar

import numpy as np

from arael_lm._config import LmConfig
from arael_lm._linalg.partition import max_norm
from arael_lm._result import Iteration, LmResult
from arael_lm._rules import FINITE_NON_NEGATIVE, integer_from, one_of
from arael_lm.arrays import Floats
from arael_lm.graph._elements import Node
from arael_lm.graph._problem import GraphProblem

_Graph = TypeVar("_Graph")


class Options(TypedDict, total=False):
    iter_max: int
    gtol: float
    mtol: float
    ml: float | Literal["auto"]
    method: Literal["lm", "gauss-newton", "dogleg"]
    time_limit: float | None
    verbose: bool


@dataclass(frozen=True, kw_only=True, eq=False)
class _Progress:
    iter: int
    """Iterations so far, rejected ones included."""
    rho: float
    """The gain ratio of the last step; NaN if it was not tried."""
    grad_norm: float
    """`max |gradient| / (1 + cost)`."""
    total_step_norm: float
    """The Euclidean length of the last step."""
    max_step_norm: float
    """The largest Euclidean length of one node's part of it."""
    cost: float


@dataclass(frozen=True, kw_only=True, eq=False)
class GraphIteration(_Progress, Generic[_Graph]):
    """What the callback sees. `grad_norm` is from before the step, `cost` from after it."""

    ml: float
    """The damping in effect."""
    updated: bool
    """Whether the step was accepted; the nodes already hold their new states."""
    dp: Floats = field(repr=False)
    """The steps of the free nodes, one after another; zero if the factorisation failed."""
    graph: _Graph = field(repr=False)


@dataclass(frozen=True, kw_only=True, eq=False)
class GraphResult(_Progress):
    """The outcome of a graph's solve."""

    nodes: list[Node] = field(repr=False)
    """The graph's own nodes, at the last accepted step."""
    converged: bool
    details: LmResult = field(repr=False)
    """The status and its message, the loose parameters, the timings."""

    def __str__(self) -> str:
        return str(self.details)


GraphCallback = Callable[[GraphIteration[Any]], object]


def make_config(options: Options) -> LmConfig:
    if unknown := sorted(options.keys() - Options.__optional_keys__):
        known = ", ".join(Options.__annotations__)
        raise TypeError(f"unknown option {unknown[0]!r}; the options are: {known}")
    iter_max, ml = options.get("iter_max", 200), options.get("ml", "auto")
    integer_from(0).check("iter_max", iter_max)
    FINITE_NON_NEGATIVE.otherwise(one_of("auto")).check("ml", ml)
    return LmConfig(
        max_iters=iter_max,
        initial_lambda=ml,
        gtol=options.get("gtol", 1e-8),
        mtol=options.get("mtol", 1e-10),
        method=options.get("method", "lm"),
        time_limit=options.get("time_limit"),
        verbose=options.get("verbose", False),
        damping="nielsen",
        scaling="identity",
        abs_precision=0.0,
        rel_precision=0.0,
    )


class Reporter:
    """The minimiser's callback: passes each iteration on, and keeps the last for the result."""

    def __init__(
        self, graph: object, problem: GraphProblem, callback: GraphCallback | None
    ) -> None:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, got {callback!r}; options are keywords")
        self._graph, self._problem, self._callback = graph, problem, callback
        self._last: GraphIteration[Any] | None = None

    def __call__(self, record: Iteration) -> object:
        dp = np.zeros_like(record.x) if record.step is None else record.step.copy()
        squares = np.add.reduceat(dp * dp, self._problem.pattern.offsets[:-1])
        self._last = GraphIteration(
            iter=record.iteration,
            rho=record.gain_ratio,
            grad_norm=record.gradient_norm / (1 + record.cost_before),
            total_step_norm=float(np.sqrt(squares.sum())),
            max_step_norm=float(np.sqrt(squares.max())),
            cost=record.cost_after if record.accepted else record.cost_before,
            ml=record.lam,
            updated=record.accepted,
            dp=dp,
            graph=self._graph,
        )
        return None if self._callback is None else self._callback(self._last)

    def result(self, details: LmResult) -> GraphResult:
        last = self._last
        return GraphResult(
            iter=details.iterations,
            rho=last.rho if last else nan,
            grad_norm=max_norm(self._problem.gradient(details.x)) / (1 + details.end_cost),
            total_step_norm=last.total_step_norm if last else 0.0,
            max_step_norm=last.max_step_norm if last else 0.0,
            cost=details.end_cost,
            nodes=self._problem.nodes,
            converged=details.converged,
            details=details,
        )
