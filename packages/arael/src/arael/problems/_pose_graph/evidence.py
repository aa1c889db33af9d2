"""What a graph says about its edges before any solve: which are odometry, and which agree.

Two closures with neighbouring ends form a short cycle with the odometry between them. Drift has no
room to build up there, so the cycle closes if both are true (Olson, "Recognizing Places using
Spectrally Clustered Local Matches", 2009). False closures seldom come in such company.
"""

from typing import Any, NamedTuple

import numpy as np

from arael.io import PoseGraph
from arael.io._graph.data import IDENTITY
from arael_lm import components
from arael_lm.arrays import Doubles, Indices, Mask
from arael_sym import SE2, SE3, Sim3

from .network import Network

_GROUPS: dict[str, Any] = {"SE2": SE2, "SE3": SE3, "Sim3": Sim3}
_ID_JUMP = 100  # times the usual step between ids; more is taken for the start of another robot
_LONG_STEP = 3  # times the length that 95% of the steps stay below
_CHAIN_EXCESS = 1.5  # how much more often than the next but one a pose is joined to the next
_REACH = 10  # the most steps of odometry on either side of a short cycle
_PARTNERS = 2  # the later closures with which each is compared
_LOOK_AHEAD = 64  # the closures among which they are sought
_SPREAD = 20  # times the median misclosure, within which a cycle closes
_ROUNDING = 1e-6  # of the limit
CLUSTER = 3  # closures that agree; two do so by chance now and then


class Evidence(NamedTuple):
    """Flags by edge. Odometry is never rejected, and a likely edge is believed at first."""

    odometry: Mask
    likely: Mask
    chain: Mask  # the steps from each pose to the next
    adjacent: Mask  # those, and the ones that are in doubt
    confirmed: Mask  # the closures that agree with their neighbours


def odometry_edges(graph: PoseGraph) -> Mask:
    """Those that the graph marks, or else the lone edges of its chain."""
    ranks = _ranks(graph)
    return _odometry(graph, ranks, _chain(graph, ranks))


