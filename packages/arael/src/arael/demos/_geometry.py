"""Rotations of whole arrays. Angles are (roll, pitch, yaw) with `R = Rz Ry Rx`."""

from typing import Any

import numpy as np

from arael_lm.arrays import Doubles


def rotation(roll: Any, pitch: Any, yaw: Any) -> Doubles:
    return _about(2, yaw) @ _about(1, pitch) @ _about(0, roll)


def euler_angles(matrices: Doubles) -> Doubles:
    roll = np.arctan2(matrices[:, 2, 1], matrices[:, 2, 2])
    yaw = np.arctan2(matrices[:, 1, 0], matrices[:, 0, 0])
    return np.column_stack([roll, -np.arcsin(matrices[:, 2, 0]), yaw])


def rotate(matrices: Doubles, vectors: Doubles) -> Doubles:
    return (matrices @ vectors[..., None])[..., 0]


def unrotate(matrices: Doubles, vectors: Doubles) -> Doubles:
    return rotate(matrices.swapaxes(-1, -2), vectors)


def _about(axis: int, angles: Any) -> Doubles:
    i, j = (axis + 1) % 3, (axis + 2) % 3
    matrices = np.zeros((*np.shape(angles), 3, 3))
    matrices[..., axis, axis] = 1
    matrices[..., i, i] = matrices[..., j, j] = np.cos(angles)
    matrices[..., j, i], matrices[..., i, j] = np.sin(angles), -np.sin(angles)
    return matrices
