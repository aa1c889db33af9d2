"""Rigid transforms of the plane and of space."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Self

from arael_sym._functions.composite import wrap_angle
from arael_sym._geometry.matrices import Mat, Mat2, Mat3, Vec, Vec2, Vec3
from arael_sym._geometry.quaternion import Quat
from arael_sym._geometry.series import cotangent_remainder, sine_remainder, versine_ratio
from arael_sym._graph.aggregate import Aggregate
from arael_sym._graph.expr import Scalar


def _homogeneous(rotation: Mat, translation: Vec) -> Mat:
    rows = [[*row, offset] for row, offset in zip(rotation, translation, strict=True)]
    return Mat([*rows, [0.0] * len(rows) + [1.0]])


def _turn(along: Scalar, across: Scalar, v: Vec) -> Vec2:
    """`v` times the complex number `along + i across`."""
    return Vec2(along * v.x - across * v.y, across * v.x + along * v.y)


class SE2(Aggregate):
    """A rotation by `angle`, then a `translation`. Stored as (x, y, angle).

    `a * b` (or `a @ b`) applies `b` first, and `a * point` moves a point. Composition adds the
    angles without wrapping them. Tangent vectors are (x, y, angle).
    """

    __slots__ = ()
    shape = (3,)

    def __new__(cls, translation: Iterable[Scalar], angle: Scalar) -> Self:
        return cls.from_flat((*Vec2(translation), angle))

    @classmethod
    def identity(cls) -> Self:
        """No motion."""
        return cls((0, 0), 0)

    @property
    def translation(self) -> Vec2:
        """Where the origin goes."""
        return Vec2._wrap(self._items[:2])

    @property
    def angle(self) -> Scalar:
        """The anticlockwise rotation, in radians."""
        return self._items[2]

    def rotation_matrix(self) -> Mat2:
        """The rotation alone."""
        return Mat2.rotation(self.angle)

    def matrix(self) -> Mat:
        """The homogeneous 3 x 3 matrix."""
        return _homogeneous(self.rotation_matrix(), self.translation)

    def __repr__(self) -> str:
        return f"SE2({self.translation!r}, {self.angle!r})"

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, SE2):
            return SE2(self * other.translation, self.angle + other.angle)
        return self.rotation_matrix() @ Vec2(other) + self.translation

    __matmul__ = __mul__

    def inverse(self) -> SE2:
        """The transform that undoes this one."""
        return SE2(-(self.rotation_matrix().T @ self.translation), -self.angle)

    @classmethod
    def exp(cls, tangent: Iterable[Scalar]) -> Self:
        """The motion at constant velocity (x, y, angle) for unit time; smooth at zero."""
        v = Vec3(tangent)
        squared = v.z * v.z
        return cls(
            _turn(1 - squared * sine_remainder(squared), v.z * versine_ratio(squared), v), v.z
        )

    def log(self) -> Vec3:
        """The inverse of `exp`, with the angle wrapped."""
        angle = wrap_angle(self.angle)
        squared = angle * angle
        along = 1 - squared * cotangent_remainder(squared)
        return Vec3(*_turn(along, -0.5 * angle, self.translation), angle)


class SE3(Aggregate):
    """A `rotation` (a unit quaternion), then a `translation`. Stored as (x, y, z, qx, qy, qz, qw).

    `a * b` (or `a @ b`) applies `b` first, and `a * point` moves a point. Tangent vectors hold
    three elements of translation, then three of rotation.
    """

    __slots__ = ()
    shape = (7,)

    def __new__(cls, translation: Iterable[Scalar], rotation: Iterable[Scalar]) -> Self:
        return cls._wrap((*Vec3(translation), *Quat(rotation)))

    @classmethod
    def identity(cls) -> Self:
        """No motion."""
        return cls((0, 0, 0), Quat.identity())

    @property
    def translation(self) -> Vec3:
        """Where the origin goes."""
        return Vec3._wrap(self._items[:3])

    @property
    def rotation(self) -> Quat:
        """The rotation alone."""
        return Quat._wrap(self._items[3:])

    def rotation_matrix(self) -> Mat3:
        """The rotation alone, as a matrix."""
        return self.rotation.rotation_matrix()

    def matrix(self) -> Mat:
        """The homogeneous 4 x 4 matrix."""
        return _homogeneous(self.rotation_matrix(), self.translation)

    def __repr__(self) -> str:
        return f"SE3({self.translation!r}, {self.rotation!r})"

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, SE3):
            return SE3(self * other.translation, self.rotation * other.rotation)
        return self.rotation.rotate(other) + self.translation

    __matmul__ = __mul__

    def inverse(self) -> SE3:
        """The transform that undoes this one."""
        back = self.rotation.conjugate()
        return SE3(-back.rotate(self.translation), back)

    @classmethod
    def exp(cls, tangent: Iterable[Scalar]) -> Self:
        """The motion at constant velocity (linear, angular) for unit time; smooth at zero."""
        twist = Vec.__class_getitem__(6)(tangent)
        v, omega = twist[:3], Vec3(twist[3:])
        squared, swept = omega.squared_norm(), omega.cross(v)
        translation = (
            v + versine_ratio(squared) * swept + sine_remainder(squared) * omega.cross(swept)
        )
        return cls(translation, Quat.exp(omega))

    def log(self) -> Vec:
        """The inverse of `exp`; smooth at zero and accurate up to a half turn."""
        t, omega = self.translation, self.rotation.log()
        swept = omega.cross(t)
        v = t - 0.5 * swept + cotangent_remainder(omega.squared_norm()) * omega.cross(swept)
        return Vec(*v, *omega)
