"""Chordal initialisation: values from the measurements alone, by two linear solves.

Rotations come first, as unconstrained matrices with `R_b = R_a R_z` that are then projected onto
the nearest rotations. Given those, every measurement is linear in the positions.
"""

import numpy as np

import arael as ar

from ._graph_models import Values
from ._linear import LinearGraph, Pulls
from ._network import Floats, Mask, Network
from ._rotations import nearest_quaternions, rotation_matrices


def chordal(
    network: Network, given: Values, held: Mask, backend: str | ar.lm.LmSolver, threads: int
) -> Values:
    """Estimate every node that is not `held`. Nothing else of `given` matters, but for one pose in
    each part of the graph whose orientation nothing but landmarks or position priors reveals."""
    if held.all():
        return given
    graph, size = network.graph, network.graph.dimension
    links = np.concatenate([network.nodes("edges"), network.nodes("landmark_edges")])
    system = LinearGraph(len(held), links, size, backend, threads)
    poses = given.poses.copy()
    free = ~held[: len(poses)]
    if free.any():
        poses[free, size:] = _rotations(network, system, poses, held)[free]

    rotations = rotation_matrices(poses)
    arms = np.concatenate([graph.edges.measurements[:, :size], _sightings(network)])
    weights = _weights(network, ("edges", "landmark_edges", "priors", "position_priors"), False)
    pulls = _position_pulls(network, rotations, weights[len(links) :])
    weights = weights[: len(links)]
    anchored = held.copy()
    anchored[pulls.nodes[pulls.weights > 0]] = True
    positions = system.solve(
        np.concatenate([poses[:, :size], given.landmarks])[:, :, None],
        held | network.unanchored(links[weights > 0], anchored),
        weights,
        pulls,
        shifts=rotations[links[:, 0]] @ arms[:, :, None],
    )[:, :, 0]
    poses[:, :size] = positions[: len(poses)]
    return Values(poses, positions[len(poses) :])


def _rotations(network: Network, system: LinearGraph, poses: Floats, held: Mask) -> Floats:
    """Headings or quaternions. The unknowns are the transposes; in 2D, their first columns."""
    graph, size = network.graph, network.graph.dimension
    edges, priors, columns = graph.edges, graph.priors, 1 if size == 2 else 3
    weights = _weights(network, ("edges", "priors"), True)
    targets = rotation_matrices(priors.measurements).transpose(0, 2, 1)
    if size == 3:
        targets = rotation_matrices(graph.offsets[priors.offset_rows]) @ targets
    pulls = Pulls(priors.rows[:, 0], weights[len(edges) :], targets[:, :, :columns])
    weights = weights[: len(edges)]

    anchored = held.copy()
    anchored[pulls.nodes[pulls.weights > 0]] = True
    held = held | network.unanchored(edges.rows[weights > 0], anchored)  # landmarks too
    values = np.zeros((len(held), size, columns))
    values[: len(poses)] = rotation_matrices(poses).transpose(0, 2, 1)[:, :, :columns]
    turns = rotation_matrices(edges.measurements).transpose(0, 2, 1)
    if sightings := len(graph.landmark_edges):
        weights, turns = (
            np.pad(weights, (0, sightings)),
            np.pad(turns, [(0, sightings), (0, 0), (0, 0)]),
        )
    solved = system.solve(values, held, weights, pulls, turns)[: len(poses)]
    if size == 2:
        return np.arctan2(-solved[:, 1], solved[:, 0])
    return nearest_quaternions(solved.transpose(0, 2, 1))


def _sightings(network: Network) -> Floats:
    """Each observed landmark in the frame of the pose that saw it."""
    edges = network.graph.landmark_edges
    if network.graph.dimension == 2:
        return edges.measurements
    offsets = network.graph.offsets[edges.offset_rows]
    return np.asarray(
        offsets[:, :3] + np.einsum("kij,kj->ki", rotation_matrices(offsets), edges.measurements)
    )


def _position_pulls(network: Network, rotations: Floats, weights: Floats) -> Pulls:
    graph, priors = network.graph, network.graph.priors
    targets = priors.measurements[:, : graph.dimension, None]
    if graph.dimension == 3:
        targets = (
            targets - rotations[priors.rows[:, 0]] @ graph.offsets[priors.offset_rows, :3, None]
        )
    return Pulls(
        np.concatenate([priors.rows, graph.position_priors.rows])[:, 0],
        weights,
        np.concatenate([targets, graph.position_priors.measurements[:, :, None]]),
    )


def _weights(network: Network, groups: tuple[str, ...], of_rotation: bool) -> Floats:
    """One number for each edge: the trace of its information on rotation, or on translation."""
    size = network.graph.dimension
    part = slice(size, None) if of_rotation else slice(size)
    blocks = [network.roots[name][:, :, part] for name in groups if name in network.roots]
    weights = np.concatenate([np.empty(0), *(np.einsum("kij,kij->k", b, b) for b in blocks)])
    if not weights.any():
        return weights
    # A wider range than this would be lost in the rounding of the factorisation.
    typical = np.exp(np.log(weights[weights > 0]).mean())
    return np.where(weights > 0, np.clip(weights / typical, 1e-5, 1e5), 0)
