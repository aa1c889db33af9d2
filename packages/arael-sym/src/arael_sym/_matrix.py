"""Matrices."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any, Self

import numpy as np

import arael_sym

from ._aggregate import Aggregate, Linear, is_scalar, quotient
from ._elementary import atan2, cos, sin, sqrt, where
from ._errors import ShapeError
from ._expr import Expr, Scalar
from ._vector import Vec, Vec3, scalars, sized_class, vector_or_matrix

_LARGEST_INVERSE = 8  # expansion by minors takes about n * 2**n operations


class Mat(Linear):
    """An immutable matrix of floats or expressions: `Mat([[1, 2], [3, x]])`.

    Every matrix is an instance of the class for its shape, `Mat[rows, columns]`; `Mat[3, 3]` is
    `Mat3`. As in NumPy, `@` is the matrix product and `*` works element by element.
    """

    __slots__ = ()
    shape: tuple[int, ...] = ()  # until a subclass fixes it

    def __new__(cls, rows: Iterable[Iterable[Scalar]]) -> Self:
        listed = [rows] if is_scalar(rows) else list(rows)
        if any(map(is_scalar, listed)):
            raise ShapeError("expected the rows of a matrix, got a scalar")
        table = [scalars((row,)) for row in listed]
        widths = sorted({len(row) for row in table}) or [0]
        if len(widths) > 1:
            raise ShapeError(f"expected rows of one length, got lengths {widths}")
        shape = (len(table), widths[0])
        if cls.shape and cls.shape != shape:
            raise ShapeError(f"expected shape {cls.shape} for {cls.__name__}, got shape {shape}")
        sized: Any = cls if cls.shape else Mat.__class_getitem__(shape)
        return sized._wrap(item for row in table for item in row)  # type: ignore[no-any-return]

    def __class_getitem__(cls, shape: tuple[int, int]) -> type[Mat]:
        if not isinstance(shape, tuple) or len(shape) != 2:
            raise ShapeError(f"expected Mat[rows, columns], got Mat[{shape}]")
        return sized_class(Mat, _SIZED, shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return (Mat if type(self) is _SIZED.get(self.shape) else type(self)), (list(self),)

    @classmethod
    def diag(cls, *items: Any) -> Self:
        """The square matrix with these scalars, or this one iterable, on its diagonal."""
        values = scalars(items)
        indices = range(len(values))
        return cls([values[i] if i == j else 0.0 for j in indices] for i in indices)

    @classmethod
    def identity(cls, size: int | None = None) -> Self:
        """The identity matrix; a class of fixed shape needs no `size`."""
        if size is None and not cls.shape:
            raise TypeError("Mat.identity needs a size")
        return cls.diag([1.0] * (cls.shape[0] if size is None else size))

    def __iter__(self) -> Iterator[Vec]:
        rows, width = self.shape
        row = Vec.__class_getitem__(width)
        return (row._wrap(self._items[i * width : (i + 1) * width]) for i in range(rows))

    def __getitem__(self, index: Any) -> Any:
        """`m[i, j]` is an element, `m[i]` a row, `m[:, j]` a column, `m[:2, :2]` a block."""
        positions = np.arange(len(self._items)).reshape(self.shape)
        parts = index if isinstance(index, tuple) else (index,)
        # NumPy would swallow the error that tells why a symbol cannot be an index.
        chosen = positions[tuple(p.__index__() if isinstance(p, Expr) else p for p in parts)]
        if not chosen.ndim:
            return self._items[chosen]
        return vector_or_matrix(np.array(self._items, dtype=object)[chosen])

    def __repr__(self) -> str:
        return f"{type(self).__name__}({[list(row) for row in self]})"

    @property
    def T(self) -> Mat:
        """The transpose."""
        rows, width = self.shape
        items = (item for j in range(width) for item in self._items[j::width])
        return Mat.__class_getitem__((width, rows))._wrap(items)

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, Aggregate) and not isinstance(other, Linear):
            return NotImplemented
        operand = vector_or_matrix(other)
        if len(operand) != self.shape[1]:
            raise ShapeError(
                f"expected {self.shape[1]} rows or elements after a matrix of shape {self.shape}, "
                f"got shape {operand.shape}"
            )
        if isinstance(operand, Vec):
            return Vec((row * operand).sum() for row in self)
        columns = list(operand.T)
        return Mat([(row * column).sum() for column in columns] for row in self)

    def __rmatmul__(self, other: Any) -> Any:
        return vector_or_matrix(other) @ self

    def dot(self, other: Any) -> Any:
        """`self @ other`, under NumPy's other name for it."""
        return self @ other

    def _side(self, largest: float = np.inf) -> int:
        rows, width = self.shape
        if rows != width:
            raise ShapeError(f"expected a square matrix, got shape {self.shape}")
        if rows > largest:
            raise ShapeError(f"expected at most {largest} rows for a closed form, got {rows}")
        return rows

    def trace(self) -> Scalar:
        """The sum of the diagonal."""
        return Vec(self._items[:: self._side() + 1]).sum()

    def _minors(self) -> Any:
        size = self._side(_LARGEST_INVERSE)

        @cache
        def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Scalar:
            total: Scalar = 0.0 if rows else 1.0
            for k, column in enumerate(columns):
                term = self._items[rows[0] * size + column] * minor(rows[1:], _without(columns, k))
                total = total - term if k % 2 else total + term
            return total

        return minor, tuple(range(size))

    def det(self) -> Scalar:
        """The determinant, in closed form, of a matrix of up to 8 rows."""
        minor, every = self._minors()
        return minor(every, every)  # type: ignore[no-any-return]

    def inverse(self) -> Self:
        """The inverse, in closed form, of a matrix of up to 8 rows; not finite if singular."""
        minor, every = self._minors()
        scale = quotient(1.0, minor(every, every))
        return self._like(
            (-1) ** (i + j) * minor(_without(every, j), _without(every, i)) * scale
            for i in every
            for j in every
        )


