"""The values that a solve may start from."""

import numpy as np

from arael.problems._passes import Passes
from arael_lm.arrays import Mask

from .chordal import chordal
from .models import Values
from .network import Network


def own_start(network: Network, passes: Passes) -> Values:
    """The graph's values, with the missing ones estimated from the rest."""
    graph = network.graph
    given = Values(graph.poses, graph.landmarks)
    known = ~np.concatenate([graph.missing, graph.missing_landmarks])
    if known.all():
        return given
    # The pose that is held by default must not stay at the origin if its neighbours lie elsewhere.
    known |= np.concatenate([graph.fixed, graph.fixed_landmarks])
    return estimate(network, given, known, passes)


def starts_for(
    network: Network, own: Values, init: str, robust: bool, passes: Passes
) -> dict[str, Values]:
    """The candidates by name, the graph's own first."""
    has_values = not network.graph.missing.all()
    starts = {}
    if has_values and init != "chordal":
        starts["file"] = own
    if not has_values or init != "file":
        starts["chordal"] = estimate(network, own, network.held, passes) if has_values else own
    # One false closure is enough to spoil the chordal estimate of all edges.
    if robust and init == "auto" and (trusted := odometry_edges(network)).any():
        chain = network.reweighted(np.where(trusted, 1, 1e-10))
        starts["odometry"] = estimate(chain, own, network.held, passes)
    return starts


def estimate(network: Network, given: Values, held: Mask, passes: Passes) -> Values:
    with passes.timing("initialise"), np.errstate(all="ignore"):
        return chordal(network, given, held, passes.backend, passes.threads)


def odometry_edges(network: Network) -> Mask:
    """Edges that alone join two poses next in order of id, if most poses have such an edge."""
    graph = network.graph
    ranks = np.argsort(np.argsort(graph.ids))[graph.edges.rows]
    earlier, adjacent = ranks.min(axis=1), np.abs(ranks[:, 0] - ranks[:, 1]) == 1
    counts = np.bincount(earlier[adjacent], minlength=len(graph.ids))
    chained = 2 * np.count_nonzero(counts) >= len(counts)
    return np.asarray(adjacent & (counts[earlier] == 1) & chained)
