"""Rejecting false loop closures.

The goal is the truncated cost, in which a closure adds `min(chi2, limit)`. The search has two
stages. The closures that are likely to be true are sorted by graduated non-convexity. Then any
closure is added, or taken away, if that changes the minimum by less, or more, than the limit.
Most false closures thus never enter a factorisation, which they would fill.
"""

from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

import arael as ar
from arael.problems._passes import Passes
from arael_lm.arrays import Indices, Mask

from .evidence import CLUSTER, Evidence, weigh_evidence
from .exchange import exchange, keep_all
from .limits import CHI_SQUARES, DRIFT_MARGIN, LEAST_FREEDOM, Limits, calibrate, tail
from .models import GraphModel, Values, set_values
from .network import Network
from .search import Search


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
    nominal = CHI_SQUARES[network.roots["edges"].shape[1]]
    limit = nominal if loss.scale is None else loss.scale**2
    evidence = weigh_evidence(network, limit)
    trusted = _trusted(loss, evidence)
    search = Search(model, network, passes, trusted, restart=init != "file")
    doubted = _without_evidence(network, evidence, trusted)
    candidates = evidence.likely | trusted | doubted
    name = search.begin(own, init, candidates, evidence.chain | trusted, limit)
    candidates = search.kept
    search.graduate(candidates, limit)
    limits, unchecked = Limits(limit, limit), bool(doubted.any())
    if loss.scale is None:
        if (far := tail(search)) > nominal and keep_all(search, far):
            limits, unchecked = Limits(far, far), True
        else:
            limits = calibrate(search, candidates, nominal)
    exchange(search, limits, evidence.confirmed, unchecked)
    if (lost := np.count_nonzero(evidence.confirmed & ~search.kept)) >= CLUSTER:
        network.warnings.append(
            f"{lost} of the rejected closures agree with their neighbours: either a place was "
            "mistaken for another, or an edge that was trusted as odometry is false"
        )
    variance = search.result.end_cost / max(search.freedom(), LEAST_FREEDOM)
    if variance > DRIFT_MARGIN and not passes.interrupted:
        network.warnings.append(
            f"the kept edges disagree {variance:.3g} times as much as their information allows: "
            "either it is overstated, or an edge that was kept or trusted as odometry is false"
        )
    set_values(model, search.values)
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
