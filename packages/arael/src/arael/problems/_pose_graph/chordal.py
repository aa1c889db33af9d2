"""Chordal initialisation: values from the measurements alone, by two linear solves.

Rotations come first, as unconstrained matrices with `R_b = R_a R_z` that are then projected onto
the nearest rotations. Given those, every measurement is linear in the positions. The scales of
similarities take one more solve, for their logarithms.
"""

from collections.abc import Iterator

import numpy as np

import arael as ar
from arael_lm.arrays import Doubles, Indices, Mask
from arael_sym import unit_rows

from .linear import LinearGraph, Pulls, summed
from .models import Values
from .network import Network

_LINKS = ("edges", "landmark_edges", "bearing_ranges")
_POSITION_PULLS = ("priors", "position_priors", "landmark_priors")
_ROTATION_PULLS = ("priors", "orientation_priors")
_JOINT_ROWS = 4
_FAINT_PULL = 1e-13  # of the largest weight; just above the rounding of the factor
_WEIGHT_RANGE = 1e5  # either way from the typical; more is lost in the rounding of the factor


def chordal(
    network: Network,
    given: Values,
    held: Mask,
    backend: str | ar.lm.LmSolver,
    threads: int,
    by_landmarks: bool = False,
) -> Values:
    """Estimate every node that is not `held`.

    Of the other given values, only one is used for each part of the graph that nothing anchors.
    `by_landmarks` lets the translations, and so the loops that only landmarks close, turn poses.
    """
    if held.all():
        return given
    graph, size = network.graph, network.graph.dimension
    links = np.concatenate([network.nodes(name) for name in _LINKS])
    system = LinearGraph(len(held), links, size, backend, threads)
    poses = given.poses.copy()
    free = ~held[: len(poses)]
    if free.any():
        poses[free, size:7] = _rotations(network, system, poses, held)[free]
        if by_landmarks:
            joint = LinearGraph(len(held), links, _JOINT_ROWS, backend, threads)
            poses[free, size:] = _joint_rotations(network, joint, links, poses, held)[free]
        if graph.space == "Sim3":
            poses[free, 7] = _scales(network, system, poses, held)[free]
        if len(graph.position_priors):
            _turn_to_priors(network, system, poses, held)

    rotations = rotation_matrices(poses)
    arms = np.concatenate([graph.edges.measurements[:, :size], *_sightings(network)])
    if graph.space == "Sim3":
        arms = arms * poses[links[:, 0], 7:]
    weights = _weights(network, _LINKS + _POSITION_PULLS, False)
    weights, pull_weights = np.split(weights, [len(links)])
    pulls = _position_pulls(network, poses, rotations, pull_weights)
    positions = system.solve(
        _padded(np.concatenate([poses[:, :size], given.landmarks]), len(held))[:, :, None],
        _with_gauge(network, held, links[weights > 0], pulls),
        weights,
        pulls,
        shifts=rotations[links[:, 0]] @ arms[:, :, None],
    )[:, :, 0]
    poses[:, :size], landmarks, _ = network.by_table(positions).values()
    return Values(poses, landmarks, _planes(network, poses, given.planes, held))


def rotation_matrices(poses: Doubles) -> Doubles:
    """The (n, d, d) rotations of poses in the plane or in space."""
    if not len(poses):
        return np.empty((0, 2, 2) if poses.shape[1] == 3 else (0, 3, 3))
    if poses.shape[1] == 3:
        return np.asarray(ar.SE2.rotation_matrix(poses))
    return np.asarray(ar.Quat.rotation_matrix(poses[:, 3:7]))


def _nearest_rotations(matrices: Doubles) -> Doubles:
    """(n, 1) headings or (n, 4) quaternions."""
    if matrices.shape[1] == 2:
        return np.asarray(ar.Mat2.log(matrices))[:, None]
    return np.asarray(ar.Quat.nearest(matrices))