def weigh_evidence(network: Network, limit: float) -> Evidence:
    """`limit` is the chi-square per edge beyond which a cycle does not close."""
    graph = network.graph
    ranks = _ranks(graph)
    chain = _chain(graph, ranks)
    odometry = _odometry(graph, ranks, chain)
    ends, is_reversed = np.sort(ranks, axis=1), ranks[:, 0] > ranks[:, 1]
    adjacent = ends[:, 1] - ends[:, 0] == 1
    group, motions = _GROUPS[graph.space], graph.edges.measurements.copy()
    if is_reversed.any():
        motions[is_reversed] = group.inverse(motions[is_reversed])
    breaks = np.bincount(ends[chain, 1], minlength=len(graph.ids)) == 0
    a, b = _neighbours(ends, np.flatnonzero(~chain & ~odometry))
    if not len(a):
        return Evidence(
            odometry, odometry | chain, odometry | chain, adjacent, np.zeros_like(chain)
        )

    steps = np.full((len(graph.ids), motions.shape[1]), IDENTITY[graph.space], dtype=float)
    steps[ends[chain, 1]] = motions[chain]
    poses = _dead_reckoning(group, steps)
    arrivals = group.compose(poses[ends[:, 0]], motions)
    # Where b would put the far end of a, against where a itself puts it.
    back = group.compose(group.inverse(poses[ends[b, 1]]), poses[ends[a, 1]])
    gaps = group.log(group.compose(group.inverse(arrivals[a]), group.compose(arrivals[b], back)))
    if graph.space == "SE3" and not graph.expmap:
        gaps[:, 3:] /= 2  # the vector part of the quaternion
    errors = np.einsum("kij,kj->ki", network.roots["edges"][a], gaps)
    lengths = 2 + np.abs(ends[a] - ends[b]).sum(axis=1)
    misclosures = np.einsum("ki,ki->k", errors, errors) / lengths
    stretches = np.cumsum(breaks)[ends]
    is_cycle = (stretches[a] == stretches[b]).all(axis=1)
    closes = is_cycle & (misclosures <= limit)
    if closes.any():  # files often overstate their noise
        typical = np.sort(misclosures[closes])[np.count_nonzero(closes) // 2]
        closes &= misclosures <= max(_SPREAD * typical, _ROUNDING * limit)
    confirmed = _in_clusters(len(ends), a, b, closes)
    plausible = confirmed if is_cycle.all() else _in_clusters(len(ends), a, b, closes | ~is_cycle)
    if not graph.edges.odometry.any():
        # A step is in doubt if closures that are each confirmed disagree across it, and none agree.
        disputes = is_cycle & (misclosures > _SPREAD * limit) & confirmed[a] & confirmed[b]
        disputed, upheld = (_spanned(ends, a[k], b[k], len(steps)) for k in (disputes, closes))
        chain &= ~(disputed & ~upheld)[ends[:, 0]]
        odometry = odometry & chain
    return Evidence(odometry, odometry | chain | plausible, odometry | chain, adjacent, confirmed)


def _ranks(graph: PoseGraph) -> Indices:
    """The ends of each edge, as places in the order of the ids."""
    return np.argsort(np.argsort(graph.ids))[graph.edges.rows]


def _odometry(graph: PoseGraph, ranks: Indices, chain: Mask) -> Mask:
    if graph.edges.odometry.any():
        return graph.edges.odometry
    earlier = np.minimum(*ranks.T)
    return np.asarray(chain & (np.bincount(earlier[chain], minlength=len(graph.ids))[earlier] == 1))


def _chain(graph: PoseGraph, ranks: Indices) -> Mask:
    """The edges that are an ordinary step from one id to the next, if the graph is a trajectory."""
    earlier, spans = np.minimum(*ranks.T), np.abs(ranks[:, 0] - ranks[:, 1])
    chain = spans == 1
    next_ones, next_but_ones = (np.count_nonzero(np.bincount(earlier[spans == k])) for k in (1, 2))
    if 2 * next_ones < len(graph.ids) or next_ones < _CHAIN_EXCESS * next_but_ones:
        return np.asarray(chain & graph.edges.odometry)
    id_steps = np.diff(np.sort(graph.ids)).astype(np.uint64)[earlier]
    lengths = np.abs(graph.edges.measurements[:, : graph.dimension]).max(axis=1)
    usual_step = np.sort(id_steps[chain])[np.count_nonzero(chain) // 2]
    long_step = np.sort(lengths[chain])[(np.count_nonzero(chain) - 1) * 95 // 100]
    ordinary = (id_steps <= _ID_JUMP * float(usual_step)) & (lengths <= _LONG_STEP * long_step)
    return np.asarray(chain & (ordinary | graph.edges.odometry))


def _neighbours(ends: Indices, closures: Indices) -> tuple[Indices, Indices]:
    """Pairs of closures whose ends are a few steps apart."""
    order = closures[np.lexsort(ends[closures].T[::-1])]
    near, far = ends[order].T.copy()
    partners = np.zeros(len(order), np.int64)
    pairs = [np.empty((2, 0), np.int64)]
    for offset in range(1, min(_LOOK_AHEAD, len(order))):
        in_reach = (near[offset:] - near[:-offset] <= _REACH) & (partners[:-offset] < _PARTNERS)
        if not in_reach.any():
            break
        rows = np.flatnonzero(in_reach & (np.abs(far[offset:] - far[:-offset]) <= _REACH))
        partners[rows] += 1
        pairs.append(order[np.array([rows, rows + offset])])
    first, second = np.hstack(pairs)
    return first, second


def _in_clusters(count: int, a: Indices, b: Indices, agree: Mask) -> Mask:
    clusters = components(count, a[agree], b[agree])
    return np.asarray(np.bincount(clusters)[clusters] >= CLUSTER)


def _dead_reckoning(group: Any, steps: Doubles) -> Doubles:
    """The running products of `steps`: sums in the plane, and otherwise in log2(n) passes."""
    if group is SE2:
        headings = np.cumsum(steps[:, 2])
        moves = np.exp(1j * (headings - steps[:, 2])) * (steps[:, 0] + 1j * steps[:, 1])
        positions = np.cumsum(moves)
        return np.column_stack([positions.real, positions.imag, headings])
    poses, span = steps.copy(), 1
    while span < len(poses):
        poses[span:] = group.compose(poses[:-span], poses[span:])
        span *= 2
    return poses


def _spanned(ends: Indices, a: Indices, b: Indices, count: int) -> Mask:
    """For each place, whether the step from it to the next lies on one of the cycles."""
    begins, stops = np.minimum(ends[a], ends[b]).ravel(), np.maximum(ends[a], ends[b]).ravel()
    return np.cumsum(np.bincount(begins, minlength=count) - np.bincount(stops, minlength=count)) > 0
