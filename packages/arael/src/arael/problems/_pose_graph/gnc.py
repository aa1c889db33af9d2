"""Rejecting false loop closures.

The goal is the truncated cost, in which a closure adds `min(chi2, limit)`. The search has two
stages. The closures that are likely to be true are sorted by graduated non-convexity, through
losses that go from nearly convex to the truncated one, each minimised by reweighting (Yang,
Antonante, Tzoumas and Carlone, "Graduated Non-Convexity for Robust Spatial Perception", 2020). Then
any closure is added, or taken away, if that changes the minimum by less, or more, than the limit.
Most false closures thus never enter a factorisation, which they would fill.
"""

import math
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import arael as ar
from arael.problems._passes import Passes
from arael_lm.arrays import Doubles, Indices, Mask

from .evidence import CLUSTER, Evidence, weigh_evidence
from .influence import influences
from .models import GraphModel, Values, cost_at, fill, set_values, values_of
from .network import Network
from .starts import estimate

_CHI_SQUARES = {3: 21.11, 6: 27.86, 7: 29.88}  # by degrees: 1 true edge in 10,000 exceeds them
_GROWTH = 2.0  # of the non-convexity, per pass
_SHARP = 8.0  # the non-convexity at which weights are rounded to 0 or 1
_ROUNDS = 5  # the most times that the limit is revised, or the kept edges are
_LEAST_FREEDOM = 30  # the fewest degrees of freedom from which the noise is estimated
_LEAST_VARIANCE = 1e-6  # as a share of the stated one; less is taken for rounding
_NOISE_MARGIN, _DRIFT_MARGIN = 10, 2  # times the limit that normal errors would call for
_FEW = 0.03  # the share of the edges that is tried at once, without asking for their influence
_SOME = 0.1  # the same, where the errors have a heavy tail
_PROMISING = 5  # an influence or a rise of up to this many limits may be due to nonlinearity
_FAR = 100  # times the limit; from so far off, a chordal start may close a loop sooner
_TAIL_SAMPLE = 200  # the fewest closures from which the tail of their errors is judged
_TRIALS = 40  # the most solves that one round spends on closures that may come back
_GLANCE: dict[str, Any] = {"max_iters": 2, "check_rank": False, "rel_precision": 1e-3}
_TRIAL: dict[str, Any] = {"max_iters": 4, "check_rank": False}
_LONG_TRIAL: dict[str, Any] = {"max_iters": 12, "check_rank": False}


@dataclass(frozen=True)
class Gnc:
    """Reject false loop closures: a `loss` for `solve_pose_graph`.

    Attributes:
        scale: The norm of the weighted residual beyond which a closure is false. By default it
            follows from the information matrices and from how well the kept edges agree.
        trusted: The edges that are never rejected, as rows of `graph.edges` or as one flag for
            each. "auto" takes those that the graph shows to be odometry.
    """

    scale: float | None = None
    trusted: ArrayLike | Literal["auto"] = field(default="auto", hash=False)

    def __post_init__(self) -> None:
        scale = self.scale
        if not (scale is None or (isinstance(scale, Real) and 1e-100 < scale < 1e100)):
            raise ar.ModelError(f"Gnc: scale must be None or from 1e-100 to 1e100, got {scale!r}")
        if not (isinstance(self.trusted, str) and self.trusted == "auto"):
            rows = np.asarray(self.trusted)
            if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "biu"):
                raise ar.ModelError(
                    f'Gnc: trusted must be "auto", rows of the edges or flags, got {self.trusted!r}'
                )
            object.__setattr__(self, "trusted", tuple(rows.tolist()))


