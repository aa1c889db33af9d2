"""Rigid transforms of the plane and of space, and similarities of space."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, Generic, Self, TypeVar, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from arael_sym._errors import ShapeError
from arael_sym._functions import elementary
from arael_sym._functions.composite import wrap_angle
from arael_sym._functions.elementary import quotient
from arael_sym._geometry import series
from arael_sym._geometry.arrays import check_rotations, upper_rows
from arael_sym._geometry.batch import (
    batched,
    batched_constructor,
    batched_method,
    constructor,
    depth,
)
from arael_sym._geometry.matrices import Mat, Mat2, Mat3, Vec, Vec2, Vec3
from arael_sym._geometry.quaternion import Quat
from arael_sym._graph.aggregate import Aggregate
from arael_sym._graph.expr import Element, Scalar

Point = TypeVar("Point")

_Vec6 = Vec.__class_getitem__(6)
_Vec7 = Vec.__class_getitem__(7)
_Mat23 = Mat.__class_getitem__((2, 3))
_Mat34 = Mat.__class_getitem__((3, 4))

_LARGEST_TILT = 1e-6  # radians by which a rotation of the plane may leave it


def _blocks(rows: Iterable[Iterable[Any]]) -> Mat:
    """A matrix whose rows are each joined from scalars and vectors."""
    return Mat([x for part in row for x in (part if depth(part) else [part])] for row in rows)


def _turn(along: Scalar, across: Scalar, v: Vec) -> Vec2:
    """`v` times the complex number `along + i across`."""
    return Vec2(along * v.x - across * v.y, across * v.x + along * v.y)


def _quaternion(rotation: Any) -> Any:
    """One rotation or many, given as quaternions, as matrices or as SciPy's `Rotation`."""
    if isinstance(rotation, Quat):
        return rotation
    if hasattr(rotation, "as_quat"):
        return rotation.as_quat()
    if depth(rotation) > 1 and np.shape(rotation)[-2:] == (3, 3):
        check_rotations(np.asarray(rotation))
        return Quat.from_matrix(rotation)
    if depth(rotation) == 1 and len(rotation) == 3:
        raise ShapeError(
            "expected 4 scalars or a matrix for a rotation, got 3: use Quat.exp for a rotation "
            "vector, or Quat.from_euler for angles"
        )
    return rotation


def _heading(rotation: Any) -> Any:
    """One rotation of the plane or many, given as angles, matrices or SciPy's `Rotation`."""
    if hasattr(rotation, "as_quat"):
        vectors = np.asarray(Quat.log(rotation.as_quat()))
        if (np.abs(vectors[..., :2]) > _LARGEST_TILT).any():
            raise ValueError("an SE2 takes a rotation about z alone; use SE3 for any other")
        return vectors[..., 2]
    if depth(rotation) > 1 and np.shape(rotation)[-2:] == (2, 2):
        check_rotations(np.asarray(rotation))
        return Mat2.log(rotation)
    return rotation


# The stored scalars of a transform from its parts, or an array of them from arrays of parts.
_planar_scalars = batched(Vec2, float)(lambda place, angle: (*place, angle))
_rigid_scalars = batched(Vec3, Quat)(lambda place, turn: (*place, *turn))
_similar_scalars = batched(Vec3, Quat, float)(lambda place, turn, scale: (*place, *turn, scale))


