"""The costs by which every contestant's solution is scored: plain sums of squares."""

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.problems.files import Bundle, Floats, Graph


def between(a: Floats, b: Floats) -> Floats:
    """The poses `A^-1 B`, with angles wrapped and quaternions taken with w >= 0."""
    if a.shape[1] == 3:
        shift = ((b[:, 0] - a[:, 0]) + 1j * (b[:, 1] - a[:, 1])) * np.exp(-1j * a[:, 2])
        return np.column_stack([shift.real, shift.imag, np.angle(np.exp(1j * (b - a)[:, 2]))])
    inverse = Rotation.from_quat(a[:, 3:]).inv()
    turn = (inverse * Rotation.from_quat(b[:, 3:])).as_quat(canonical=True)
    return np.column_stack([inverse.apply(b[:, :3] - a[:, :3]), turn])


def graph_cost(graph: Graph, values: Floats) -> float:
    """g2o's chi2: the translation and the angle or quaternion vector of `Z^-1 A^-1 B`, weighted."""
    poses = values.reshape(graph.poses.shape)
    errors = between(graph.measurements, between(*poses[graph.ends.T]))[:, :6]
    return float(np.einsum("ki,kij,kj->", errors, graph.information, errors))


def bundle_cost(bundle: Bundle, values: Floats) -> float:
    """The reprojection error under the camera model of "Bundle Adjustment in the Large"."""
    cameras = values[: 9 * bundle.camera_count].reshape(-1, 9)[bundle.cameras]
    points = values[9 * bundle.camera_count :].reshape(-1, 3)[bundle.points]
    local = Rotation.from_rotvec(cameras[:, :3]).apply(points) + cameras[:, 3:6]
    image = -local[:, :2] / local[:, 2:]
    radius2 = np.sum(image**2, axis=1)
    focal, k1, k2 = cameras[:, 6:].T
    scale = focal * (1 + k1 * radius2 + k2 * radius2**2)
    return float(np.sum((scale[:, None] * image - bundle.pixels) ** 2))
