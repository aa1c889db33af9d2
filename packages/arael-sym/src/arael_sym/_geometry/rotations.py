"""The conversions between rotation vectors, quaternions (x, y, z, w) and matrices, on scalars."""

import operator
from collections.abc import Iterable, Sequence
from typing import Any

from arael_sym._functions.elementary import atan2, quotient, sqrt, where
from arael_sym._geometry.series import half_cosine, half_sine_ratio
from arael_sym._graph.expr import Scalar

Scalars = tuple[Scalar, ...]

_SMALL_TANGENT = 1e-8  # below this square, two terms of atan's series are exact to rounding
_SQUARINGS = 3  # the error falls to its eighth power


def exp(rotvec: Iterable[Scalar]) -> Scalars:
    """The unit quaternion of a rotation vector."""
    x, y, z = rotvec
    squared = x * x + y * y + z * z
    ratio = half_sine_ratio(squared)
    return x * ratio, y * ratio, z * ratio, half_cosine(squared)


def log(quaternion: Iterable[Scalar]) -> Scalars:
    """The shorter rotation vector of a quaternion of any length."""
    x, y, z, w = quaternion
    squared = x * x + y * y + z * z
    length = sqrt(squared)
    sign = where(w < 0, -1, 1)
    closed_form = quotient(atan2(length, sign * w), sign * length)
    series = quotient(1 - quotient(squared, 3 * w * w), w)  # of atan(length / w) / length
    ratio = 2 * where(squared < _SMALL_TANGENT * w * w, series, closed_form)
    return x * ratio, y * ratio, z * ratio


def to_matrix(quaternion: Iterable[Scalar]) -> Scalars:
    """The matrix of a unit quaternion, row by row."""
    x, y, z, w = quaternion
    x2, y2, z2 = 2 * x, 2 * y, 2 * z
    return (
        *(1 - (y2 * y + z2 * z), x2 * y - z2 * w, x2 * z + y2 * w),
        *(x2 * y + z2 * w, 1 - (x2 * x + z2 * z), y2 * z - x2 * w),
        *(x2 * z - y2 * w, y2 * z + x2 * w, 1 - (x2 * x + y2 * y)),
    )


def _outer_product(matrix: Iterable[Scalar], scale: Scalar) -> list[Scalars]:
    """For `scale` times the rotation of `q`, the rows of `4 scale q q'`."""
    xx, xy, xz, yx, yy, yz, zx, zy, zz = matrix
    return [
        (scale + xx - yy - zz, xy + yx, xz + zx, zy - yz),
        (xy + yx, scale - xx + yy - zz, yz + zy, xz - zx),
        (xz + zx, yz + zy, scale - xx - yy + zz, yx - xy),
        (zy - yz, xz - zx, yx - xy, scale + xx + yy + zz),
    ]


def _choose(condition: Any, a: Scalars, b: Scalars) -> Scalars:
    return tuple(where(condition, first, second) for first, second in zip(a, b, strict=True))


def _canonical(quaternion: Scalars) -> Scalars:
    """Of unit length, with w >= 0."""
    x, y, z, w = quaternion
    length = where(w < 0, -1, 1) * sqrt(x * x + y * y + z * z + w * w)
    return tuple(quotient(component, length) for component in quaternion)


def from_matrix(matrix: Sequence[Scalar]) -> Scalars:
    """The unit quaternion of a rotation matrix, given row by row."""
    xx, yy, zz = matrix[::4]
    # Each row is q times one of its components, and that one must not be small.
    by_x, by_y, by_z, by_w = _outer_product(matrix, 1.0)
    return _canonical(_choose(zz < 0, _choose(xx > yy, by_x, by_y), _choose(xx < -yy, by_z, by_w)))


def nearest(matrix: Sequence[Scalar]) -> Scalars:
    """The unit quaternion nearest to a matrix that is roughly a multiple of a rotation.

    It maximises `trace(R' M) = q' K q`. For `M = R`, `K + I` is `4 q q'`, so a few squarings of
    that matrix leave the best `q` in its largest row.
    """
    size = sqrt(sum(entry * entry for entry in matrix) / 3)
    shrink = where(size > 0, quotient(1.0, size), 0.0)
    rows = _outer_product([entry * shrink for entry in matrix], 1.0)
    for _ in range(_SQUARINGS):
        rows = [tuple(sum(map(operator.mul, a, b)) for b in rows) for a in rows]
    best, largest = rows[3], rows[3][3]
    for k in range(3):
        larger = rows[k][k] > largest
        best = _choose(larger, rows[k], best)
        largest = where(larger, rows[k][k], largest)
    return _canonical(best)