class Transform(Aggregate, Generic[Point]):
    """What follows from a transform's `compose`, `inverse`, `apply`, `exp` and `log`."""

    __slots__ = ()
    # Each subclass defines these.
    translation: Any
    compose: Any
    inverse: Any
    apply: Any
    exp: Any
    log: Any
    rotation_matrix: Any

    @classmethod
    def _one_or_many(cls, scalars: Any) -> Self:
        return cls._wrap(scalars) if isinstance(scalars, tuple) else cast(Self, scalars)

    def _linear(self) -> Any:
        return self.rotation_matrix()

    @overload
    def __mul__(self, other: Self) -> Self: ...
    @overload
    def __mul__(self, other: Vec | tuple[Scalar, ...]) -> Point: ...
    @overload
    def __mul__(self, other: Mat | ArrayLike | Iterable[Any]) -> Any: ...
    def __mul__(self, other: Any) -> Any:
        if not isinstance(other, Transform):
            return self.apply(other)
        if other.shape != self.shape:
            raise TypeError(
                f"cannot compose {type(self).__name__} with {type(other).__name__}: convert one "
                "of them, as in Sim3(pose.translation, pose.rotation)"
            )
        return self.compose(other)

    __matmul__ = __mul__

    @batched_method()
    def matrix(self) -> Mat:
        """The homogeneous matrix: 3 x 3 in the plane and 4 x 4 in space."""
        size = len(self.translation)
        return _blocks([*zip(self._linear(), self.translation, strict=True), ([0.0] * size, 1.0)])

    @batched_method(Self, float)
    def interpolate(self, other: Any, fraction: Any) -> Any:
        """The transform a `fraction` of the way to `other`, at constant velocity in its frame."""
        return self * self.exp(fraction * (self.inverse() * other).log())


class SE2(Transform[Vec2]):
    """A rotation by `angle`, then a `translation`. Stored as (x, y, angle).

    `a * b` (or `a @ b`) applies `b` first, and `a * point` moves a point or an array of points.
    Composition adds the angles without wrapping them. Tangent vectors are (x, y, angle).
    The angle may also be given as a 2 x 2 matrix, or as SciPy's `Rotation` about z.
    """

    __slots__ = ()
    shape = (3,)

    def __new__(cls, translation: Iterable[Any], angle: Any) -> Self:
        return cls._one_or_many(_planar_scalars(translation, _heading(angle)))

    def __repr__(self) -> str:
        return f"SE2({self.translation!r}, {self.angle!r})"

    @classmethod
    def identity(cls) -> Self:
        """No motion."""
        return cls((0, 0), 0)

    @constructor
    def from_matrix(cls: Any, matrix: Any) -> Any:
        """The transform of a homogeneous 3 x 3 matrix, or of its first two rows."""
        return cls._from_rows(upper_rows(matrix, 2))

    @batched_constructor(_Mat23)
    def _from_rows(cls: Any, rows: Any) -> Any:
        return cls(rows[:, 2], rows[:, :2].log())

    @property
    def translation(self) -> Vec2:
        """Where the origin goes."""
        return Vec2._wrap(self._items[:2])

    @property
    def angle(self) -> Element:
        """The anticlockwise rotation, in radians."""
        return self._items[2]

    @batched_method()
    def rotation_matrix(self) -> Mat2:
        """The rotation alone."""
        return Mat2.rotation(self.angle)

    def scipy_rotation(self: Any) -> Any:
        """The rotation alone, as SciPy's `Rotation` about z."""
        return Quat.scipy_rotation(Quat.exp(np.asarray(self) * (0, 0, 1)))

    @batched_method(Vec2)
    def apply(self, point: Any) -> Any:
        """The moved point: `self * point`."""
        return self.rotation_matrix() @ point + self.translation

    @batched_method(Self)
    def compose(self, other: SE2) -> SE2:
        """`other`, then this transform: `self * other`."""
        return SE2._wrap((*self.apply(other.translation), self.angle + other.angle))

    @batched_method()
    def inverse(self) -> SE2:
        """The transform that undoes this one."""
        return SE2(-(self.rotation_matrix().T @ self.translation), -self.angle)

    @batched_method()
    def adjoint(self) -> Mat:
        """The matrix `A` with `self * exp(v) == exp(A @ v) * self`."""
        x, y = self.translation
        return _blocks([*zip(self.rotation_matrix(), (y, -x), strict=True), (0, 0, 1)])

    @batched_constructor(Vec3)
    def exp(cls: Any, tangent: Any) -> Any:
        """The motion at constant velocity (x, y, angle) for unit time; smooth at zero."""
        angle = tangent.z
        squared = angle * angle
        along = 1 - squared * series.sine_remainder(squared)
        return cls(_turn(along, angle * series.versine_ratio(squared), tangent), angle)

    @batched_method()
    def log(self) -> Vec3:
        """The inverse of `exp`, with the angle wrapped."""
        angle = wrap_angle(self.angle)
        squared = angle * angle
        along = 1 - squared * series.cotangent_remainder(squared)
        return Vec3(*_turn(along, -0.5 * angle, self.translation), angle)


