"""Generated pose graphs: a random walk on a lattice, closing a loop wherever it returns."""

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.problems.costs import between
from benchmarks.problems.files import Floats, Graph, Indices

_FLOORS = 3
_MEASUREMENT_SIGMAS = 0.02, 0.002  # metres, radians
_START_SIGMAS = 0.3, 0.1


def walk(count: int, dimension: int, seed: int = 0) -> Graph:
    """A graph of `count` poses that start at their true values, disturbed independently."""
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
    ends = np.vstack([np.arange(count - 1)[:, None] + [0, 1], _returns(cells)])
    shift, turn = _MEASUREMENT_SIGMAS
    sigmas = [shift, shift, turn] if dimension == 2 else [shift] * 3 + [turn / 2] * 3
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
