"""How far off a true closure may be. Files often misstate their noise, so the edges must tell."""

import math
from typing import Any, NamedTuple

import numpy as np

from arael_lm.arrays import Mask

from .evidence import weigh_evidence
from .search import NOISE_MARGIN, ROUNDS, Search

CHI_SQUARES = {3: 21.11, 6: 27.86, 7: 29.88}  # by degrees: 1 true edge in 10,000 exceeds them
DRIFT_MARGIN = 2  # times the limit that normal errors would call for
LEAST_FREEDOM = 30  # the fewest degrees of freedom from which the noise is estimated
_MUCH = 3 * LEAST_FREEDOM  # residuals
_WIDENING = 10  # of a variance that has proved too small
_SAME_NOISE = 0.5  # the relative change of the variance that calls for no new search
_LEAST_VARIANCE = 1e-6  # as a share of the stated one; less is taken for rounding
_TAIL_SAMPLE = 200  # the fewest closures from which the tail of their errors is judged


class Limits(NamedTuple):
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


def calibrate(search: Search, candidates: Mask, nominal: float) -> Limits:
    """Search again at the noise level that the kept edges show; return the limits that suit it.

    Where the noise is overstated, the map bends to a false closure at little cost. A tight limit
    lets it spring back.
    """
    limit, variance, size = nominal, 1.0, search.network.roots["edges"].shape[1]
    for _ in range(ROUNDS):
        dropped = np.count_nonzero(~search.kept) * size
        if search.freedom() >= LEAST_FREEDOM:
            found = max(search.result.end_cost / search.freedom(), _LEAST_VARIANCE)
        else:  # too little is kept to tell; if much is out, the limit must be too tight
            found = _WIDENING * variance if dropped > _MUCH else variance
        if abs(found / variance - 1) < _SAME_NOISE or search.passes.interrupted:
            break
        variance = found
        lenient = max(NOISE_MARGIN * nominal * variance, tail(search))
        limit = max(nominal * variance, min(nominal, lenient))
        if variance > 1:  # at the stated noise, only the luckiest cycles closed
            candidates = candidates | weigh_evidence(search.network, limit).likely
        search.graduate(candidates, limit)
    return Limits(limit, min(limit, DRIFT_MARGIN * nominal * variance))


def tail(search: Search) -> float:
    """The chi-square that a closure would exceed in one of ten graphs like the kept one.

    The errors' 90th and 99th percentiles are continued as a power law.
    """
    errors = np.sort(search.errors[search.kept & ~search.trusted])
    if len(errors) < _TAIL_SAMPLE or not errors[len(errors) * 9 // 10]:
        return 0.0
    tenth, hundredth = errors[len(errors) * 9 // 10], errors[len(errors) * 99 // 100]
    return float(hundredth * (hundredth / tenth) ** math.log10(len(errors) / 10))
