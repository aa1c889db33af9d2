"""Chordal initialisation: values from the measurements alone, by two linear solves.

Rotations come first, as unconstrained matrices with `R_b = R_a R_z` that are then projected onto
the nearest rotations. Given those, every measurement is linear in the positions.
"""

import numpy as np

import arael as ar
from arael.problems._rotations import nearest_rotations, rotation_matrices
from arael_lm.arrays import Doubles, Indices, Mask

from .linear import LinearGraph, Pulls, summed
from .models import Values
from .network import GROUPS, Network


def chordal(
    network: Network, given: Values, held: Mask, backend: str | ar.lm.LmSolver, threads: int
) -> Values:
    """Estimate every node that is not `held`.

    Of the other given values, only one is used for each part of the graph that nothing anchors.
    """
    if held.all():
        return given
    graph, size = network.graph, network.graph.dimension
    links = np.concatenate([network.nodes("edges"), network.nodes("landmark_edges")])
    system = LinearGraph(len(held), links, size, backend, threads)
    poses = given.poses.copy()
    free = ~held[: len(poses)]
    if free.any():
        poses[free, size:] = _rotations(network, system, poses, held)[free]
        if len(graph.position_priors):
            _turn_to_priors(network, system, poses, held)

    rotations = rotation_matrices(poses)
    arms = np.concatenate([graph.edges.measurements[:, :size], _sightings(network)])
    weights, pull_weights = np.split(_weights(network, GROUPS, False), [len(links)])
    pulls = _position_pulls(network, rotations, pull_weights)
    positions = system.solve(
        np.concatenate([poses[:, :size], given.landmarks])[:, :, None],
        _with_gauge(network, held, links[weights > 0], pulls),
        weights,
        pulls,
        shifts=rotations[links[:, 0]] @ arms[:, :, None],
    )[:, :, 0]
    poses[:, :size] = positions[: len(poses)]
    return Values(poses, positions[len(poses) :])


def _rotations(network: Network, system: LinearGraph, poses: Doubles, held: Mask) -> Doubles:
    """Headings or quaternions. The unknowns are the transposes; in 2D, their first columns."""
    graph, size = network.graph, network.graph.dimension
    edges, priors, columns = graph.edges, graph.priors, 1 if size == 2 else 3
    weights, pull_weights = np.split(_weights(network, ("edges", "priors"), True), [len(edges)])
    targets = rotation_matrices(priors.measurements).transpose(0, 2, 1)
    if size == 3:
        targets = rotation_matrices(graph.offsets[priors.offset_rows]) @ targets
    pulls = Pulls(priors.rows[:, 0], pull_weights, targets[:, :, :columns])
    values = rotation_matrices(poses).transpose(0, 2, 1)[:, :, :columns]
    solved = system.solve(
        _padded(values, len(held)),
        _with_gauge(network, held, edges.rows[weights > 0], pulls),
        _padded(weights, system.link_count),
        pulls,
        turns=_padded(rotation_matrices(edges.measurements).transpose(0, 2, 1), system.link_count),
    )[: len(poses)]
    if size == 2:
        return np.arctan2(-solved[:, 1], solved[:, 0])
    return nearest_rotations(solved.transpose(0, 2, 1))


def _turn_to_priors(network: Network, system: LinearGraph, poses: Doubles, held: Mask) -> None:
    """Where only position priors give a part its orientation, turn its shape to fit them."""
    graph, size, count = network.graph, network.graph.dimension, len(held)
    edges, rotations = graph.edges, rotation_matrices(poses)
    weights = _weights(network, ("edges",), False)
    leaders = network.leaders(edges.rows[weights > 0])
    shifts = rotations[edges.rows[:, 0]] @ edges.measurements[:, :size, None]
    shape = system.solve(
        np.zeros((count, size, 1)),
        leaders == np.arange(count),
        _padded(weights, system.link_count),
        Pulls(np.empty(0, np.int64), np.empty(0), np.empty((0, size, 1))),
        shifts=_padded(shifts, system.link_count),
    )
    rows, targets = graph.position_priors.rows[:, 0], graph.position_priors.measurements[:, None, :]
    parts = leaders[rows]
    sizes = np.bincount(parts, minlength=count)
    centred = targets - summed(parts, targets, count)[parts] / sizes[parts, None, None]
    # Procrustes: the best rotation is the one nearest to the sum of target times shape'.
    correlations = summed(parts, shape[rows] * centred, count).transpose(0, 2, 1)
    turning = sizes > 1
    turning[leaders[held]] = turning[leaders[graph.priors.rows]] = False
    turns = np.empty_like(correlations)
    left, _, right = np.linalg.svd(np.nan_to_num(correlations[turning]))
    left[:, :, -1] *= np.linalg.det(left @ right)[:, None]
    turns[turning] = left @ right
    chosen = np.flatnonzero(turning[leaders])
    poses[chosen, size:] = nearest_rotations(turns[leaders[chosen]] @ rotations[chosen])


def _with_gauge(network: Network, held: Mask, links: Indices, pulls: Pulls) -> Mask:
    anchored = held.copy()
    anchored[pulls.nodes[pulls.weights > 0]] = True
    return held | network.unanchored(links, anchored)


def _padded(column: Doubles, count: int) -> Doubles:
    """With zeros for the landmarks, or for the links to them."""
    return np.concatenate([column, np.zeros((count - len(column), *column.shape[1:]))])


def _sightings(network: Network) -> Doubles:
    """Each observed landmark in the frame of the pose that saw it."""
    edges = network.graph.landmark_edges
    if network.graph.dimension == 2:
        return edges.measurements
    offsets = network.graph.offsets[edges.offset_rows]
    return np.asarray(
        offsets[:, :3] + np.einsum("kij,kj->ki", rotation_matrices(offsets), edges.measurements)
    )


def _position_pulls(network: Network, rotations: Doubles, weights: Doubles) -> Pulls:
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


def _weights(network: Network, groups: tuple[str, ...], of_rotation: bool) -> Doubles:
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
