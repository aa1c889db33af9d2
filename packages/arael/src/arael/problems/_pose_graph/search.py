"""The state of the search for false closures, and its first stage.

Graduated non-convexity goes through losses from a nearly convex one to the truncated one, and
minimises each by reweighting (Yang, Antonante, Tzoumas and Carlone, "Graduated Non-Convexity for
Robust Spatial Perception", 2020).
"""

from typing import Any, NamedTuple

import numpy as np

import arael as ar
from arael.problems._passes import Passes
from arael_lm.arrays import Doubles, Mask

from .models import GraphModel, Values, cost_at, fill, set_values, values_of
from .network import Network
from .starts import estimate

ROUNDS = 5  # the most times that a limit is revised, or the kept edges are
TRIAL: dict[str, Any] = {"max_iters": 4, "check_rank": False}
LONG_TRIAL: dict[str, Any] = {"max_iters": 12, "check_rank": False}
_GLANCE: dict[str, Any] = {"max_iters": 2, "check_rank": False, "rel_precision": 1e-3}
_BLUNT, _SHARP = 1e-12, 8.0  # the least non-convexity, and that at which weights become 0 or 1
_GROWTH = 2.0  # of the non-convexity, per pass
NOISE_MARGIN = 10  # for heavy tails: times the chi-square that normal errors would call for
_ROUNDING = 1e-6  # of a cost


class State(NamedTuple):
    values: Values
    kept: Mask
    result: ar.LmResult


class Search:
    """The current values, the chi-square of each edge at those, and the edges that are kept."""

    values: Values
    errors: Doubles
    result: ar.LmResult  # of the pass that led to the values

    def __init__(
        self, model: GraphModel, network: Network, passes: Passes, trusted: Mask, restart: bool
    ) -> None:
        self.network, self.passes, self.trusted = network, passes, trusted
        self.whole, self._restart = model, restart
        self.kept = trusted
        self._is_solved = False  # whether the values are the minimum of the kept edges

    def begin(self, own: Values, init: str, candidates: Mask, chain: Mask, limit: float) -> str:
        """Move to the start at which the candidates have the lowest truncated cost; name it.

        They are then `kept`, and so are all other edges if the candidates alone foretell them.
        """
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
        if name == "chordal" and self._foretells_the_rest(candidates, limit):
            candidates, costs[name] = np.ones_like(candidates), self._truncated(limit).sum()
        # A start that is merely rough must not be taken for one with false closures.
        self.keep(candidates, **TRIAL)
        self._is_solved = self.result.converged and self.network.determined
        if self._truncated(limit)[candidates].sum() > costs[name] * (1 + _ROUNDING):
            self.move(starts[name])
            self._is_solved = False
        return name

    def move(self, values: Values) -> None:
        set_values(self.whole, values)
        self.values = values
        self.errors = np.asarray(self.whole.calc_residuals("edges").costs, dtype=np.float64)

    def freedom(self) -> int:
        dropped = np.count_nonzero(~self.kept) * self.network.roots["edges"].shape[1]
        return int(self.network.residual_count - dropped - self.result.parameters)

    def graduate(self, candidates: Mask, limit: float) -> None:
        """At non-convexity mu, closures pull as far as a chi-square of `limit (1 + 1 / mu)`."""
        # Yang et al. begin where every closure still pulls: at twice the largest error.
        reach = 2 * self.errors[candidates & ~self.trusted].max(initial=0)
        mu = max(limit / (reach - limit), _BLUNT) if reach > 2 * limit else _SHARP
        while mu < _SHARP and not self.passes.interrupted:
            errors = np.maximum(self.errors, _BLUNT**2 * limit)
            pulls = np.sqrt(limit * mu * (mu + 1) / errors) - mu
            weights = np.asarray(np.where(self.trusted, 1, pulls.clip(0, 1)) * candidates, float)
            self._minimise(weights, restart=True, **_GLANCE)
            self._is_solved = False
            if np.isin(weights, (0, 1)).all() or (self.errors[candidates] <= limit).all():
                break
            mu *= _GROWTH
        self._settle(candidates, limit)

    def state(self) -> State:
        return State(self.values, self.kept, self.result)

    def restore(self, state: State) -> None:
        self.kept, self.result = state.kept, state.result
        self.move(state.values)

    def _settle(self, candidates: Mask, limit: float) -> None:
        """Solve with the candidates that are within the limit, until that set stays the same."""
        for _ in range(ROUNDS):
            within = self.trusted | (candidates & (self.errors <= limit))
            if self._is_solved and (self.passes.interrupted or np.array_equal(within, self.kept)):
                return
            self.keep(within)

    def _truncated_cost(self, values: Values, edges: Mask, limit: float) -> float:
        self.move(values)
        return float(self._truncated(limit)[edges].sum())

    def _truncated(self, limit: float) -> Doubles:
        return np.where(self.trusted, self.errors, np.minimum(self.errors, limit))

    def _foretells_the_rest(self, edges: Mask, limit: float) -> bool:
        """Whether an estimate from `edges` fits all others about as well as it fits those."""
        worst, worst_other = (self.errors[chosen].max(initial=0) for chosen in (edges, ~edges))
        return bool(worst_other <= min(limit, NOISE_MARGIN * worst))

    def _estimate(self, edges: Mask, given: Values) -> Values:
        network = self.network.reweighted(edges.astype(np.float64))
        plain = estimate(network, given, network.held, self.passes)
        if not network.has_sightings:
            return plain
        joint = estimate(network, given, network.held, self.passes, by_landmarks=True)
        model = self.passes.new(type(self.whole))
        fill(model, network)
        self.passes.compile(model)
        return min(plain, joint, key=lambda values: cost_at(model, values))

    def keep(self, kept: Mask, restart: bool = False, **overrides: Any) -> None:
        self.kept, self._is_solved = kept, True
        self._minimise(kept.astype(np.float64), restart, **overrides)

    def _minimise(self, weights: Doubles, restart: bool, **overrides: Any) -> None:
        """With `restart`, begin at the chordal estimate of the weights if that is cheaper."""
        network, model, passes = self.network, self.whole, self.passes
        if (weights != 1).any():
            # Edges without weight leave the model: false ones would fill the factor for nothing.
            network, model = network.reweighted(weights), passes.new(type(model))
            fill(model, network)
        start = self.values
        if restart and self._restart and not passes.interrupted:
            passes.compile(model)
            starts = start, estimate(network, start, network.held, passes)
            start = min(starts, key=lambda values: cost_at(model, values))
        set_values(model, start)
        self.result = passes.run(model, **overrides)
        self.move(values_of(model, network.graph))
