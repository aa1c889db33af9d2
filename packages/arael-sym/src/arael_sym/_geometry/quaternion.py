"""Quaternions."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, Self

from arael_sym._functions.elementary import cos, sin
from arael_sym._geometry import rotations
from arael_sym._geometry.matrices import Mat3, Vec, Vec3, scalars
from arael_sym._graph.aggregate import Aggregate, is_scalar
from arael_sym._graph.expr import Scalar


def _component(index: int, doc: str) -> Any:
    return property(lambda self: self._items[index], doc=doc)


class Quat(Aggregate):
    """An immutable quaternion `Quat(x, y, z, w)`, scalar part last, of floats or expressions.

    `p * q` is the Hamilton product and `q @ v` rotates a vector. The methods that treat it as a
    rotation expect unit length; the constructor does not normalise.
    """

    __slots__ = ()
    shape = (4,)

    x: Scalar = _component(0, "The coefficient of i.")
    y: Scalar = _component(1, "The coefficient of j.")
    z: Scalar = _component(2, "The coefficient of k.")
    w: Scalar = _component(3, "The scalar part.")

    def __new__(cls, *items: Any) -> Self:
        return cls.from_flat(scalars(items))

    @classmethod
    def identity(cls) -> Self:
        """No rotation."""
        return cls(0, 0, 0, 1)

    @property
    def vec(self) -> Vec3:
        """The vector part (x, y, z)."""
        return Vec3._wrap(self._items[:3])

    def __iter__(self) -> Iterator[Scalar]:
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
        (a, b, c, d), (x, y, z, w) = self, other
        return self._like(
            (
                d * x + a * w + b * z - c * y,
                d * y + b * w + c * x - a * z,
                d * z + c * w + a * y - b * x,
                d * w - a * x - b * y - c * z,
            )
        )

    def __matmul__(self, other: Any) -> Any:
        return self * other if isinstance(other, Quat) else self.rotate(other)

    def rotate(self, vector: Iterable[Scalar]) -> Vec3:
        """The rotated vector."""
        v = Vec3(vector)
        twice = 2 * self.vec.cross(v)
        return v + self.w * twice + self.vec.cross(twice)

    def dot(self, other: Quat) -> Scalar:
        """The inner product of the four components."""
        return Vec(self).dot(other)

    def norm(self) -> Scalar:
        """The length."""
        return Vec(self).norm()

    def normalized(self) -> Self:
        """The quaternion scaled to unit length."""
        return self / self.norm()

    def conjugate(self) -> Self:
        """The vector part negated: the inverse of a unit quaternion, at no cost."""
        return self._like((*-self.vec, self.w))

    def inverse(self) -> Self:
        """The inverse at any length. For a rotation `conjugate` is the same and cheaper."""
        return self.conjugate() / self.dot(self)

    def rotation_matrix(self) -> Mat3:
        """The same rotation as a matrix."""
        return Mat3._wrap(rotations.to_matrix(self))

    @classmethod
    def from_matrix(cls, matrix: Iterable[Iterable[Scalar]]) -> Self:
        """The unit quaternion, with w >= 0, of a rotation matrix."""
        return cls._wrap(rotations.from_matrix(Mat3(matrix).flat()))

    @classmethod
    def from_euler(cls, *angles: Any) -> Self:
        """The rotation `Rz(yaw) Ry(pitch) Rx(roll)` of the angles (roll, pitch, yaw)."""
        half = 0.5 * Vec3(*angles)
        (sr, sp, sy), (cr, cp, cy) = sin(half), cos(half)
        return cls(0, 0, sy, cy) * cls(0, sp, 0, cp) * cls(sr, 0, 0, cr)

    def to_euler(self) -> Vec3:
        """The (roll, pitch, yaw) of this rotation; see `Mat3.to_euler`."""
        return self.rotation_matrix().to_euler()

    @classmethod
    def exp(cls, rotvec: Iterable[Scalar]) -> Self:
        """The rotation about `rotvec` by its length; smooth at zero."""
        return cls._wrap(rotations.exp(Vec3(rotvec)))

    def log(self) -> Vec3:
        """The rotation vector, of length at most pi; smooth at zero and accurate up to pi."""
        return Vec3._wrap(rotations.log(self))