def reject_false_closures(
    model: GraphModel, network: Network, passes: Passes, own: Values, loss: Gnc, init: str
) -> tuple[str, ar.LmResult, Indices]:
    """Leave the model at the minimum of the kept edges; return the start, result and the rest."""
    nominal = _CHI_SQUARES[network.roots["edges"].shape[1]]
    limit = nominal if loss.scale is None else loss.scale**2
    evidence = weigh_evidence(network, limit)
    trusted = _trusted(loss, evidence)
    search = _Search(model, network, passes, trusted, restart=init != "file")
    doubted = _without_evidence(network, evidence, trusted)
    candidates = evidence.likely | trusted | doubted
    name = search.begin(own, init, candidates, evidence.chain | trusted, limit)
    search.graduate(candidates, limit)
    limits, unchecked = _Limits(limit, limit), bool(doubted.any())
    if loss.scale is None:
        if (tail := search.tail()) > nominal and search.keep_all(tail):
            limits, unchecked = _Limits(tail, tail), True
        else:
            limits = _calibrate(search, candidates, nominal)
    search.exchange(limits, evidence.confirmed, unchecked)
    if (lost := np.count_nonzero(evidence.confirmed & ~search.kept)) >= CLUSTER:
        network.warnings.append(
            f"{lost} of the rejected closures agree with their neighbours: either a place was "
            "mistaken for another, or an edge that was trusted as odometry is false"
        )
    variance = search.result.end_cost / max(search.freedom(), _LEAST_FREEDOM)
    if variance > _DRIFT_MARGIN and not passes.interrupted:
        network.warnings.append(
            f"the kept edges disagree {variance:.3g} times as much as their information allows: "
            "either it is overstated, or an edge that was kept or trusted as odometry is false"
        )
    search.move(search.values)
    result = replace(search.result, status=passes.interrupted or search.result.status)
    return name, result, np.flatnonzero(~search.kept)


def _trusted(loss: Gnc, evidence: Evidence) -> Mask:
    if isinstance(loss.trusted, str):
        return evidence.odometry
    given, count = np.asarray(loss.trusted), len(evidence.odometry)
    if given.dtype == bool and len(given) == count:
        return given
    if given.dtype == bool or ((given < 0) | (given >= count)).any():
        raise ar.ModelError(
            f"Gnc: the graph has {count} edges, so trusted must hold that many flags, "
            f"or rows from 0 to {count - 1}"
        )
    return np.isin(np.arange(count), given)


def _without_evidence(network: Network, evidence: Evidence, trusted: Mask) -> Mask:
    """The other edges that the first stage must sort: all, if no closure is confirmed.

    Otherwise they are those that join its parts, with a preference for doubtful odometry.
    """
    likely, rows = evidence.likely | trusted, network.graph.edges.rows
    if not evidence.confirmed.any():
        return ~likely
    joining = np.zeros_like(likely)
    for eligible in evidence.adjacent, True:
        leaders = network.leaders(rows[likely | joining])
        joining |= eligible & (leaders[rows[:, 0]] != leaders[rows[:, 1]])
    return joining


class _Limits(NamedTuple):
    """By how much a true closure may raise the minimum.

    Its own noise may have heavy tails. The drift that it closes is a sum of many errors, and so
    close to normal: a closure that bends the map is held to the tighter limit.
    """

    noise: float
    drift: float

    def allowed(self, rise: Any, own: Any) -> Any:
        """For a `rise` of which the closure's `own` chi-square is a part."""
        share = np.clip(own / np.maximum(rise, _LEAST_VARIANCE * self.drift), 0, 1)
        return self.drift + share * (self.noise - self.drift)


def _calibrate(search: "_Search", candidates: Mask, nominal: float) -> _Limits:
    """Search again at the noise level that the kept edges show; return the limits that suit it.

    Where the noise is overstated, the map bends to a false closure at little cost. A tight limit
    lets it spring back.
    """
    limit, variance, size = nominal, 1.0, search.network.roots["edges"].shape[1]
    for _ in range(_ROUNDS):
        dropped = np.count_nonzero(~search.kept) * size
        if search.freedom() >= _LEAST_FREEDOM:
            found = max(search.result.end_cost / search.freedom(), _LEAST_VARIANCE)
        else:  # too little is kept to tell; if much is out, the limit must be too tight
            found = 10 * variance if dropped > 3 * _LEAST_FREEDOM else variance
        if 0.5 < found / variance < 1.5 or search.passes.interrupted:
            break
        variance = found
        lenient = max(_NOISE_MARGIN * nominal * variance, search.tail())
        limit = max(nominal * variance, min(nominal, lenient))
        if variance > 1:  # at the stated noise, only the luckiest cycles closed
            candidates = candidates | weigh_evidence(search.network, limit).likely
        search.graduate(candidates, limit)
    return _Limits(limit, min(limit, _DRIFT_MARGIN * nominal * variance))


class _State(NamedTuple):
    values: Values
    kept: Mask
    result: ar.LmResult


