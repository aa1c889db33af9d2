"""Vectors."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, Self, TypeVar, overload

import numpy as np

import arael_sym

from ._aggregate import Aggregate, Linear, is_scalar
from ._errors import ShapeError
from ._expr import Scalar, as_scalar

if TYPE_CHECKING:
    from ._matrix import Mat, Mat3

A = TypeVar("A", bound=Aggregate)


def scalars(items: tuple[Any, ...]) -> list[Scalar]:
    """The arguments of a constructor that takes scalars or one iterable of them."""
    if len(items) == 1 and isinstance(items[0], Iterable) and not is_scalar(items[0]):
        items = tuple(items[0])
    for item in items:
        if isinstance(item, Iterable) and not (is_scalar(item) or isinstance(item, str)):
            raise ShapeError(f"expected scalar elements, got a {type(item).__name__} among them")
    return list(map(as_scalar, items))


def sized_class(base: type[A], known: dict[Any, Any], shape: tuple[int, ...]) -> type[A]:
    """The subclass of `base` for `shape`, made once and kept in `known`."""
    if shape not in known:
        if not all(hasattr(size, "__index__") and size >= 0 for size in shape):
            raise ShapeError(f"the size of a {base.__name__} is a whole number, got {shape}")
        shape = tuple(map(int, shape))
        members = {"shape": shape, "__slots__": (), "__module__": base.__module__}
        known.setdefault(shape, type(f"{base.__name__}{list(shape)}", (base,), members))
    return known[shape]  # type: ignore[no-any-return]


def vector_or_matrix(value: Any) -> Vec | Mat:
    """Nested sequences or an array as a `Vec` or a `Mat`, by their depth."""
    if isinstance(value, Vec | arael_sym.Mat):
        return value
    cells = np.asarray(value, dtype=object)
    if cells.ndim not in (1, 2):
        raise ShapeError(f"expected a vector or a matrix, got shape {cells.shape}")
    return Vec(cells) if cells.ndim == 1 else arael_sym.Mat(cells)


class Vec(Linear):
    """An immutable vector of floats or expressions: `Vec(1, 2, x)` or `Vec(iterable)`.

    Every vector is an instance of the class for its size, `Vec[n]`; `Vec[3]` is `Vec3`.
    Arithmetic is element by element; tuples, lists and arrays serve as the other operand.
    """

    __slots__ = ()
    shape: tuple[int, ...] = ()  # until a subclass fixes it

    def __new__(cls, *items: Any) -> Self:
        values = scalars(items)
        sized: Any = cls if cls.shape else Vec.__class_getitem__(len(values))
        return sized.from_flat(values)  # type: ignore[no-any-return]

    def __class_getitem__(cls, size: int) -> type[Vec]:
        return sized_class(Vec, _SIZED, (size,))

    def __reduce__(self) -> tuple[Any, ...]:
        return (Vec if type(self) is _SIZED.get(self.shape) else type(self)), (self._items,)

    def __iter__(self) -> Iterator[Scalar]:
        return iter(self._items)

    @overload
    def __getitem__(self, index: int) -> Scalar: ...
    @overload
    def __getitem__(self, index: slice | list[int]) -> Vec: ...
    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, list | tuple | np.ndarray):  # as NumPy does it: `v[:, None]`
            chosen = np.asarray(self)[index]
            return Vec(chosen) if np.ndim(chosen) == 1 else chosen
        return Vec(self._items[index]) if isinstance(index, slice) else self._items[index]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, self._items))})"

    def _component(self, index: int) -> Scalar:
        if index >= len(self):
            raise AttributeError(f"a vector of size {len(self)} has no .{'xyz'[index]}")
        return self._items[index]

    @property
    def x(self) -> Scalar:
        """The first element."""
        return self._component(0)

    @property
    def y(self) -> Scalar:
        """The second element."""
        return self._component(1)

    @property
    def z(self) -> Scalar:
        """The third element."""
        return self._component(2)

    @property
    def T(self) -> Self:
        """The vector itself, as in NumPy."""
        return self

    def dot(self, other: Iterable[Scalar]) -> Scalar:
        """The inner product."""
        return (self * type(self)(other)).sum()

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, Aggregate) and not isinstance(other, Linear):
            return NotImplemented
        operand = vector_or_matrix(other)
        return self.dot(operand) if isinstance(operand, Vec) else operand.T @ self

    def __rmatmul__(self, other: Any) -> Any:
        return vector_or_matrix(other) @ self

    def cross(self, other: Iterable[Scalar]) -> Any:
        """The cross product: a vector in three dimensions, a scalar in two."""
        raise ShapeError(f"expected size 2 or 3 for a cross product, got size {len(self)}")

    def normalized(self) -> Self:
        """The unit vector of the same direction; NaN for the zero vector."""
        return self / self.norm()


class Vec2(Vec):
    """A vector of size 2."""

    __slots__ = ()
    shape = (2,)

    def cross(self, other: Iterable[Scalar]) -> Scalar:
        x, y = Vec2(other)
        return self.x * y - self.y * x


class Vec3(Vec):
    """A vector of size 3."""

    __slots__ = ()
    shape = (3,)

    def cross(self, other: Iterable[Scalar]) -> Vec3:
        (a, b, c), (x, y, z) = self, Vec3(other)
        return Vec3._wrap((b * z - c * y, c * x - a * z, a * y - b * x))

    def skew(self) -> Mat3:
        """The matrix `S` with `S @ v == self.cross(v)`."""
        return arael_sym.Mat3.skew(self)

    def rotation_matrix(self) -> Mat3:
        """The rotation of these Euler angles (roll, pitch, yaw): `Rz Ry Rx`."""
        return arael_sym.Mat3.from_euler(self)


_SIZED: dict[tuple[int, ...], type[Vec]] = {(2,): Vec2, (3,): Vec3}