class _Spatial(Transform[Vec3]):
    """A transform whose first scalars are (x, y, z, qx, qy, qz, qw)."""

    __slots__ = ()

    @property
    def translation(self) -> Vec3:
        """Where the origin goes."""
        return Vec3._wrap(self._items[:3])

    @property
    def rotation(self) -> Quat:
        """The rotation alone."""
        return Quat._wrap(self._items[3:7])

    @batched_method()
    def rotation_matrix(self) -> Mat3:
        """The rotation alone, as a matrix."""
        return self.rotation.rotation_matrix()

    def scipy_rotation(self: Any) -> Any:
        """The rotation alone, as SciPy's `Rotation`."""
        return Quat.scipy_rotation(np.asarray(self)[..., 3:7])


class SE3(_Spatial):
    """A `rotation`, then a `translation`. Stored as (x, y, z, qx, qy, qz, qw).

    `a * b` (or `a @ b`) applies `b` first, and `a * point` moves a point or an array of points.
    Tangent vectors hold three elements of translation, then three of rotation. The rotation is
    given as a unit quaternion, a 3 x 3 matrix or SciPy's `Rotation`.
    """

    __slots__ = ()
    shape = (7,)

    def __new__(cls, translation: Iterable[Any], rotation: Any) -> Self:
        return cls._one_or_many(_rigid_scalars(translation, _quaternion(rotation)))

    def __repr__(self) -> str:
        return f"SE3({self.translation!r}, {self.rotation!r})"

    @classmethod
    def identity(cls) -> Self:
        """No motion."""
        return cls((0, 0, 0), Quat.identity())

    @constructor
    def from_matrix(cls: Any, matrix: Any) -> Any:
        """The transform of a homogeneous 4 x 4 matrix, or of its first three rows."""
        return cls._from_rows(upper_rows(matrix, 3))

    @batched_constructor(_Mat34)
    def _from_rows(cls: Any, rows: Any) -> Any:
        return cls(rows[:, 3], Quat.from_matrix(rows[:, :3]))

    @batched_method(Vec3)
    def apply(self, point: Any) -> Any:
        """The moved point: `self * point`."""
        return self.rotation.rotate(point) + self.translation

    @batched_method(Self)
    def compose(self, other: SE3) -> SE3:
        """`other`, then this transform: `self * other`."""
        return SE3._wrap((*self.apply(other.translation), *(self.rotation * other.rotation)))

    @batched_method()
    def inverse(self) -> SE3:
        """The transform that undoes this one."""
        back = self.rotation.conjugate()
        return SE3(-back.rotate(self.translation), back)

    @batched_method()
    def adjoint(self) -> Mat:
        """The 6 x 6 matrix `A` with `self * exp(v) == exp(A @ v) * self`."""
        turn = self.rotation_matrix()
        top = zip(turn, self.translation.skew() @ turn, strict=True)
        return _blocks([*top, *((0, 0, 0, row) for row in turn)])

    @batched_constructor(_Vec6)
    def exp(cls: Any, tangent: Any) -> Any:
        """The motion at constant velocity (linear, angular) for unit time; smooth at zero."""
        v, omega = tangent[:3], tangent[3:]
        squared = omega.squared_norm()
        swept = omega.cross(v)
        bent = series.versine_ratio(squared) * swept
        return cls(v + bent + series.sine_remainder(squared) * omega.cross(swept), Quat.exp(omega))

    @batched_method()
    def log(self) -> Vec:
        """The inverse of `exp`; smooth at zero and accurate up to a half turn."""
        omega = self.rotation.log()
        swept = omega.cross(self.translation)
        remainder = series.cotangent_remainder(omega.squared_norm())
        return Vec(*(self.translation - 0.5 * swept + remainder * omega.cross(swept)), *omega)


