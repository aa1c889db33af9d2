"""The values that a solve may start from."""

import numpy as np

from arael.problems._passes import Passes
from arael_lm.arrays import Mask

from .chordal import chordal
from .evidence import odometry_edges
from .models import GraphModel, Values, cost_at
from .network import Network

_FAINT = 1e-10  # the weight with which closures still place the stretches of odometry


def own_start(network: Network, passes: Passes) -> Values:
    """The graph's values, with the missing ones estimated from the rest."""
    given = Values.given_by(network.graph)
    if not network.missing.any():
        return given
    # The pose that is held by default must not stay at the origin if its neighbours lie elsewhere.
    return estimate(network, given, network.fixed | ~network.missing, passes)


def starts_for(
    model: GraphModel, network: Network, own: Values, init: str, robust: bool, passes: Passes
) -> dict[str, Values]:
    """The candidates by name, the graph's own first."""
    has_values = not network.graph.missing.all()
    starts = {}
    if has_values and init != "chordal":
        starts["file"] = own
    if not has_values or init != "file":
        starts["chordal"] = estimate(network, own, network.held, passes) if has_values else own
        if network.has_sightings:
            joint = estimate(network, own, network.held, passes, by_landmarks=True)
            if cost_at(model, joint) < cost_at(model, starts["chordal"]):
                starts["chordal"] = joint
    # One false closure is enough to spoil the chordal estimate of all edges.
    if robust and init == "auto" and (trusted := odometry_edges(network.graph)).any():
        chain = network.reweighted(np.where(trusted, 1, _FAINT))
        starts["odometry"] = estimate(chain, own, network.held, passes)
    return starts


def estimate(
    network: Network, given: Values, held: Mask, passes: Passes, by_landmarks: bool = False
) -> Values:
    with passes.timing("initialise"), np.errstate(all="ignore"):
        return chordal(network, given, held, passes.backend, passes.threads, by_landmarks)
