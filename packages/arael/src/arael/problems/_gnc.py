"""Rejecting false loop closures by graduated non-convexity.

The goal is the truncated cost, in which a closure adds `min(chi2, limit)`. It is approached through
losses that go from nearly convex to that one, each minimised by reweighting (Yang, Antonante,
Tzoumas and Carlone, "Graduated Non-Convexity for Robust Spatial Perception", 2020).
"""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

import arael as ar

from ._graph_models import GraphModel, Values, cost_at, fill, set_values, values_of
from ._network import Floats, Mask, Network, Rows
from ._passes import Passes
from ._starts import estimate

_LIMITS = {2: 21.11, 3: 27.86}  # chi-squares of 3 and 6 degrees that 1 true edge in 10,000 exceeds
_GROWTH = 2.0  # of the non-convexity, per pass
_SHARP = 8.0  # the non-convexity at which weights are rounded to 0 or 1
_ROUNDS = 5  # the most times that the limit is revised, or the kept edges are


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
) -> tuple[str, ar.LmResult, Rows]:
    """Leave the model at the minimum of the kept edges; return the start, result and other edges.

    With `restart`, a pass begins at the chordal estimate of its weights if that is cheaper.
    """
    search = _Search(model, network, passes, restart)
    limit = _LIMITS[network.graph.dimension] if loss.scale is None else loss.scale**2
    if restart:
        # One false closure is enough to spoil the chordal estimate of all edges.
        odometry = network.reweighted(np.where(search.trusted, 1, 1e-10))
        starts = starts | {"odometry": estimate(odometry, search.values, network.held, passes)}
    name = min(starts, key=lambda name: search.truncated_cost(starts[name], limit))
    search.move(starts[name])
    result = search.graduate(limit)
    if loss.scale is None:
        result = _calibrate(search, result, limit)
    if passes.interrupted:
        result = replace(result, status=passes.interrupted)
    set_values(model, search.values)
    return name, result, np.flatnonzero(~search.kept)


def _calibrate(search: "_Search", result: ar.LmResult, nominal: float) -> ar.LmResult:
    """Repeat the search at the noise level that the kept edges show, which is rarely the stated one.

    Where the noise is overstated, the map bends to a false closure at little cost. A tight limit
    lets it spring back; closures that then fit without any bending are taken back.
    """
    variance = 1.0
    for _ in range(_ROUNDS):
        freedom = search.network.reweighted(search.kept * 1.0).residual_count - result.parameters
        if freedom < 30 or search.passes.interrupted:
            break
        found = max(result.end_cost / freedom, 1e-6)
        if 0.5 < found / variance < 1.5:
            break
        variance = found
        result = search.graduate(nominal * variance, 100 * nominal * variance)
    if variance < 1:
        result = search.settle(nominal * min(1, 100 * variance))
    return result


class _Search:
    """The current values, the chi-square of each edge at those, and the edges that are kept."""

    def __init__(self, model: GraphModel, network: Network, passes: Passes, restart: bool) -> None:
        self.network, self.passes, self._whole, self._restart = network, passes, model, restart
        self.trusted = _odometry(network)
        self.kept = np.ones_like(self.trusted)
        self._solved: ar.LmResult | None = None  # for `kept`, if `values` are still its outcome
        self.move(values_of(model))

    def move(self, values: Values) -> None:
        set_values(self._whole, values)
        self.values, self._errors = values, self._whole.calc_residuals("edges").costs

    def truncated_cost(self, values: Values, limit: float) -> float:
        self.move(values)
        return float(np.where(self.trusted, self._errors, np.minimum(self._errors, limit)).sum())

    def graduate(self, limit: float, least_reach: float = 0.0) -> ar.LmResult:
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
        return self.settle(limit)

    def settle(self, limit: float) -> ar.LmResult:
        """Solve with the closures that are within the limit, until that set stays the same."""
        result = self._solved
        for _ in range(_ROUNDS):
            kept = self.trusted | (self._errors <= limit)
            if result and (np.array_equal(kept, self.kept) or self.passes.interrupted):
                break
            self.kept = kept
            self._solved = result = self._minimise(kept * 1.0)
        return result or self._minimise(self.kept * 1.0)

    def _minimise(self, weights: Floats, **overrides: float) -> ar.LmResult:
        # Edges without weight leave the model: false ones would fill the factor for nothing.
        network, passes = self.network.reweighted(weights), self.passes
        model = passes.new(type(self._whole))
        fill(model, network)
        passes.compile(model)
        candidates = [self.values]
        if self._restart and not passes.interrupted:
            candidates.append(estimate(network, self.values, network.held, passes))
        set_values(model, min(candidates, key=lambda values: cost_at(model, values)))
        result = passes.run(model, **overrides)
        self._solved = None
        self.move(values_of(model))
        return result


def _odometry(network: Network) -> Mask:
    """Edges that alone join two poses next in order of id, if most poses have such an edge."""
    graph = network.graph
    ranks = np.argsort(np.argsort(graph.ids))[graph.edges.rows]
    earlier, adjacent = ranks.min(axis=1), np.abs(ranks[:, 0] - ranks[:, 1]) == 1
    counts = np.bincount(earlier[adjacent], minlength=len(graph.ids))
    chained = 2 * np.count_nonzero(counts) >= len(counts)
    return np.asarray(adjacent & (counts[earlier] == 1) & chained)