def _rotations(network: Network, system: LinearGraph, poses: Doubles, held: Mask) -> Doubles:
    """Headings or quaternions. The unknowns are the transposes; in 2D, their first columns."""
    graph, size = network.graph, network.graph.dimension
    edges, priors, columns = graph.edges, graph.priors, 1 if size == 2 else 3
    weights = _weights(network, ("edges", *_ROTATION_PULLS), True)
    weights, pull_weights = np.split(weights, [len(edges)])
    targets = np.empty((0, size, size))
    if len(priors):
        targets = rotation_matrices(priors.measurements).transpose(0, 2, 1)
        if size == 3:
            targets = rotation_matrices(graph.offsets[priors.offset_rows]) @ targets
    if len(graph.orientation_priors):
        measured = ar.Quat.rotation_matrix(unit_rows(graph.orientation_priors.measurements))
        targets = np.concatenate([targets, measured.transpose(0, 2, 1)])
    pulls = Pulls(_pulled(network, _ROTATION_PULLS), pull_weights, targets[:, :, :columns])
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
    return _nearest_rotations(solved.transpose(0, 2, 1))


def _joint_rotations(
    network: Network, system: LinearGraph, links: Indices, poses: Doubles, held: Mask
) -> Doubles:
    """Headings or quaternions, from one solve for unconstrained rotations and the positions.

    A node's unknown is (cos, sin, x, y) in the plane, and the transpose of `[R t]` in space.
    """
    graph, size, count = network.graph, network.graph.dimension, len(held)
    arms = np.concatenate([graph.edges.measurements[:, :size], *_sightings(network)])
    measured, rotations = rotation_matrices(graph.edges.measurements), rotation_matrices(poses)
    turns = np.tile(np.eye(_JOINT_ROWS), (len(links), 1, 1))
    positions = poses[:, :size] - poses[0, :size]
    if size == 2:
        turns[: len(measured), :2, :2] = measured
        turns[:, 2:, 0], turns[:, 2:, 1] = arms, arms[:, ::-1] * [-1, 1]
        values = np.hstack([rotations[:, :, 0], positions])[:, :, None]
    else:
        turns[: len(measured), :3, :3], turns[:, 3, :3] = measured.transpose(0, 2, 1), arms
        values = np.concatenate([rotations.transpose(0, 2, 1), positions[:, None]], axis=1)
    weights = np.empty((len(links), _JOINT_ROWS))
    # In space, |R - R0|^2 is 8 times the square of a quaternion's vector part, which has 3 entries.
    on_rotation = _traces(network, ("edges",), True) / (1 if size == 2 else 8 * 3)
    weights[:, :size] = _padded(on_rotation, len(links))[:, None]
    weights[:, size:] = _traces(network, _LINKS, False)[:, None] / size
    weights /= weights.max()
    values = _padded(values, count)
    # Landmarks have no rotation, and a pose may see too few of them: those keep their values.
    pulls = Pulls(np.arange(count), np.full(count, _FAINT_PULL), values)
    held_poses = held & (np.arange(count) < len(poses))
    gauge = _with_gauge(network, held_poses, links, Pulls.none(size))
    solved = system.solve(values, gauge, weights, pulls, turns)[: len(poses)]
    if size == 2:
        return np.arctan2(solved[:, 1], solved[:, 0])
    return _nearest_rotations(solved[:, :3].transpose(0, 2, 1))


def _scales(network: Network, system: LinearGraph, poses: Doubles, held: Mask) -> Doubles:
    edges = network.graph.edges
    weights = _weights(network, ("edges",), True)
    logarithms = system.solve(
        np.repeat(np.log(poses[:, 7:, None]), 3, axis=1),  # the system has three rows to a node
        _with_gauge(network, held, edges.rows[weights > 0], Pulls.none(3)),
        weights,
        Pulls.none(3),
        shifts=np.repeat(np.log(edges.measurements[:, 7:, None]), 3, axis=1),
    )
    return np.exp(logarithms[:, 0, 0])


