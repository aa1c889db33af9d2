"""Generated problems, and their costs computed with SciPy's rotations and plain matrices."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from arael.io import BundleProblem, Edges, PoseGraph


def matrices(poses):
    """Homogeneous 4 x 4 matrices of 2D or 3D poses."""
    result = np.tile(np.eye(4), (len(poses), 1, 1))
    if len(poses) and poses.shape[1] == 3:
        result[:, :3, :3] = Rotation.from_rotvec(poses * [0, 0, 1]).as_matrix()
        result[:, :2, 3] = poses[:, :2]
    elif len(poses):
        result[:, :3, :3] = Rotation.from_quat(poses[:, 3:]).as_matrix()
        result[:, :3, 3] = poses[:, :3]
    return result


def poses_of(transforms, size):
    rotations = Rotation.from_matrix(transforms[:, :3, :3])
    turns = rotations.as_rotvec()[:, 2:] if size == 2 else rotations.as_quat(canonical=True)
    return np.hstack([transforms[:, :size, 3], turns])


def motions(rng, count, size, shift, turn):
    result = np.tile(np.eye(4), (count, 1, 1))
    angles = rng.normal(0, turn, (count, 3)) * [size == 3, size == 3, 1]
    result[:, :3, :3] = Rotation.from_rotvec(angles).as_matrix()
    result[:, :size, 3] = rng.normal(0, shift, (count, size))
    return result


def sensors(graph, edges):
    body = matrices(graph.poses)[edges.rows[:, 0]]
    return body @ matrices(graph.offsets)[edges.offset_rows] if graph.dimension == 3 else body


def sightings(graph, edges):
    size, sensor = graph.dimension, sensors(graph, edges)
    arms = graph.landmarks[edges.rows[:, 1]] - sensor[:, :size, 3]
    return np.einsum("kji,kj->ki", sensor[:, :size, :size], arms)


@pytest.fixture
def chi2():
    def cost(graph):
        size, poses, inv = graph.dimension, matrices(graph.poses), np.linalg.inv

        def gap(edges, predicted):
            return poses_of(inv(matrices(edges.measurements)) @ predicted, size)[:, :6]

        errors = {
            "edges": lambda e: gap(e, inv(poses[e.rows[:, 0]]) @ poses[e.rows[:, 1]]),
            "landmark_edges": lambda e: sightings(graph, e) - e.measurements,
            "priors": lambda e: gap(e, sensors(graph, e)),
            "position_priors": lambda e: graph.poses[e.rows[:, 0], :size] - e.measurements,
        }
        return sum(
            np.einsum("ki,kij,kj", error(edges), edges.information, error(edges))
            for name, error in errors.items()
            if len(edges := getattr(graph, name))
        )

    return cost


@pytest.fixture
def walk():
    """A random walk at its true poses, with closures between near poses and edges both ways."""

    def make(size, count=60, noise=0.02, seed=0, landmarks=0, priors=0, position_priors=0):
        rng = np.random.default_rng(seed)
        truth = motions(rng, count, size, 1, 0.7)
        truth[0] = motions(rng, 1, size, 30, 3)[0]
        for k in range(1, count):
            truth[k] = truth[k - 1] @ truth[k]
        distances = np.linalg.norm(truth[:, None, :3, 3] - truth[:, :3, 3], axis=2)
        apart = np.column_stack(np.triu_indices(count, 4))
        closures = rng.permutation(apart[np.argsort(distances[*apart.T])[: 3 * count]])[:count]
        rows = np.vstack([np.c_[np.arange(count - 1), np.arange(1, count)], closures])
        rows = rng.permuted(rows, axis=1)
        weights = np.diag([1, 1, 1] if size == 2 else [1, 1, 1, 4, 4, 4]) / max(noise, 0.01) ** 2

        def measured(exact):
            return poses_of(exact @ motions(rng, len(exact), size, noise, noise), size)

        def points(exact):
            return exact + rng.normal(0, noise, exact.shape), weights[:size, :size]

        def offset_rows(count):
            return rng.integers(2 if size == 3 else 1, size=count)

        seen = np.c_[rng.integers(count, size=3 * landmarks), np.arange(3 * landmarks) // 3]
        graph = PoseGraph(
            poses=poses_of(truth, size),
            edges=Edges(
                rows, measured(np.linalg.inv(truth[rows[:, 0]]) @ truth[rows[:, 1]]), weights
            ),
            landmarks=truth[0, :size, 3] + rng.normal(0, 5, (landmarks, size)),
            offsets=poses_of(motions(rng, 2, 3, 1, 1), 3)[: 2 * (size == 3)],
        )
        more = {}
        if landmarks:
            edges = Edges(seen, offset_rows=offset_rows(len(seen)))
            more["landmark_edges"] = Edges(
                seen, *points(sightings(graph, edges)), edges.offset_rows
            )
        if priors:
            edges = Edges(rng.integers(count, size=(priors, 1)), offset_rows=offset_rows(priors))
            more["priors"] = replace(
                edges, measurements=measured(sensors(graph, edges)), information=weights
            )
        if position_priors:
            at = rng.choice(count, position_priors, replace=False)
            more["position_priors"] = Edges(at, *points(graph.poses[at, :size]))
        return replace(graph, **more)

    return make


@pytest.fixture
def scramble():
    """The same measurements, with random values for everything but the rows in `keep`."""

    def make(graph, keep=(0,), seed=1):
        rng, size = np.random.default_rng(seed), graph.dimension
        poses = poses_of(motions(rng, len(graph.poses), size, 10, 3), size)
        poses[list(keep)] = graph.poses[list(keep)]
        return graph.with_values(poses, rng.normal(0, 10, graph.landmarks.shape))

    return make


@pytest.fixture
def spoil():
    """Appends false closures between random poses, with the information of real edges."""

    def make(graph, count, shift, turn, seed=0):
        rng, edges, size = np.random.default_rng(seed), graph.edges, graph.dimension
        rows = [rng.choice(len(graph.poses), 2, replace=False) for _ in range(count)]
        false = poses_of(motions(rng, count, size, shift, turn), size)
        information = rng.choice(edges.information, count)
        return replace(
            graph,
            edges=Edges(
                np.r_[edges.rows, rows],
                np.r_[edges.measurements, false],
                np.r_[edges.information, information],
            ),
        )

    return make


@pytest.fixture
def reproject():
    def pixels(problem):
        cameras, points = problem.cameras[problem.camera_rows], problem.points[problem.point_rows]
        local = Rotation.from_rotvec(cameras[:, :3]).apply(points) + cameras[:, 3:6]
        rays = -local[:, :2] / local[:, 2:]
        r2 = (rays**2).sum(axis=1)
        return (cameras[:, 6] * (1 + cameras[:, 7] * r2 + cameras[:, 8] * r2**2))[:, None] * rays

    return pixels


@pytest.fixture
def scene(reproject):
    """Five cameras that see 40 points exactly, with every value then disturbed."""
    rng = np.random.default_rng(0)
    spread = np.array([1, 1, 1, 0.5, 0.5, 0.5, 20, 0.02, 0.01])
    cameras = rng.normal([0, 0, 0, 0, 0, -8, 500, 0, 0], spread, (5, 9))
    camera_rows, point_rows = np.divmod(np.arange(200), 40)
    exact = BundleProblem(
        cameras, rng.normal(size=(40, 3)), camera_rows, point_rows, np.zeros((200, 2))
    )
    cameras = rng.normal(cameras, 0.02 * spread)
    cameras[0, :3] += 2 * np.pi * cameras[0, :3] / np.linalg.norm(cameras[0, :3])  # a whole turn
    return replace(
        exact, pixels=reproject(exact), cameras=cameras, points=rng.normal(exact.points, 0.02)
    )