def _without(indices: tuple[int, ...], position: int) -> tuple[int, ...]:
    return indices[:position] + indices[position + 1 :]


class Mat2(Mat):
    """A 2 x 2 matrix."""

    __slots__ = ()
    shape = (2, 2)

    @classmethod
    def rotation(cls, angle: Scalar) -> Self:
        """The anticlockwise rotation by `angle`."""
        s, c = sin(angle), cos(angle)
        return cls.from_flat((c, -s, s, c))


class Mat3(Mat):
    """A 3 x 3 matrix."""

    __slots__ = ()
    shape = (3, 3)

    @classmethod
    def skew(cls, vector: Iterable[Scalar]) -> Self:
        """The matrix `S` with `S @ v == vector.cross(v)`."""
        x, y, z = Vec3(vector)
        return cls.from_flat((0, -z, y, z, 0, -x, -y, x, 0))

    @classmethod
    def from_euler(cls, *angles: Any) -> Self:
        """The rotation `Rz(yaw) Ry(pitch) Rx(roll)` of the angles (roll, pitch, yaw)."""
        euler = Vec3(*angles)
        (sr, sp, sy), (cr, cp, cy) = sin(euler), cos(euler)
        return cls(
            [
                [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
                [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
                [-sp, cp * sr, cp * cr],
            ]
        )

    def to_euler(self) -> Vec3:
        """The (roll, pitch, yaw) of a rotation, with pitch in [-pi/2, pi/2].

        At a pitch of a quarter turn the angles still give this rotation, but have no derivative.
        """
        _, m01, m02, _, m11, m12, m20, s, c = self._items
        squared = s * s + c * c
        c = where(squared == 0, 1.0, c)
        # (s, c) is along (sin roll, cos roll). Taking yaw from it cancels its error near the lock.
        yaw = atan2(s * m02 - c * m01, c * m11 - s * m12)
        return Vec3(atan2(s, c), atan2(-m20, sqrt(squared)), yaw)

    @classmethod
    def exp(cls, rotvec: Iterable[Scalar]) -> Mat3:
        """The rotation about `rotvec` by its length; smooth at zero."""
        return arael_sym.Quat.exp(rotvec).rotation_matrix()

    def log(self) -> Vec3:
        """The rotation vector of a rotation; smooth at zero and accurate up to a half turn."""
        return arael_sym.Quat.from_matrix(self).log()


_SIZED: dict[tuple[int, ...], type[Mat]] = {(2, 2): Mat2, (3, 3): Mat3}
