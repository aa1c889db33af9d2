"""The search for a small, connected problem, with its descents in a back end's native loop."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from functools import cached_property
from math import isfinite
from time import perf_counter

import numpy as np

from arael_lm import _damping
from arael_lm._config import LmConfig
from arael_lm._linalg import bounds, rounding, step, system
from arael_lm._linalg.orthogonal import precision_of
from arael_lm._linalg.partition import partition_of
from arael_lm._linalg.system import System
from arael_lm._minimizer import convergence, divergence, stationarity
from arael_lm._minimizer.host import ProblemHost
from arael_lm._minimizer.ledger import Ledger
from arael_lm._minimizer.search import Search
from arael_lm._minimizer.trace import trace_line
from arael_lm._problem import JacobianProblem, LmProblem
from arael_lm._registry.catalog import chooses_own, native_loop
from arael_lm._registry.prepare import Backend, PreparedBackend
from arael_lm._result import Iteration, Status
from arael_lm._strategies import trust_region
from arael_lm._strategies.strategy import Strategy
from arael_lm._strategies.trust_region import CautiousTrustRegion, TrustRegion
from arael_lm.arrays import Floats, Indices, Mask
from arael_lm.native import (
    EPS,
    MOST_UNKNOWNS,
    CompiledProblem,
    NativeDescent,
    NativeLoop,
    Options,
    Progress,
    Rules,
)

RULES = Rules(
    first_regularization=system._FIRST_REGULARIZATION,
    most_regularization=system._MOST_REGULARIZATION,
    barely_damped=EPS**step._UNDAMPED_DIGITS,
    noise_margin=rounding._MARGIN,
    reweighted=rounding._REWEIGHTED,
    bound_rounds=bounds._ROUNDS,
    poor_gain=_damping.POOR_GAIN,
    good_gain=_damping.GOOD_GAIN,
    min_gain=trust_region._MIN_GAIN,
    linear_gain=trust_region._LINEAR_GAIN,
    throttled=step._THROTTLED,
    slack=trust_region._SLACK,
    boundary_rounds=trust_region._MOST_ROUNDS,
    grow=trust_region._GROW,
    shrink=trust_region._SHRINK,
    shrink_after_failure=trust_region._SHRINK_AFTER_FAILURE,
    relaxation=trust_region._RELAXATION,
    forecast_steps=convergence._FORECAST_STEPS,
    fast_rate=convergence._FAST_RATE,
    fair_part=convergence._FAIR_PART,
    lingering_steps=convergence._LINGERING_STEPS,
    backtrack=stationarity._BACKTRACK,
    collapse=divergence._COLLAPSE,
    unfelt=divergence._UNFELT,
    growth=divergence._GROWTH,
    window=divergence._WINDOW,
    window_growth=divergence._WINDOW_GROWTH,
    window_gain=divergence._WINDOW_GAIN,
    window_promise=divergence._WINDOW_PROMISE,
)
_STRATEGIES = {"auto": TrustRegion, "trust-region": TrustRegion, "cautious": CautiousTrustRegion}
RESPONSIVE = 0.02  # the seconds after which native code lets Python look for Ctrl-C
_NONE: Indices = np.empty(0, np.int64)
_WHOLE: Mask = np.ones(1, np.bool_)


def loop_for(
    problem: LmProblem, x: Floats, config: LmConfig, backend: Backend
) -> NativeLoop | None:
    """The native loop, if it can run this solve and the caller asked for no particular back end."""
    pattern = problem.pattern
    automatic = backend.automatic if isinstance(backend, PreparedBackend) else backend == "auto"
    if not (automatic and config.method in _STRATEGIES and config.scaling == "auto"):
        return None
    if x.dtype != np.float64 or not 0 < pattern.size <= MOST_UNKNOWNS:
        return None
    if isinstance(backend, str) and not chooses_own(pattern):
        return None
    return native_loop() if pattern.block_count == 1 or partition_of(problem).count == 1 else None


def options_for(problem: LmProblem, config: LmConfig, method: str, is_flat: bool) -> Options:
    precision = config.rel_precision
    return Options(
        config.abs_precision,
        convergence._FINE_PRECISION if precision == "auto" else precision,
        config.cost_threshold,
        config.gtol,
        config.mtol,
        config.min_iters,
        config.patience,
        config.forecast,
        config.check_rank,
        is_flat,
        method == "cautious",
        _STRATEGIES[method].first_radius,
        convergence._COARSE_PRECISION if precision == "auto" else 0.0,
        precision_of(problem, EPS) if isinstance(problem, JacobianProblem) else 0.0,
    )


def _keeps_defaults(problem: LmProblem, *methods: str) -> bool:
    return all(
        getattr(getattr(problem, name), "__func__", None) is vars(LmProblem)[name]
        for name in methods
    )


class NativeLedger(Ledger):
    """The outcome of one native descent."""

    def __init__(self, progress: Progress, size: int) -> None:
        self.progress, self._size = progress, size
        self.ending = Status.STOPPED

    def overall(self) -> Status:
        return self.ending

    def by_part(self) -> None:
        return None

    @cached_property
    def runaways(self) -> Mask:  # type: ignore[override]
        return np.frombuffer(self.progress.runaways, np.bool_, self._size)

    def suspects(self) -> tuple[Indices, Indices]:
        """The unknowns that ran off, and the others that have no influence."""
        if not (self.progress.runaway_count or self.progress.untouched_count):
            return _NONE, _NONE
        untouched = np.frombuffer(self.progress.untouched, np.bool_, self._size)
        return self.runaways.nonzero()[0], untouched.nonzero()[0]


class NativeSearch(Search):
    """It builds a `System` only for what is rare: a jump to cross, or loose unknowns to name.

    Unless it is `watched`, it yields no records, and takes many iterations in one call.
    """

    ledger: NativeLedger

    def __init__(
        self,
        loop: NativeLoop,
        problem: LmProblem,
        x: Floats,
        config: LmConfig,
        started: float,
        watched: bool,
        make_system: Callable[[], System],
    ) -> None:
        self._open(problem, x, config, started)
        self._loop, self._make_system = loop, make_system
        self._watched, self._is_moved = watched or config.verbose, self.x is not x
        self._kernels = problem.kernels() if isinstance(problem, CompiledProblem) else None
        self._accepts_late = self._kernels is not None or _keeps_defaults(problem, "accept")
        self._host = ProblemHost(problem)
        self._descents: list[Progress] = []

    @cached_property
    def system(self) -> System:  # type: ignore[override]
        return self._make_system()

    def linearized_system(self) -> System:
        """The system at the best point, factored in the way that its descent had come to."""
        self.system.linearize(self.x)
        if self.ledger.progress.is_orthogonal:
            self.system.use_orthogonal_solver()
        return self.system

    @property
    def seconds(self) -> dict[str, float]:
        linearize = cost = factor = solve = 0.0
        for progress in self._descents:
            linearize += progress.linearize_seconds
            cost += progress.cost_seconds
            factor += progress.factor_seconds
            solve += progress.solve_seconds
        return {"linearize": linearize, "cost": cost, "factor": factor, "solve": solve}

    def __iter__(self) -> Iterator[Iteration]:
        strategy = _STRATEGIES[self.config.method]
        yield from self._descend_from(self.x, strategy)
        if self.config.detours and not self.ledger.ending.converged:
            yield from self._detours(strategy, _WHOLE)

    def _detour(self, x: Floats, parts: Mask, strategy: type[Strategy]) -> Iterator[Iteration]:
        if self._interruption() is None:
            self.has_detoured = True
            yield from self._descend_from(x, strategy)

    def _descend_from(self, x: Floats, strategy: type[Strategy]) -> Iterator[Iteration]:
        problem, pattern = self.problem, self.problem.pattern
        method = "cautious" if strategy is CautiousTrustRegion else "trust-region"
        is_flat = self._kernels is None and _keeps_defaults(problem, "retract", "magnitudes")
        options = options_for(problem, self.config, method, is_flat)
        descent = self._loop(x, pattern.offsets, RULES, options, self._kernels, self._host)
        progress = descent.progress
        ledger = NativeLedger(progress, pattern.size)
        if not self._descents:
            self.ledger = ledger
        self._descents.append(progress)
        status = None
        while status is None:
            started, iterations, accepted = perf_counter(), self.iterations, self.accepted_steps
            before = None if ledger is self.ledger else self.cost
            status = self._advance(descent, ledger)
            if self._watched and self.iterations > iterations:
                yield self._record(progress, self.accepted_steps > accepted, before, started)
        ledger.ending = status

    def _advance(self, descent: NativeDescent, ledger: NativeLedger) -> Status | None:
        """One call of the native loop. Whatever interrupts it, its accepted steps are kept."""
        progress, interruption = descent.progress, self._interruption()
        iterations, accepted = progress.iterations, progress.accepted_steps
        unattended = self._accepts_late and not self._watched and ledger is self.ledger
        count = 0 if interruption else self.config.max_iters - self.iterations if unattended else 1
        seconds = min(self._deadline - perf_counter(), RESPONSIVE)
        try:
            if self._kernels is None:
                with np.errstate(all="ignore"):
                    status = descent.run(count, seconds)
            else:
                status = descent.run(count, seconds)
        finally:
            self.iterations += progress.iterations - iterations
            self._adopt(descent, ledger, progress.accepted_steps - accepted)
        return interruption if status is Status.STOPPED else status

    def _adopt(self, descent: NativeDescent, ledger: NativeLedger, accepted: int) -> None:
        """A detour's steps count as rejected until they beat the best cost."""
        progress = descent.progress
        if ledger is self.ledger or (accepted and progress.cost < self.cost):
            self.ledger, self.cost = ledger, progress.cost
            self.start_cost = self._descents[0].start_cost
            self.accepted_steps += accepted
            if accepted or (self._is_moved and isfinite(self.cost)):
                self.x, self._is_moved = descent.x.copy(), False
                self.problem.accept(self.x)

    def _record(
        self, progress: Progress, accepted: bool, before: float | None, started: float
    ) -> Iteration:
        vector = np.frombuffer(progress.step, np.float64, self.problem.pattern.size)
        record = Iteration(
            iteration=self.iterations,
            retry=progress.retry,
            accepted=accepted,
            cost_before=progress.cost_before if before is None else before,
            cost_after=progress.trial_cost,
            lam=progress.lam,
            gain_ratio=progress.gain_ratio,
            gradient_norm=progress.gradient_norm,
            step=vector.copy() if progress.has_step else None,
            x=self.x,
            seconds=perf_counter() - started,
        )
        if self.config.verbose:
            with np.errstate(all="ignore"):
                described = self.system if progress.has_step else self.linearized_system()
            print(trace_line(record, described, progress.lam), file=sys.stderr)
        return record