def _planes(network: Network, poses: Doubles, given: Doubles, held: Mask) -> Doubles:
    """Each plane that is not held lies where it was first seen."""
    edges, planes = network.graph.plane_edges, given.copy()
    if len(edges):
        rows, firsts = np.unique(edges.rows[:, 1], return_index=True)
        seen, viewpoints = edges.measurements[firsts], poses[edges.rows[firsts, 0]]
        normals = ar.Quat.rotate(viewpoints[:, 3:], seen[:, :3])
        planes[rows] = np.c_[normals, seen[:, 3] - (normals * viewpoints[:, :3]).sum(axis=1)]
    return np.where(network.by_table(held)["planes"][:, None], given, planes)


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
        Pulls.none(size),
        shifts=_padded(shifts, system.link_count),
    )
    rows, targets = graph.position_priors.rows[:, 0], graph.position_priors.measurements[:, None, :]
    parts = leaders[rows]
    sizes = np.bincount(parts, minlength=count)
    centred = targets - summed(parts, targets, count)[parts] / sizes[parts, None, None]
    # Procrustes: the best rotation is the one nearest to the sum of target times shape'.
    correlations = summed(parts, shape[rows] * centred, count).transpose(0, 2, 1)
    turning = sizes > 1
    turning[leaders[held]] = turning[leaders[_pulled(network, _ROTATION_PULLS)]] = False
    turns = np.empty_like(correlations)
    left, _, right = np.linalg.svd(np.nan_to_num(correlations[turning]))
    left[:, :, -1] *= np.linalg.det(left @ right)[:, None]
    turns[turning] = left @ right
    chosen = np.flatnonzero(turning[leaders])
    poses[chosen, size:] = _nearest_rotations(turns[leaders[chosen]] @ rotations[chosen])


def _with_gauge(network: Network, held: Mask, links: Indices, pulls: Pulls) -> Mask:
    anchored = held.copy()
    anchored[pulls.nodes[pulls.weights > 0]] = True
    return held | network.unanchored(links, anchored)


def _padded(column: Doubles, count: int) -> Doubles:
    """With zeros for the other vertices, or for the links to them."""
    return np.concatenate([column, np.zeros((count - len(column), *column.shape[1:]))])


def _sightings(network: Network) -> Iterator[Doubles]:
    """Each observed landmark in the frame of the pose that saw it."""
    graph = network.graph
    if len(edges := graph.landmark_edges):
        points = edges.measurements
        yield (
            points
            if graph.dimension == 2
            else ar.SE3.apply(graph.offsets[edges.offset_rows], points)
        )
    if len(graph.bearing_ranges):
        bearings, ranges = graph.bearing_ranges.measurements.T
        yield np.column_stack([ranges * np.cos(bearings), ranges * np.sin(bearings)])


def _pulled(network: Network, groups: tuple[str, ...]) -> Indices:
    return np.concatenate([network.nodes(name)[:, 0] for name in groups])


def _position_pulls(
    network: Network, poses: Doubles, rotations: Doubles, weights: Doubles
) -> Pulls:
    graph, size = network.graph, network.graph.dimension
    targets = [np.empty((0, size))]
    if len(priors := graph.priors):
        levers = graph.offsets[priors.offset_rows, :3] if size == 3 else np.zeros((len(priors), 2))
        arms = np.einsum("kij,kj->ki", rotations[priors.rows[:, 0]], levers)
        targets.append(priors.measurements[:, :size] - arms)
    if len(priors := graph.position_priors):
        is_measured = np.einsum("kii->ki", priors.information) > 0  # GPS may give no height
        targets.append(np.where(is_measured, priors.measurements, poses[priors.rows[:, 0], :size]))
    if len(graph.landmark_priors):
        targets.append(graph.landmark_priors.measurements)
    return Pulls(_pulled(network, _POSITION_PULLS), weights, np.concatenate(targets)[:, :, None])


def _traces(network: Network, groups: tuple[str, ...], of_rotation: bool) -> Doubles:
    """One number for each edge: the trace of its information on rotation, or on translation."""
    size = network.graph.dimension
    part = slice(size, None) if of_rotation else slice(size)
    roots = [network.roots[name] for name in groups if name in network.roots]
    blocks = [root[:, :, part] if root.shape[2] > size else root for root in roots]
    return np.concatenate([np.empty(0), *(np.einsum("kij,kij->k", b, b) for b in blocks)])


def _weights(network: Network, groups: tuple[str, ...], of_rotation: bool) -> Doubles:
    weights = _traces(network, groups, of_rotation)
    if not weights.any():
        return weights
    typical = np.exp(np.log(weights[weights > 0]).mean())
    return np.where(weights > 0, np.clip(weights / typical, 1 / _WEIGHT_RANGE, _WEIGHT_RANGE), 0)
