"""The values that a solve may start from."""

import numpy as np

from ._chordal import chordal
from ._graph_models import Values
from ._network import Mask, Network
from ._passes import Passes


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


def estimate(network: Network, given: Values, held: Mask, passes: Passes) -> Values:
    with passes.timing("initialise"):
        return chordal(network, given, held, passes.backend, passes.threads)
