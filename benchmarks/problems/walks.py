"""Generated pose graphs: a random walk that closes a loop wherever it returns, and a lattice."""

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.problems.costs import between
from benchmarks.problems.files import Floats, Graph, Indices

_FLOORS = 3
_MEASUREMENT_SIGMAS = 0.02, 0.002  # metres, radians
_START_SIGMAS = 0.3, 0.1


def walk(count: int, dimension: int, seed: int = 0, stride: int = 1) -> Graph:
    """A graph of `count` poses that start at their true values, disturbed independently.

    Of the closures, it keeps one in `stride`.
    """
    random = np.random.default_rng(seed)
    headings = np.cumsum(random.choice([-1, 0, 1], count, p=[0.25, 0.5, 0.25])) * np.pi / 2
    cells = np.cumsum(np.rint([np.cos(headings), np.sin(headings)]), axis=1).T
    if dimension == 2:
        truth = np.column_stack([cells, np.angle(np.exp(1j * headings))])
    else:
        climbed = np.cumsum(random.choice([-1, 0, 1], count, p=[0.05, 0.9, 0.05]))
        period = 2 * (_FLOORS - 1)
        cells = np.column_stack([cells, abs(climbed % period - period // 2)])
        angles = np.column_stack([random.normal(0, 0.3, (count, 2)), headings])
        truth = np.column_stack([cells, Rotation.from_euler("xyz", angles).as_quat()])
    ends = np.vstack([np.arange(count - 1)[:, None] + [0, 1], _returns(cells)[::stride]])
    return _measured(truth, ends, random)


def lattice(shape: tuple[int, int, int], seed: int = 0) -> Graph:
    """A 3D graph with a pose at every cell, and an edge between every two neighbours."""
    random = np.random.default_rng(seed)
    cells = np.indices(shape).reshape(3, -1).T
    rotations = Rotation.from_rotvec(random.normal(0, 0.3, cells.shape)).as_quat()
    numbers = np.arange(len(cells)).reshape(shape)
    ends = [[np.delete(numbers, end, axis).ravel() for end in (-1, 0)] for axis in range(3)]
    return _measured(np.column_stack([cells, rotations]), np.hstack(ends).T, random)


def _measured(truth: Floats, ends: Indices, random: np.random.Generator) -> Graph:
    shift, turn = _MEASUREMENT_SIGMAS
    planar = truth.shape[1] == 3
    sigmas = [shift, shift, turn] if planar else [shift] * 3 + [turn / 2] * 3
    return Graph(
        poses=_disturbed(truth, *_START_SIGMAS, random),
        ends=ends,
        measurements=_disturbed(between(*truth[ends.T]), shift, turn, random),
        information=np.tile(np.diag(np.power(sigmas, -2)), (len(ends), 1, 1)),
    )


def _returns(cells: Floats) -> Indices:
    """Pairs of successive visits to one cell."""
    order = np.lexsort(cells.T)
    pairs = np.column_stack([order[:-1], order[1:]])
    same: Indices = pairs[np.all(cells[order[:-1]] == cells[order[1:]], axis=1)]
    return same[np.argsort(same[:, 1])]


def _disturbed(poses: Floats, shift: float, turn: float, random: np.random.Generator) -> Floats:
    if poses.shape[1] == 3:
        return poses + random.normal(0, [shift, shift, turn], poses.shape)
    shifts, turns = (random.normal(0, sigma, (len(poses), 3)) for sigma in (shift, turn))
    rotations = Rotation.from_quat(poses[:, 3:]) * Rotation.from_rotvec(turns)
    return np.column_stack([poses[:, :3] + shifts, rotations.as_quat()])
