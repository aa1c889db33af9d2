"""Quaternions (x, y, z, w) and Euler angles (roll, pitch, yaw) with R = Rz Ry Rx."""

import numpy as np

from arael_lm.arrays import Doubles, Mask

# Wider than the rounding of a normalisation, so that normalising twice changes no bit.
_UNIT_TOLERANCE = 8 * np.finfo(np.float64).eps


def squared_norms(poses: Doubles) -> Doubles:
    with np.errstate(over="ignore"):
        norms: Doubles = np.einsum("ij,ij->i", poses[:, 3:], poses[:, 3:])
    return norms


def zero_quaternions(poses: Doubles) -> Mask:
    return np.asarray(~poses[:, 3:].any(axis=1))


def with_unit_quaternions(poses: Doubles) -> Doubles:
    """(n, 7) poses, none with a zero quaternion, normalised. The input is not changed."""
    off = np.abs(squared_norms(poses) - 1) > _UNIT_TOLERANCE
    if not off.any():
        return poses
    quaternions = poses[off, 3:]
    quaternions /= np.abs(quaternions).max(axis=1, keepdims=True)  # keeps the squares in range
    poses = poses.copy()
    poses[off, 3:] = quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True)
    return poses


def quaternions_from_euler(angles: Doubles) -> Doubles:
    (cr, cp, cy), (sr, sp, sy) = np.cos(angles.T / 2), np.sin(angles.T / 2)
    return np.column_stack(
        [
            sr * cp * cy - cr * sp * sy,
            cr * sp * cy + sr * cp * sy,
            cr * cp * sy - sr * sp * cy,
            cr * cp * cy + sr * sp * sy,
        ]
    )


def euler_from_quaternions(quaternions: Doubles) -> Doubles:
    """Accurate at a pitch of +-90 degrees too, where only yaw -+ roll is defined."""
    x, y, z, w = quaternions.T
    half_sum = np.arctan2(z + x, w - y)
    half_difference = np.arctan2(z - x, w + y)
    pitch = 2 * np.arctan2(np.hypot(z - x, w + y), np.hypot(z + x, w - y)) - np.pi / 2
    angles = np.column_stack([half_sum - half_difference, pitch, half_sum + half_difference])
    wrapped: Doubles = angles - 2 * np.pi * np.round(angles / (2 * np.pi))
    return wrapped
