"""Conversions between whole columns of rotations."""

import numpy as np

from arael_lm.arrays import Doubles

# R[i, j] is the quadratic form q' FORMS[i, j] q: R = (w^2 - v'v) I + 2 v v' + 2 w skew(v).
_FORMS = np.zeros((3, 3, 4, 4))
for _i, _j, _k in (0, 1, 2), (1, 2, 0), (2, 0, 1):
    _FORMS[_i, _i, [_i, _j, _k, 3], [_i, _j, _k, 3]] = 1, -1, -1, 1
    _FORMS[_i, _j, [_i, _j, _k, 3], [_j, _i, 3, _k]] = 1, 1, -1, -1
    _FORMS[_j, _i, [_i, _j, _k, 3], [_j, _i, 3, _k]] = 1


def rotation_matrices(poses: Doubles) -> Doubles:
    """The (n, d, d) rotations of (n, 3) or (n, 7) poses."""
    if poses.shape[1] == 3:
        cos, sin = np.cos(poses[:, 2]), np.sin(poses[:, 2])
        return np.column_stack([cos, -sin, sin, cos]).reshape(-1, 2, 2)
    products = (poses[:, 3:, None] * poses[:, None, 3:]).reshape(-1, 16)
    return (products @ _FORMS.reshape(9, 16).T).reshape(-1, 3, 3)


def nearest_rotations(matrices: Doubles) -> Doubles:
    """The (n, 1) headings or (n, 4) quaternions nearest to (n, d, d) matrices."""
    if matrices.shape[1] == 3:
        return _nearest_quaternions(matrices)
    (a, b), (c, d) = matrices.transpose(1, 2, 0)
    return np.asarray(np.arctan2(c - b, a + d)[:, None])


def _nearest_quaternions(matrices: Doubles) -> Doubles:
    """The rotations nearest to (n, 3, 3) matrices of any scale.

    Each maximises `trace(R' M) = q' K q`. For `M = s R`, `K + s I` is `4 s q q'`, so a few
    squarings of that matrix leave the best `q` in its largest column.
    """
    flat = matrices.reshape(-1, 9)
    flat = flat / np.maximum(np.abs(flat).max(axis=1, keepdims=True), 1e-300)
    scale = np.sqrt(np.einsum("ij,ij->i", flat, flat) / 3 + 1e-12)
    power = (flat @ _FORMS.reshape(9, 16)).reshape(-1, 4, 4) + scale[:, None, None] * np.eye(4)
    for _ in range(3):
        power = power @ power
    best = power[np.arange(len(power)), np.einsum("kii->ki", power).argmax(axis=1)]
    return np.asarray(best / np.linalg.norm(best, axis=1, keepdims=True))


def quaternions_from_vectors(vectors: Doubles) -> Doubles:
    half = np.linalg.norm(vectors, axis=1, keepdims=True) / 2
    return np.hstack([vectors * np.sinc(half / np.pi) / 2, np.cos(half)])


def vectors_from_quaternions(quaternions: Doubles) -> Doubles:
    quaternions = np.where(quaternions[:, 3:] < 0, -quaternions, quaternions)
    axes = quaternions[:, :3]
    half = np.arctan2(np.linalg.norm(axes, axis=1, keepdims=True), quaternions[:, 3:])
    return np.asarray(2 * axes / np.sinc(half / np.pi))