class Sim3(_Spatial):
    """A `scale` and a `rotation`, then a `translation`. Stored as (x, y, z, qx, qy, qz, qw, scale).

    It composes and moves points as `SE3` does. Tangent vectors hold three elements of
    translation, three of rotation, and the logarithm of the scale.
    """

    __slots__ = ()
    shape = (8,)

    def __new__(cls, translation: Iterable[Any], rotation: Any, scale: Any = 1.0) -> Self:
        return cls._one_or_many(_similar_scalars(translation, _quaternion(rotation), scale))

    def __repr__(self) -> str:
        return f"Sim3({self.translation!r}, {self.rotation!r}, {self.scale!r})"

    @classmethod
    def identity(cls) -> Self:
        """No motion, and a scale of 1."""
        return cls((0, 0, 0), Quat.identity())

    @constructor
    def from_matrix(cls: Any, matrix: Any) -> Any:
        """The transform of a homogeneous 4 x 4 matrix, or of its rows `[scale R, t]`."""
        return cls._from_rows(upper_rows(matrix, 3, scaled=True))

    @batched_constructor(_Mat34)
    def _from_rows(cls: Any, rows: Any) -> Any:
        scale = rows[:, :3].norm() / math.sqrt(3)
        return cls(rows[:, 3], Quat.from_matrix(rows[:, :3] / scale), scale)

    @property
    def scale(self) -> Element:
        """The factor by which lengths grow."""
        return self._items[7]

    def _linear(self) -> Mat3:
        return self.rotation_matrix() * self.scale

    @batched_method(Vec3)
    def apply(self, point: Any) -> Any:
        """The moved point: `self * point`."""
        return self.rotation.rotate(point) * self.scale + self.translation

    @batched_method(Self)
    def compose(self, other: Sim3) -> Sim3:
        """`other`, then this transform: `self * other`."""
        rotation = self.rotation * other.rotation
        return Sim3(self.apply(other.translation), rotation, self.scale * other.scale)

    @batched_method()
    def inverse(self) -> Sim3:
        """The transform that undoes this one."""
        back = self.rotation.conjugate()
        shrink = quotient(1.0, self.scale)
        return Sim3(-back.rotate(self.translation) * shrink, back, shrink)

    @batched_method()
    def adjoint(self) -> Mat:
        """The 7 x 7 matrix `A` with `self * exp(v) == exp(A @ v) * self`."""
        turn = self.rotation_matrix()
        top = zip(self._linear(), self.translation.skew() @ turn, -self.translation, strict=True)
        return _blocks([*top, *((0, 0, 0, row, 0) for row in turn), (0, 0, 0, 0, 0, 0, 1)])

    @batched_constructor(_Vec7)
    def exp(cls: Any, tangent: Any) -> Any:
        """The motion at constant velocity (linear, angular, growth) for unit time."""
        v, omega, log_scale = tangent[:3], tangent[3:6], tangent[6]
        c, a, b = series.similarity_coefficients(omega.squared_norm(), log_scale)
        swept = omega.cross(v)
        translation = c * v + a * swept + b * omega.cross(swept)
        return cls(translation, Quat.exp(omega), elementary.exp(log_scale))

    @batched_method()
    def log(self) -> Vec:
        """The inverse of `exp`; smooth at the identity and accurate up to a half turn."""
        omega = self.rotation.log()
        log_scale = elementary.log(self.scale)
        squared = omega.squared_norm()
        c, a, b = series.similarity_coefficients(squared, log_scale)
        # Across the axis, c I + a W + b W^2 acts as the complex number real + i a angle.
        real = c - b * squared
        swept = omega.cross(self.translation) / (real * real + a * a * squared)
        v = (self.translation + (a * a - real * b) * omega.cross(swept)) / c - a * swept
        return Vec(*v, *omega, log_scale)
