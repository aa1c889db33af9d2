"""Quaternions."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Self, overload

import numpy as np

from arael_sym._errors import ShapeError
from arael_sym._functions.elementary import cos, sin
from arael_sym._geometry import rotations
from arael_sym._geometry.batch import batched_constructor, batched_method, constructor, depth
from arael_sym._geometry.matrices import Mat3, Vec, Vec3, euler_angles, scalars
from arael_sym._graph.aggregate import Aggregate, is_scalar
from arael_sym._graph.expr import Element, Scalar


def _component(index: int, doc: str) -> Any:
    return property(lambda self: self._items[index], doc=doc)


class Quat(Aggregate):
    """An immutable quaternion `Quat(x, y, z, w)`, scalar part last, of floats or expressions.

    `p * q` is the Hamilton product and `q @ v` rotates a vector. The methods that treat it as a
    rotation expect unit length; the constructor does not normalise. It also takes SciPy's
    `Rotation`.
    """

    __slots__ = ()
    shape = (4,)

    x: Element = _component(0, "The coefficient of i.")
    y: Element = _component(1, "The coefficient of j.")
    z: Element = _component(2, "The coefficient of k.")
    w: Element = _component(3, "The scalar part.")

    def __new__(cls, *items: Any) -> Self:
        if len(items) == 1 and hasattr(items[0], "as_quat"):
            items = (items[0].as_quat(),)
        if len(items) == 1 and depth(items[0]) > 1:
            raise ShapeError(
                "expected the 4 scalars of one rotation; convert a matrix with Quat.from_matrix, "
                "and keep many quaternions in an array"
            )
        return cls.from_flat(scalars(items))

    @classmethod
    def identity(cls) -> Self:
        """No rotation."""
        return cls(0, 0, 0, 1)

    @property
    def vec(self) -> Vec3:
        """The vector part (x, y, z)."""
        return Vec3._wrap(self._items[:3])

    def __iter__(self) -> Iterator[Element]:
        return iter(self._items)

    def __len__(self) -> int:
        return 4

    def __getitem__(self, index: Any) -> Any:
        return Vec(self)[index]

    def __repr__(self) -> str:
        return f"Quat({', '.join(map(repr, self._items))})"

    def __neg__(self) -> Self:
        return self._like(-Vec(self))

    def __add__(self, other: Quat) -> Self:
        return self._like(Vec(self) + Vec(other))

    def __sub__(self, other: Quat) -> Self:
        return self._like(Vec(self) - Vec(other))

    def __truediv__(self, scalar: Scalar) -> Self:
        return self._like(Vec(self) / scalar) if is_scalar(scalar) else NotImplemented

    def __rmul__(self, scalar: Scalar) -> Self:
        return self._like(Vec(self) * scalar) if is_scalar(scalar) else NotImplemented

    def __mul__(self, other: Quat | Scalar) -> Self:
        if not isinstance(other, Quat):
            if not is_scalar(other):
                raise TypeError("Quat * takes a Quat or a scalar; rotate a vector with q @ v")
            return self.__rmul__(other)
        return self._like(self.compose(other))

    @batched_method(Self)
    def compose(self, other: Quat) -> Quat:
        """The Hamilton product `self * other`: as rotations, `other` and then this one."""
        (a, b, c, d), (x, y, z, w) = self, other
        return self._like(
            (
                d * x + a * w + b * z - c * y,
                d * y + b * w + c * x - a * z,
                d * z + c * w + a * y - b * x,
                d * w - a * x - b * y - c * z,
            )
        )

    @overload
    def __matmul__(self, other: Quat) -> Self: ...
    @overload
    def __matmul__(self, other: Vec | tuple[Scalar, ...]) -> Vec3: ...
    @overload
    def __matmul__(self, other: Any) -> Any: ...
    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, Mat3):
            raise TypeError(
                "Quat @ Mat3 is ambiguous: compose with q.rotation_matrix() @ m, "
                "or turn each row with q.rotate(m)"
            )
        return self * other if isinstance(other, Quat) else self.rotate(other)

    @batched_method(Vec3)
    def rotate(self, vector: Any) -> Any:
        """The rotated vector, or array of vectors."""
        twice = 2 * self.vec.cross(vector)
        return vector + self.w * twice + self.vec.cross(twice)

    def dot(self, other: Quat) -> Element:
        """The inner product of the four components."""
        return Vec(self).dot(other)

    def norm(self) -> Element:
        """The length."""
        return Vec(self).norm()

    @batched_method()
    def normalized(self) -> Quat:
        """The quaternion scaled to unit length."""
        return self / self.norm()

    @batched_method()
    def conjugate(self) -> Quat:
        """The vector part negated: the inverse of a unit quaternion, at no cost."""
        return self._like((*-self.vec, self.w))

    @batched_method()
    def inverse(self) -> Quat:
        """The inverse at any length. For a rotation `conjugate` is the same and cheaper."""
        return self.conjugate() / self.dot(self)

    @batched_method()
    def rotation_matrix(self) -> Mat3:
        """The same rotation as a matrix."""
        return Mat3._wrap(rotations.to_matrix(self))

    @batched_constructor(Mat3)
    def from_matrix(cls: Any, matrix: Any) -> Any:
        """The unit quaternion, with w >= 0, of a rotation matrix."""
        return cls._wrap(rotations.from_matrix(matrix.flat()))

    @batched_constructor(Mat3)
    def nearest(cls: Any, matrix: Any) -> Any:
        """The rotation nearest to a matrix that is roughly a multiple of one, such as a mean."""
        return cls._wrap(rotations.nearest(matrix.flat()))

    def scipy_rotation(self: Any) -> Any:
        """The same rotation as SciPy's `Rotation`."""
        from scipy.spatial.transform import Rotation

        return Rotation.from_quat(np.array(self, float))

    @constructor
    def from_euler(cls: Any, *angles: Any) -> Any:
        """The rotation `Rz(yaw) Ry(pitch) Rx(roll)` of the angles (roll, pitch, yaw)."""
        return cls._from_euler(euler_angles(angles))

    @batched_constructor(Vec3)
    def _from_euler(cls: Any, euler: Any) -> Any:
        half = 0.5 * euler
        (sr, sp, sy), (cr, cp, cy) = sin(half), cos(half)
        return cls(0, 0, sy, cy) * cls(0, sp, 0, cp) * cls(sr, 0, 0, cr)

    @batched_method()
    def to_euler(self) -> Vec3:
        """The (roll, pitch, yaw) of this rotation; see `Mat3.to_euler`."""
        return self.rotation_matrix().to_euler()

    @batched_constructor(Vec3)
    def exp(cls: Any, rotvec: Any) -> Any:
        """The rotation about `rotvec` by its length; smooth at zero."""
        return cls._wrap(rotations.exp(rotvec))

    @batched_method()
    def log(self) -> Vec3:
        """The rotation vector, of length at most pi; smooth at zero and accurate up to pi."""
        return Vec3._wrap(rotations.log(self))

    @batched_method(Self, float)
    def interpolate(self, other: Any, fraction: Any) -> Any:
        """The rotation a `fraction` of the way to `other`, by the shorter arc (slerp)."""
        return self * Quat.exp(fraction * (self.conjugate() * other).log())