class _Search:
    """The current values, the chi-square of each edge at those, and the edges that are kept."""

    values: Values
    errors: Doubles
    result: ar.LmResult  # of the pass that led to the values

    def __init__(
        self, model: GraphModel, network: Network, passes: Passes, trusted: Mask, restart: bool
    ) -> None:
        self.network, self.passes, self.trusted = network, passes, trusted
        self._whole, self._restart = model, restart
        self.kept = trusted
        self._is_solved = False  # whether the values are the minimum of the kept edges

    def begin(self, own: Values, init: str, candidates: Mask, chain: Mask, limit: float) -> str:
        """Move to the start at which the candidates have the lowest truncated cost; name it."""
        starts = {}
        if init != "chordal" and not self.network.graph.missing.all():
            starts["file"] = own
        if init != "file" or not starts:
            starts["chordal"] = self._estimate(candidates, own)
        costs = {name: self._truncated_cost(starts[name], candidates, limit) for name in starts}
        # One false closure is enough to spoil the chordal estimate.
        if init == "auto" and chain.any() and self.errors[candidates].max() > limit:
            starts["odometry"] = self._estimate(chain, own)
            costs["odometry"] = self._truncated_cost(starts["odometry"], candidates, limit)
        name = min(costs, key=costs.__getitem__)
        if starts[name] is not self.values:
            self.move(starts[name])
        # A start that is merely rough must not be taken for one with false closures.
        self._keep(candidates, **_TRIAL)
        self._is_solved = self.result.converged and self.network.determined
        errors = np.where(self.trusted, self.errors, np.minimum(self.errors, limit))
        if errors[candidates].sum() > costs[name] * (1 + _LEAST_VARIANCE):
            self.move(starts[name])
            self._is_solved = False
        return name

    def move(self, values: Values) -> None:
        set_values(self._whole, values)
        self.values, self.errors = values, self._whole.calc_residuals("edges").costs

    def freedom(self) -> int:
        dropped = np.count_nonzero(~self.kept) * self.network.roots["edges"].shape[1]
        return int(self.network.residual_count - dropped - self.result.parameters)

    def graduate(self, candidates: Mask, limit: float) -> None:
        """At non-convexity mu, closures pull as far as a chi-square of `limit (1 + 1 / mu)`."""
        reach = 2 * self.errors[candidates & ~self.trusted].max(initial=0)
        mu = max(limit / (reach - limit), 1e-12) if reach > 2 * limit else _SHARP
        while mu < _SHARP and not self.passes.interrupted:
            pulls = np.sqrt(limit * mu * (mu + 1) / np.maximum(self.errors, 1e-30 * limit)) - mu
            weights = np.asarray(np.where(self.trusted, 1, pulls.clip(0, 1)) * candidates, float)
            self._minimise(weights, restart=True, **_GLANCE)
            self._is_solved = False
            if np.isin(weights, (0, 1)).all() or (self.errors[candidates] <= limit).all():
                break
            mu *= _GROWTH
        self._settle(candidates, limit)

    def exchange(self, limits: _Limits, confirmed: Mask, unchecked: bool) -> None:
        """Add and take away closures, for as long as that lowers the truncated cost.

        `unchecked` says that some kept closures may be false although no residual shows it.
        """
        if (fitting := ~self.kept & (self.errors <= limits.drift)).any():
            self._keep(self.kept | fitting, **_TRIAL)  # none can cost more than its chi-square
        if np.count_nonzero(~self.kept) <= _FEW * len(self.kept):
            self._try_adding(np.flatnonzero(~self.kept), limits, lenient=True)
        if not (self.result.converged and self.network.determined):
            self._keep(self.kept)
        settled = self.trusted.copy()  # whose place a solve has decided
        for _ in range(_ROUNDS if unchecked or not self.kept.all() else 0):
            if self.passes.interrupted:
                return
            before, excess = self.kept, self._excess(limits, confirmed)
            if (suspects := self.kept & ~settled & (excess > 1)).any():
                self._keep(self.kept & ~suspects, restart=True)
                excess = self._excess(limits, confirmed)
            hopeful = np.flatnonzero(~self.kept & ~settled & (excess < _PROMISING))
            hopeful = hopeful[np.argsort(excess[hopeful])]
            together = np.count_nonzero(excess[hopeful] <= 1)
            settled[self._add_what_fits(hopeful, together, limits)] = True
            if np.array_equal(before, self.kept):
                return

    def tail(self) -> float:
        """The chi-square that a closure would exceed in one of ten graphs like the kept one.

        The errors' 90th and 99th percentiles are continued as a power law.
        """
        errors = np.sort(self.errors[self.kept & ~self.trusted])
        if len(errors) < _TAIL_SAMPLE or not errors[len(errors) * 9 // 10]:
            return 0.0
        tenth, hundredth = errors[len(errors) * 9 // 10], errors[len(errors) * 99 // 100]
        return float(hundredth * (hundredth / tenth) ** math.log10(len(errors) / 10))

    def keep_all(self, tail: float) -> bool:
        """Take every closure, if none is then beyond `tail` and the stated noise explains all."""
        if np.count_nonzero(self.errors > tail) > _SOME * len(self.kept):
            return False
        before = _State(self.values, self.kept, self.result)
        self._keep(np.ones_like(self.kept), restart=True, max_iters=_LONG_TRIAL["max_iters"])
        if self.errors.max() <= tail and self.result.end_cost <= self.freedom():
            if not self.result.converged:
                self._keep(self.kept)
            return True
        self._restore(before)
        return False

    def _excess(self, limits: _Limits, confirmed: Mask) -> Doubles:
        """The influence of each edge, as a multiple of what it is allowed."""
        influence, own = influences(self._whole, self.kept, self.passes)
        return np.asarray(
            influence / np.where(confirmed, limits.noise, limits.allowed(influence, own))
        )

    def _add_what_fits(self, rows: Indices, together: int, limits: _Limits) -> list[int]:
        """Try the first so many together, in halves if need be; return those tried alone."""
        groups = [group for group in (rows[:together], *rows[together:, None]) if len(group)]
        alone: list[int] = []
        for _ in range(_TRIALS):
            if not groups or self.passes.interrupted:
                break
            group = groups.pop(0)
            if len(group) == 1:
                alone.append(group[0])
            if not self._try_adding(group, limits) and len(group) > 1:
                groups[:0] = np.array_split(group, 2)
        return alone

    def _try_adding(self, rows: Indices, limits: _Limits, lenient: bool = False) -> bool:
        """Keep `rows` if together they raise the minimum by no more than true closures would.

        `lenient` lets each of several be as noisy as the limit allows, and bend the map as much.
        """
        if not len(rows):
            return True
        before = _State(self.values, self.kept, self.result)
        kept = self.kept.copy()
        kept[rows] = True
        variance = self.result.end_cost / max(self.freedom(), 1)
        usual = _DRIFT_MARGIN * self.network.roots["edges"].shape[1] * variance * (len(rows) - 1)
        base = self.result.end_cost + usual
        self._keep(kept, restart=self.errors[rows].max() > _FAR * limits.noise, **_TRIAL)
        if not self.result.converged and self.result.end_cost < base + _PROMISING * limits.noise:
            self._keep(kept, **_LONG_TRIAL)  # a long loop closes slowly
        rise = self.result.end_cost - base
        own = self.errors[rows]
        if lenient and len(rows) > 1 and own.max() <= limits.noise:
            rise -= _DRIFT_MARGIN * own.sum()
        if rise < limits.allowed(rise, own.max()):
            if not (self.result.converged and self.network.determined):
                self._keep(kept)
            return True
        self._restore(before)
        return False

    def _restore(self, state: _State) -> None:
        self.kept, self.result = state.kept, state.result
        self.move(state.values)

    def _settle(self, candidates: Mask, limit: float) -> None:
        """Solve with the candidates that are within the limit, until that set stays the same."""
        for _ in range(_ROUNDS):
            within = self.trusted | (candidates & (self.errors <= limit))
            if self._is_solved and (self.passes.interrupted or np.array_equal(within, self.kept)):
                return
            self._keep(within)

    def _truncated_cost(self, values: Values, edges: Mask, limit: float) -> float:
        self.move(values)
        errors = np.where(self.trusted, self.errors, np.minimum(self.errors, limit))
        return float(errors[edges].sum())

    def _estimate(self, edges: Mask, given: Values) -> Values:
        network = self.network.reweighted(edges.astype(np.float64))
        return estimate(network, given, network.held, self.passes)

    def _keep(self, kept: Mask, restart: bool = False, **overrides: Any) -> None:
        self.kept, self._is_solved = kept, True
        self._minimise(kept.astype(np.float64), restart, **overrides)

    def _minimise(self, weights: Doubles, restart: bool, **overrides: Any) -> None:
        """With `restart`, begin at the chordal estimate of the weights if that is cheaper."""
        # Edges without weight leave the model: false ones would fill the factor for nothing.
        network, passes = self.network.reweighted(weights), self.passes
        model = passes.new(type(self._whole))
        fill(model, network)
        start = self.values
        if restart and self._restart and not passes.interrupted:
            passes.compile(model)
            starts = start, estimate(network, start, network.held, passes)
            start = min(starts, key=lambda values: cost_at(model, values))
        set_values(model, start)
        self.result = passes.run(model, **overrides)
        self.move(values_of(model, network.graph))
