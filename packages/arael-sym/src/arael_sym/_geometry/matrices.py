"""Vectors and matrices."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import reduce
from operator import add, mul
from typing import (
    TYPE_CHECKING,
    Any,
    Generic,
    Literal,
    Self,
    TypeVar,
    get_args,
    get_origin,
    overload,
)

import numpy as np

from arael_sym._errors import ShapeError
from arael_sym._functions.derivative import partials
from arael_sym._functions.elementary import atan2, cos, sin, sqrt, where
from arael_sym._geometry import closed_forms, rotations
from arael_sym._geometry.batch import batched_constructor, batched_method, constructor, depth
from arael_sym._geometry.linear import Linear
from arael_sym._graph.aggregate import PLAIN, Aggregate, is_scalar
from arael_sym._graph.expr import Element, Expr, Scalar, as_scalar, provide

A = TypeVar("A", bound=Aggregate)
# Type checkers take a size only as a literal type, as in Vec[Literal[5]].
if TYPE_CHECKING:
    import typing_extensions

    Rows = typing_extensions.TypeVar("Rows", default=Any)
    Columns = typing_extensions.TypeVar("Columns", default=Any)
else:
    Rows, Columns = TypeVar("Rows"), TypeVar("Columns")

_LARGEST_INVERSE = 8  # expansion by minors takes about n * 2**n operations


def scalars(items: tuple[Any, ...]) -> list[Scalar]:
    """The arguments of a constructor that takes scalars or one iterable of them."""
    if len(items) == 1:
        first = items[0]
        if type(first) in (list, tuple) or (isinstance(first, Iterable) and not is_scalar(first)):
            items = tuple(first)
    if PLAIN.issuperset(map(type, items)):
        return list(items)
    for item in items:
        if isinstance(item, Iterable) and not (is_scalar(item) or isinstance(item, str)):
            raise ShapeError(f"expected scalar elements, got a {type(item).__name__} among them")
    return list(map(as_scalar, items))


def euler_angles(args: tuple[Any, ...]) -> Any:
    """The arguments of `from_euler` as one: they are three angles or arrays, or already one."""
    if len(args) == 1:
        return args[0]
    return np.stack(np.broadcast_arrays(*args), axis=-1) if any(map(depth, args)) else args


def sized_class(base: type[A], known: dict[Any, Any], shape: tuple[int, ...]) -> type[A]:
    """The subclass of `base` for `shape`, made once and kept in `known`."""
    if shape not in known:
        shape = tuple(get_args(size)[0] if get_origin(size) is Literal else size for size in shape)
        if not all(hasattr(size, "__index__") and size >= 0 for size in shape):
            raise ShapeError(f"the size of a {base.__name__} is a whole number, got {shape}")
        shape = tuple(map(int, shape))
        members = {"shape": shape, "__slots__": (), "__module__": base.__module__}
        known.setdefault(shape, type(f"{base.__name__}{list(shape)}", (base,), members))
    return known[shape]  # type: ignore[no-any-return]


@provide
def vector_or_matrix(value: Any) -> Vec | Mat:
    """Nested sequences or an array as a `Vec` or a `Mat`, by their depth."""
    if isinstance(value, Vec | Mat):
        return value
    cells = np.asarray(value, dtype=object)
    if cells.ndim not in (1, 2):
        raise ShapeError(f"expected a vector or a matrix, got shape {cells.shape}")
    return Vec(cells) if cells.ndim == 1 else Mat(cells)


class Vec(Linear, Generic[Rows]):
    """An immutable vector of floats or expressions: `Vec(1, 2, x)` or `Vec(iterable)`.

    Every vector is an instance of the class for its size, `Vec[n]`; `Vec[3]` is `Vec3`.
    Arithmetic is element by element; tuples, lists and arrays serve as the other operand.
    A subclass may fix `shape`, and list in `names` what a model calls its elements.
    """

    __slots__ = ()
    shape: tuple[int, ...] = ()  # until a subclass fixes it
    names: tuple[str, ...] = ()

    def __new__(cls, *items: Any) -> Self:
        values = scalars(items)
        sized: Any = cls if cls.shape else Vec.__class_getitem__(len(values))
        return sized.from_flat(values)  # type: ignore[no-any-return]

    def __class_getitem__(cls, size: int) -> type[Vec]:
        return sized_class(Vec, _VECTORS, (size,))

    def __reduce__(self) -> tuple[Any, ...]:
        return (Vec if type(self) is _VECTORS.get(self.shape) else type(self)), (self._items,)

    def __iter__(self) -> Iterator[Element]:
        return iter(self._items)

    @overload
    def __getitem__(self, index: int) -> Element: ...
    @overload
    def __getitem__(self, index: slice | list[int]) -> Vec: ...
    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, list | tuple | np.ndarray):  # as NumPy does it: `v[:, None]`
            chosen = np.asarray(self)[index]
            return Vec(chosen) if np.ndim(chosen) == 1 else chosen
        return Vec(self._items[index]) if isinstance(index, slice) else self._items[index]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, self._items))})"

    def _component(self, index: int) -> Element:
        if index >= len(self):
            raise AttributeError(f"a vector of size {len(self)} has no .{'xyz'[index]}")
        return self._items[index]

    @property
    def x(self) -> Element:
        """The first element."""
        return self._component(0)

    @property
    def y(self) -> Element:
        """The second element."""
        return self._component(1)

    @property
    def z(self) -> Element:
        """The third element."""
        return self._component(2)

    @property
    def T(self) -> Self:
        """The vector itself, as in NumPy."""
        return self

    def dot(self, other: Iterable[Scalar]) -> Element:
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

    def cross(self, other: Iterable[Scalar]) -> Element:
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
        return Mat3.skew(self)

    def rotation_matrix(self) -> Mat3:
        """The rotation of these Euler angles (roll, pitch, yaw): `Rz Ry Rx`."""
        return Mat3.from_euler(self)


class Mat(Linear, Generic[Rows, Columns]):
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
        return sized_class(Mat, _MATRICES, shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return (Mat if type(self) is _MATRICES.get(self.shape) else type(self)), (list(self),)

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
            sums = [reduce(add, map(mul, row._items, operand._items), 0.0) for row in self]
            return Vec.__class_getitem__(len(sums))._wrap(sums)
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

    def trace(self) -> Element:
        """The sum of the diagonal."""
        return Vec(self._items[:: self._side() + 1]).sum()

    def det(self) -> Element:
        """The determinant, in closed form, of a matrix of up to 8 rows."""
        return closed_forms.determinant(self._items, self._side(_LARGEST_INVERSE))

    def inverse(self) -> Self:
        """The inverse, in closed form, of a matrix of up to 8 rows; not finite if singular."""
        return self._like(closed_forms.inverse(self._items, self._side(_LARGEST_INVERSE)))


class Mat2(Mat):
    """A 2 x 2 matrix."""

    __slots__ = ()
    shape = (2, 2)
    T: Mat2

    @batched_constructor(float)
    def rotation(cls: Any, angle: Any) -> Any:
        """The anticlockwise rotation by `angle`."""
        s, c = sin(angle), cos(angle)
        return cls.from_flat((c, -s, s, c))

    @batched_method()
    def log(self) -> Element:
        """The angle of this rotation, or of the rotation nearest to this matrix."""
        a, b, c, d = self._items
        return atan2(c - b, a + d)


class Mat3(Mat):
    """A 3 x 3 matrix."""

    __slots__ = ()
    shape = (3, 3)
    T: Mat3

    @batched_constructor(Vec3)
    def skew(cls: Any, vector: Iterable[Scalar]) -> Any:
        """The matrix `S` with `S @ v == vector.cross(v)`."""
        x, y, z = Vec3(vector)
        return cls.from_flat((0, -z, y, z, 0, -x, -y, x, 0))

    @constructor
    def from_euler(cls: Any, *angles: Any) -> Any:
        """The rotation `Rz(yaw) Ry(pitch) Rx(roll)` of the angles (roll, pitch, yaw)."""
        return cls._from_euler(euler_angles(angles))

    @batched_constructor(Vec3)
    def _from_euler(cls: Any, euler: Any) -> Any:
        (sr, sp, sy), (cr, cp, cy) = sin(euler), cos(euler)
        return cls(
            [
                [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
                [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
                [-sp, cp * sr, cp * cr],
            ]
        )

    @batched_method()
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

    @batched_constructor(Vec3)
    def exp(cls: Any, rotvec: Any) -> Any:
        """The rotation about `rotvec` by its length; smooth at zero."""
        return cls._wrap(rotations.to_matrix(rotations.exp(rotvec)))

    @batched_method()
    def log(self) -> Vec3:
        """The rotation vector of a rotation; smooth at zero and accurate up to a half turn."""
        return Vec3._wrap(rotations.log(rotations.from_matrix(self._items)))


def jacobian(exprs: object, variables: Iterable[Expr | str]) -> Mat:
    """The matrix with a row per scalar of `exprs` and a column per symbol (or name)."""
    listed = [variables] if isinstance(variables, Expr | str) else variables
    return Mat(partials(exprs, listed)).T


_VECTORS: dict[tuple[int, ...], type[Vec]] = {(2,): Vec2, (3,): Vec3}
_MATRICES: dict[tuple[int, ...], type[Mat]] = {(2, 2): Mat2, (3, 3): Mat3}
