"""Rejecting false loop closures by graduated non-convexity.

The goal is the truncated cost, in which a closure adds `min(chi2, limit)`. It is approached through
losses that go from nearly convex to that one, each minimised by reweighting (Yang, Antonante,
Tzoumas and Carlone, "Graduated Non-Convexity for Robust Spatial Perception", 2020).
"""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

import arael as ar
from arael.problems._passes import Passes
from arael_lm.arrays import Doubles, Indices, Mask

from .models import GraphModel, Values, cost_at, fill, set_values, values_of
from .network import Network
from .starts import estimate, odometry_edges

_LIMITS = {2: 21.11, 3: 27.86}  # chi-squares of 3 and 6 degrees that 1 true edge in 10,000 exceeds
_GROWTH = 2.0  # of the non-convexity, per pass
_SHARP = 8.0  # the non-convexity at which weights are rounded to 0 or 1
_ROUNDS = 5  # the most times that the limit is revised, or the kept edges are
_SAMPLE = 30  # the fewest degrees of freedom from which the noise is estimated
_RETRIED = 24  # the most rejected closures that get a trial of their own
_PROMISING = 5  # a trial that raises the cost by less than this many limits is prolonged


@dataclass(frozen=True)
class Gnc:
    """Reject false loop closures: a `loss` for `solve_pose_graph`.

    `scale` is the norm of the weighted residual beyond which a closure is false. By default it
    follows from the information matrices and from how well the kept edges agree.
    """

    scale: float | None = None

    def __post_init__(self) -> None:
        scale = self.scale
        if not (scale is None or (isinstance(scale, Real) and 1e-100 < scale < 1e100)):
            raise ar.ModelError(f"Gnc: scale must be None or from 1e-100 to 1e100, got {scale!r}")


def reject_false_closures(
    model: GraphModel,
    network: Network,
    passes: Passes,
    starts: dict[str, Values],
    loss: Gnc,
    restart: bool,
) -> tuple[str, ar.LmResult, Indices]:
    """Leave the model at the minimum of the kept edges; return the start, result and other edges.

    With `restart`, a pass begins at the chordal estimate of its weights if that is cheaper.
    """
    search = _Search(model, network, passes, restart)
    limit = _LIMITS[network.graph.dimension] if loss.scale is None else loss.scale**2
    name = min(starts, key=lambda name: search.truncated_cost(starts[name], limit))
    search.move(starts[name])
    search.graduate(limit)
    if loss.scale is None:
        limit = _calibrate(search, limit)
    search.retry(limit)
    set_values(model, search.values)
    result = replace(search.result, status=passes.interrupted or search.result.status)
    return name, result, np.flatnonzero(~search.kept)


def _calibrate(search: "_Search", nominal: float) -> float:
    """Search again at the noise level that the kept edges show; return the limit that suits it.

    Where the noise is overstated, the map bends to a false closure at little cost. A tight limit
    lets it spring back; closures that then nearly fit without any bending are taken back.
    """
    network, variance = search.network, 1.0
    for _ in range(_ROUNDS):
        dropped = int(np.count_nonzero(~search.kept)) * network.roots["edges"].shape[1]
        freedom = network.residual_count - dropped - search.result.parameters
        if freedom >= _SAMPLE:
            found = max(search.result.end_cost / freedom, 1e-6)
        else:  # too little is kept to tell; if much is out, the limit must be too tight
            found = 10 * variance if dropped > 3 * _SAMPLE else variance
        if 0.5 < found / variance < 1.5 or search.passes.interrupted:
            break
        variance = found
        search.graduate(nominal * variance, 100 * nominal * variance)
    if variance >= 1:
        return nominal * variance
    for _ in range(2):  # what comes back may show the tail to be heavier still
        search.settle(min(nominal, max(10 * nominal * variance, 15 * search.tail())))
    return nominal * min(1, 2 * variance)


class _Search:
    """The current values, the chi-square of each edge at those, and the edges that are kept."""

    result: ar.LmResult  # of the pass that led to the values

    def __init__(self, model: GraphModel, network: Network, passes: Passes, restart: bool) -> None:
        self.network, self.passes, self._whole, self._restart = network, passes, model, restart
        self.trusted = odometry_edges(network)
        self.kept = np.ones_like(self.trusted)
        self.move(values_of(model))

    def move(self, values: Values) -> None:
        set_values(self._whole, values)
        self.values, self._errors = values, self._whole.calc_residuals("edges").costs

    def truncated_cost(self, values: Values, limit: float) -> float:
        self.move(values)
        return float(np.where(self.trusted, self._errors, np.minimum(self._errors, limit)).sum())

    def tail(self) -> float:
        """The chi-square that one kept closure in a hundred exceeds."""
        errors = np.sort(self._errors[self.kept & ~self.trusted])
        return float(errors[len(errors) * 99 // 100]) if len(errors) else 0.0

    def graduate(self, limit: float, least_reach: float = 0.0) -> None:
        """At non-convexity mu, closures pull as far as a chi-square of `limit (1 + 1 / mu)`."""
        reach = max(2 * self._errors[~self.trusted].max(initial=0), least_reach)
        mu = max(limit / (reach - limit), 1e-12) if reach > 2 * limit else _SHARP
        while mu < _SHARP and not self.passes.interrupted:
            weights = np.sqrt(limit * mu * (mu + 1) / np.maximum(self._errors, 1e-30 * limit)) - mu
            weights = np.where(self.trusted, 1, np.clip(weights, 0, 1))
            self._minimise(weights, max_iters=2, check_rank=False, rel_precision=1e-3)
            if np.isin(weights, (0, 1)).all():
                break
            mu *= _GROWTH
        self._keep(self._within(limit))
        self.settle(limit)

    def settle(self, limit: float) -> None:
        """Solve with the closures that are within the limit, until that set stays the same."""
        for _ in range(_ROUNDS):
            if self.passes.interrupted or np.array_equal(self._within(limit), self.kept):
                return
            self._keep(self._within(limit))

    def retry(self, limit: float) -> None:
        """If few closures are out, take back each that raises the minimum by less than the limit.

        After a long stretch of drift a true closure is far off, and yet cheap to close.
        """
        out = np.flatnonzero(~self.kept)
        for row in out[np.argsort(self._errors[out])] if len(out) <= _RETRIED else ():
            if self.passes.interrupted:
                return
            values, kept, result = self.values, self.kept, self.result
            self._keep(kept | (np.arange(len(kept)) == row), max_iters=4, check_rank=False)
            if limit <= self.result.end_cost - result.end_cost < _PROMISING * limit:
                self._keep(self.kept, max_iters=12, check_rank=False)  # a long loop closes slowly
            if self.result.end_cost < result.end_cost + limit:
                self._keep(self.kept)
            else:
                self.kept, self.result = kept, result
                self.move(values)

    def _within(self, limit: float) -> Mask:
        return self.trusted | (self._errors <= limit)

    def _keep(self, kept: Mask, **overrides: float) -> None:
        self.kept = kept
        self._minimise(kept.astype(np.float64), **overrides)

    def _minimise(self, weights: Doubles, **overrides: float) -> None:
        # Edges without weight leave the model: false ones would fill the factor for nothing.
        network, passes = self.network.reweighted(weights), self.passes
        model = passes.new(type(self._whole))
        fill(model, network)
        passes.compile(model)
        candidates = [self.values]
        if self._restart and not passes.interrupted:
            candidates.append(estimate(network, self.values, network.held, passes))
        set_values(model, min(candidates, key=lambda values: cost_at(model, values)))
        self.result = passes.run(model, **overrides)
        self.move(values_of(model))
