"""How the numbers of a record stand for the value and the information that a `PoseGraph` holds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from arael_lm.arrays import Doubles
from arael_sym import Quat, Sim3

from .information import cholesky

Conversion = Callable[[Doubles, Doubles], tuple[Doubles, Doubles]]

# Small Euler angles are twice the vector part of the quaternion.
_EULER_PER_RESIDUAL = np.array([1.0, 1.0, 1.0, 2.0, 2.0, 2.0])
_EULER_WEIGHTS = np.outer(_EULER_PER_RESIDUAL, _EULER_PER_RESIDUAL)
_SWAPPED_HALVES = np.array([3, 4, 5, 0, 1, 2, 6])  # g2o's tangents have the rotation first
_BEARING_VARIANCE_PER_RANGE_VARIANCE = 0.1  # in `ParseMeasurement` of GTSAM's dataset.cpp


class Coding(NamedTuple):
    """Both take (m, w) values and (m, k, k) matrices, with k = 0 for vertices.

    A coding without `encode` is only read. Information that is not finite marks a faulty line.
    """

    decode: Conversion
    encode: Conversion | None = None


def _unchanged(values: Doubles, matrices: Doubles) -> tuple[Doubles, Doubles]:
    return values, matrices


def _from_euler(values: Doubles, information: Doubles) -> tuple[Doubles, Doubles]:
    size = information.shape[1]
    poses = np.hstack([values[:, :3], Quat.from_euler(values[:, 3:])])
    return poses, information * _EULER_WEIGHTS[:size, :size]


def _to_euler(poses: Doubles, information: Doubles) -> tuple[Doubles, Doubles]:
    size = information.shape[1]
    values = np.hstack([poses[:, :3], Quat.to_euler(poses[:, 3:])])
    return values, information / _EULER_WEIGHTS[:size, :size]


def _swap_halves(values: Doubles, information: Doubles) -> tuple[Doubles, Doubles]:
    order = _SWAPPED_HALVES[: information.shape[1]]
    return values, information[:, order][:, :, order]


def _from_logarithms(values: Doubles, information: Doubles) -> tuple[Doubles, Doubles]:
    return _swap_halves(np.asarray(Sim3.exp(values[:, _SWAPPED_HALVES])), information)


def _to_logarithms(values: Doubles, information: Doubles) -> tuple[Doubles, Doubles]:
    return _swap_halves(Sim3.log(values)[:, _SWAPPED_HALVES], information)


def _from_scalar_first(values: Doubles, information: Doubles) -> tuple[Doubles, Doubles]:
    return np.roll(values, -1, axis=1), information


def _to_scalar_first(values: Doubles, information: Doubles) -> tuple[Doubles, Doubles]:
    return np.roll(values, 1, axis=1), information


def _diagonal_matrices(diagonals: Doubles) -> Doubles:
    return np.where(np.eye(diagonals.shape[1], dtype=bool), diagonals[:, None], 0)


def _from_deviations(values: Doubles, deviations: Doubles) -> tuple[Doubles, Doubles]:
    return values, _diagonal_matrices(np.einsum("kii->ki", deviations) ** -2)


def _to_deviations(values: Doubles, information: Doubles) -> tuple[Doubles, Doubles]:
    deviations = _diagonal_matrices(np.einsum("kii->ki", information) ** -0.5)
    correlated = information[:, 0, 1] != 0
    return values, np.where(correlated[:, None, None], np.nan, deviations)


def _from_covariance(values: Doubles, covariance: Doubles) -> tuple[Doubles, Doubles]:
    roots, definite = cholesky(covariance)
    inverses = np.full_like(roots, np.nan)
    inverses[definite] = np.linalg.inv(roots[definite])
    return values, inverses @ inverses.transpose(0, 2, 1)


def _from_square_root(values: Doubles, matrices: Doubles) -> tuple[Doubles, Doubles]:
    roots = np.triu(matrices)
    return values, roots.transpose(0, 2, 1) @ roots


def _from_gtsam_sighting(points: Doubles, covariance: Doubles) -> tuple[Doubles, Doubles]:
    x, y = points.T
    variances = covariance[:, :1, 0] * [_BEARING_VARIANCE_PER_RANGE_VARIANCE, 1]
    information = _diagonal_matrices(np.where(variances > 0, 1 / variances, np.nan))
    return np.column_stack([np.arctan2(y, x), np.hypot(x, y)]), information


def _from_horizontal(points: Doubles, information: Doubles) -> tuple[Doubles, Doubles]:
    return np.pad(points, [(0, 0), (0, 1)]), np.pad(information, [(0, 0), (0, 1), (0, 1)])


PLAIN = Coding(_unchanged, _unchanged)
EULER_ANGLES = Coding(_from_euler, _to_euler)
ROTATION_FIRST = Coding(_swap_halves, _swap_halves)
SIMILARITY_LOGARITHM = Coding(_from_logarithms, _to_logarithms)
SCALAR_FIRST = Coding(_from_scalar_first, _to_scalar_first)
DEVIATIONS = Coding(_from_deviations, _to_deviations)
COVARIANCE = Coding(_from_covariance)
SQUARE_ROOT = Coding(_from_square_root)
GTSAM_SIGHTING = Coding(_from_gtsam_sighting)
HORIZONTAL = Coding(_from_horizontal)
