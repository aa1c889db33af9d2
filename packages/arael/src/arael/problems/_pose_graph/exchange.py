"""The second stage of the search for false closures: each is judged by its influence."""

import numpy as np

from arael_lm.arrays import Doubles, Indices, Mask

from .influence import influences
from .limits import DRIFT_MARGIN, Limits
from .search import LONG_TRIAL, ROUNDS, TRIAL, Search

_FEW = 0.03  # the share of the edges that is tried at once, without asking for their influence
_SOME = 0.1  # the same, where the errors have a heavy tail
_PROMISING = 5  # an influence or a rise of up to this many limits may be due to nonlinearity
_FAR = 100  # times the limit; from so far off, a chordal start may close a loop sooner
_TRIALS = 40  # the most solves that one round spends on closures that may come back
_BUDGET = 0.75  # the share of `max_iters` after which no trial begins
_UNFINISHED = "some rejected closures were not tried, for want of iterations; raise their limit"


def exchange(search: Search, limits: Limits, confirmed: Mask, unchecked: bool) -> None:
    """Add and take away closures, for as long as that lowers the truncated cost.

    `unchecked` says that some kept closures may be false although no residual shows it.
    """
    if (fitting := ~search.kept & (search.errors <= limits.drift)).any():
        search.keep(search.kept | fitting, **TRIAL)  # none can cost more than its chi-square
    if np.count_nonzero(~search.kept) <= _FEW * len(search.kept):
        _try_adding(search, np.flatnonzero(~search.kept), limits, lenient=True)
    if not (search.result.converged and search.network.determined):
        search.keep(search.kept)
    settled = search.trusted.copy()  # whose place a solve has decided
    for _ in range(ROUNDS if unchecked or not search.kept.all() else 0):
        if not _may_go_on(search):
            return
        before, excess = search.kept, _excess(search, limits, confirmed)
        if (suspects := search.kept & ~settled & (excess > 1)).any():
            search.keep(search.kept & ~suspects, restart=True)
            excess = _excess(search, limits, confirmed)
        hopeful = np.flatnonzero(~search.kept & ~settled & (excess < _PROMISING))
        hopeful = hopeful[np.argsort(excess[hopeful])]
        together = int(np.count_nonzero(excess[hopeful] <= 1))
        settled[_add_what_fits(search, hopeful, together, limits)] = True
        if np.array_equal(before, search.kept):
            return


def keep_all(search: Search, tail: float) -> bool:
    """Take every closure, if none is then beyond `tail` and the stated noise explains all."""
    if np.count_nonzero(search.errors > tail) > _SOME * len(search.kept):
        return False
    before = search.state()
    search.keep(np.ones_like(search.kept), restart=True, max_iters=LONG_TRIAL["max_iters"])
    if search.errors.max() <= tail and search.result.end_cost <= search.freedom():
        if not search.result.converged:
            search.keep(search.kept)
        return True
    search.restore(before)
    return False


def _may_go_on(search: Search) -> bool:
    """Trials leave the rest of the iterations for the solves that must converge."""
    passes = search.passes
    if passes.interrupted:
        return False
    is_spent = passes.iterations > _BUDGET * passes.config.max_iters
    if is_spent and _UNFINISHED not in search.network.warnings:
        search.network.warnings.append(_UNFINISHED)
    return not is_spent


def _excess(search: Search, limits: Limits, confirmed: Mask) -> Doubles:
    """The influence of each edge, as a multiple of what it is allowed."""
    influence, own = influences(search.whole, search.kept, search.passes)
    return np.asarray(influence / np.where(confirmed, limits.noise, limits.allowed(influence, own)))


def _add_what_fits(search: Search, rows: Indices, together: int, limits: Limits) -> list[int]:
    """Try the first so many together, in halves if need be; return those tried alone."""
    groups = [group for group in (rows[:together], *rows[together:, None]) if len(group)]
    alone: list[int] = []
    for _ in range(_TRIALS):
        if not groups or not _may_go_on(search):
            break
        group = groups.pop(0)
        if len(group) == 1:
            alone.append(group[0])
        if not _try_adding(search, group, limits) and len(group) > 1:
            groups[:0] = np.array_split(group, 2)
    return alone


def _try_adding(search: Search, rows: Indices, limits: Limits, lenient: bool = False) -> bool:
    """Keep `rows` if together they raise the minimum by no more than true closures would.

    `lenient` lets each of several be as noisy as the limit allows, and bend the map as much.
    """
    if not len(rows):
        return True
    before = search.state()
    kept = search.kept.copy()
    kept[rows] = True
    variance = search.result.end_cost / max(search.freedom(), 1)
    usual = DRIFT_MARGIN * search.network.roots["edges"].shape[1] * variance * (len(rows) - 1)
    base = search.result.end_cost + usual
    search.keep(kept, restart=search.errors[rows].max() > _FAR * limits.noise, **TRIAL)
    if not search.result.converged and search.result.end_cost < base + _PROMISING * limits.noise:
        search.keep(kept, **LONG_TRIAL)  # a long loop closes slowly
    rise = search.result.end_cost - base
    own = search.errors[rows]
    if lenient and len(rows) > 1 and own.max() <= limits.noise:
        rise -= DRIFT_MARGIN * own.sum()
    if rise < limits.allowed(rise, own.max()):
        if not (search.result.converged and search.network.determined):
            search.keep(kept)
        return True
    search.restore(before)
    return False
