"""The kinds of value that a parameter can take, and how a step moves each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, Self, overload

import numpy as np

from arael_lm.arrays import Doubles
from arael_model._errors import ModelError
from arael_sym import SE2, SE3, Mat, Mat3, Quat, Scalar, Sim3, Vec, Vec3, flatten, unit_rows, where

_ROUNDING = 4 * np.finfo(np.float64).eps  # of the squared length of a unit quaternion
_NUMBERS = frozenset([float, int, np.float64])


class ModelInstance(Protocol):
    """For type checkers: any item, as the holder of a field."""

    def is_fixed(self, *names: str) -> bool: ...


class Manifold:
    """A value of `size` stored scalars that has `dof` degrees of freedom.

    Subclass it, set the two numbers, write `retract`, and declare a field `Param[ThatClass]`.
    Values and steps are scalars where their size is 1, and `Vec` otherwise.
    """

    size: int
    dof: int
    # How many of the first scalars are a translation, which steps along the value's own axes.
    _translation = 0

    if TYPE_CHECKING:
        # A field of this type holds what `wrap` gives, and not the manifold itself.
        @overload
        def __get__(self, holder: ModelInstance, owner: Any = None) -> Any: ...
        @overload
        def __get__(self, holder: object, owner: Any = None) -> Self: ...
        def __get__(self, holder: object, owner: Any = None) -> Any: ...
        def __set__(self, holder: object, value: Any) -> None: ...

    def retract(self, value: Any, step: Any) -> Any:
        """The value that `step` leads to. It is traced; a zero step must leave `value` as it is."""
        raise NotImplementedError

    def normalize(self, value: Any) -> Any:
        """Remove the rounding drift of a step. It is traced, but not differentiated."""
        return value

    def wrap(self, scalars: Sequence[Scalar]) -> Any:
        """The value that constraints and users see, given its stored scalars."""
        return scalars[0] if self.size == 1 else Vec(scalars)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one value as users give it."""
        return () if self.size == 1 else (self.size,)

    def encode(self, values: Doubles) -> Doubles:
        """Stored scalars `(n, size)` from values `(n, *shape)`; ValueError refuses them."""
        return values.reshape(len(values), self.size)

    def _stored_as_given(self, value: Any) -> Any:
        """The scalars of one value, if it is plain that they need no check and no conversion."""
        if type(self).encode is not Manifold.encode:
            return None
        kind, shape = type(value), self.shape
        if kind is np.ndarray:
            return value.ravel() if value.shape == shape and value.dtype == float else None
        if kind is float:
            return None if shape else value
        scalars = value.flat() if isinstance(value, Vec | SE2) else value if kind is tuple else ()
        return scalars if shape == (len(scalars),) and _are_numbers(scalars) else None

    def decode(self, scalars: Doubles) -> Doubles:
        """The inverse of `encode`."""
        return scalars.reshape(len(scalars), *self.shape)

    def _converted(self, value: Any) -> Any:
        """A value or a column in the form that `shape` describes, if it came in another."""
        return value

    def _first_order(self, value: Any, step: Any) -> Any:
        """What agrees with `retract` to first order in the step; it is quicker to differentiate."""
        return self.retract(value, step)

    @cached_property
    def _levers(self) -> Doubles:
        """For each axis, the shift that makes the rest of a step act about a point 1 along it."""
        size, group = self._translation, type(self.wrap([0.0] * self.size))
        shifts = np.array(group.identity()) + np.eye(size, self.size)
        return np.array([self.wrap(shift).adjoint() for shift in shifts.tolist()])[:, :size, size:]

    def _matrix(self, scalars: Sequence[Scalar]) -> Any:
        """The entries of the rotation matrix that the value holds, if it holds one."""
        return []

    @cached_property
    def _matrix_size(self) -> int:
        return len(flatten(self._matrix([0.0] * self.size)))

    def _turning(self, points: Doubles) -> Doubles:
        """For each point, the matrix that gives it turned from the entries of `_matrix`."""
        return (np.eye(3)[:, :, None] * points[:, None, None]).reshape(len(points), 3, 9)

    def _approach(self, scalars: Doubles, others: Doubles) -> None:
        """Of the ways to store each value, put in its row the one nearest to that of `others`."""

    def step_names(self) -> list[str]:
        """For each degree of freedom, what follows the field's name in messages and in `fix`."""
        return [""] if self.dof == 1 else [f"[{k}]" for k in range(self.dof)]


class EulerAngles(Vec3):
    """(roll, pitch, yaw) with no gimbal lock.

    As a parameter it is stored as a quaternion, and each step is a small rotation about the
    current one. `rotation_matrix()` and `quaternion()` are smooth everywhere; the three angles
    themselves, like any Euler angles, are not at a pitch of 90 degrees.
    """

    __slots__ = ("_rotation",)
    _rotation: Quat

    def quaternion(self) -> Quat:
        """The same rotation as a quaternion."""
        return self._rotation if hasattr(self, "_rotation") else Quat.from_euler(self)

    def rotation_matrix(self) -> Mat3:
        return self.quaternion().rotation_matrix()


class SimpleEulerAngles(Vec3):
    """(roll, pitch, yaw), each angle an ordinary parameter. Singular at a pitch of 90 degrees."""

    __slots__ = ()


class UnitVec3(Vec3):
    """A direction in space: three numbers, two degrees of freedom. It is normalised when set."""

    __slots__ = ()


class Euclidean(Manifold):
    """Scalars, vectors and matrices: a step is added."""

    def __init__(self, cls: Any) -> None:
        self._cls, self._shape = cls, () if cls is float else tuple(cls.shape)
        self.size = self.dof = math.prod(self.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shape

    def wrap(self, scalars: Sequence[Scalar]) -> Any:
        return scalars[0] if self._cls is float else self._cls.from_flat(scalars)

    def retract(self, value: Any, step: Any) -> Any:
        return [a + b for a, b in zip(flatten(value), flatten(step), strict=True)]

    def step_names(self) -> list[str]:
        if names := getattr(self._cls, "names", ()):
            return [f".{name}" for name in names]
        if self.shape in ((2,), (3,)):
            return [".x", ".y", ".z"][: self.size]
        return [str(list(index)) if index else "" for index in np.ndindex(self.shape)]


class _Rotation(Manifold):
    """A unit quaternion, turned by a rotation vector in its own frame."""

    size, dof = 4, 3

    def wrap(self, scalars: Sequence[Scalar]) -> Any:
        return Quat(scalars)

    def retract(self, value: Any, step: Any) -> Any:
        return value * Quat.exp(step)

    def _first_order(self, value: Any, step: Any) -> Any:
        return value * Quat(*(0.5 * step), 1)

    def normalize(self, value: Any) -> Any:
        return value.normalized()

    def encode(self, values: Doubles) -> Doubles:
        return _unit(values, "quaternion; the identity is (0, 0, 0, 1)")

    def _matrix(self, scalars: Sequence[Scalar]) -> Any:
        return Quat(scalars).rotation_matrix()

    def _approach(self, scalars: Doubles, others: Doubles) -> None:
        scalars *= np.copysign(1, (scalars * others).sum(1, keepdims=True))

    def _converted(self, value: Any) -> Any:
        if hasattr(value, "as_quat"):  # SciPy's Rotation
            return value.as_quat()
        if _last_axes(value) != (3, 3):
            return value
        unmoved = np.insert(value, 3, 0, axis=-1)  # as a pose, so that it is checked
        return np.asarray(SE3.from_matrix(unmoved))[..., 3:]


class _RecentredAngles(_Rotation):
    @property
    def shape(self) -> tuple[int, ...]:
        return (3,)

    def wrap(self, scalars: Sequence[Scalar]) -> Any:
        rotation = Quat(scalars)
        angles = EulerAngles(rotation.to_euler())
        angles._rotation = rotation
        return angles

    def retract(self, value: Any, step: Any) -> Any:
        return super().retract(value.quaternion(), step)

    def _first_order(self, value: Any, step: Any) -> Any:
        return super()._first_order(value.quaternion(), step)

    def normalize(self, value: Any) -> Any:
        return value.quaternion().normalized()

    def encode(self, values: Doubles) -> Doubles:
        return np.asarray(Quat.from_euler(values))

    def decode(self, scalars: Doubles) -> Doubles:
        return np.asarray(Quat.to_euler(scalars))

    def _converted(self, value: Any) -> Any:
        return Quat.to_euler(value.as_quat()) if hasattr(value, "as_quat") else value


class _Direction(Manifold):
    size, dof = 3, 2

    def wrap(self, scalars: Sequence[Scalar]) -> Any:
        return Vec3(scalars)

    def retract(self, value: Any, step: Any) -> Any:
        # The first two columns of the reflection that swaps `value` with the farther pole.
        x, y, z = value
        pole = where(z < 0, -1, 1)
        along = (x * step.x + y * step.y) / (1 + pole * z)
        return value + Vec3(step.x, step.y, 0) - along * Vec3(x, y, z + pole)

    def normalize(self, value: Any) -> Any:
        return value.normalized()

    def encode(self, values: Doubles) -> Doubles:
        return _unit(values, "direction; give a vector of non-zero length")


class _PlanarPose(Manifold):
    size = dof = 3
    _translation = 2

    def wrap(self, scalars: Sequence[Scalar]) -> Any:
        return SE2.from_flat(scalars)

    def retract(self, value: Any, step: Any) -> Any:
        return value * SE2.exp(step)

    def _converted(self, value: Any) -> Any:
        # One 3 x 3 array is a column of three poses; only a `Mat` says that it is a matrix.
        stacked = _last_axes(value) == (3, 3) and np.ndim(value) == 3
        return SE2.from_matrix(value) if stacked or isinstance(value, Mat3) else value

    def _matrix(self, scalars: Sequence[Scalar]) -> Any:
        return self.wrap(scalars).rotation_matrix()[:, 0]

    def _turning(self, points: Doubles) -> Doubles:
        return np.stack([points, points[:, ::-1] * (-1, 1)], axis=2)

    def _approach(self, scalars: Doubles, others: Doubles) -> None:
        scalars[:, 2] -= math.tau * np.rint((scalars[:, 2] - others[:, 2]) / math.tau)

    def step_names(self) -> list[str]:
        return [".translation[0]", ".translation[1]", ".angle"]


class _SpatialPose(Manifold):
    size, dof = 7, 6
    _translation = 3

    def wrap(self, scalars: Sequence[Scalar]) -> Any:
        return SE3.from_flat(scalars)

    def retract(self, value: Any, step: Any) -> Any:
        return value * SE3.exp(step)

    def _first_order(self, value: Any, step: Any) -> Any:
        moved = value.translation + value.rotation_matrix() @ step[:3]
        return SE3(moved, _Rotation()._first_order(value.rotation, step[3:]))

    def normalize(self, value: Any) -> Any:
        return SE3(value.translation, value.rotation.normalized())

    def encode(self, values: Doubles) -> Doubles:
        return np.hstack([values[:, :3], _Rotation().encode(values[:, 3:])])

    def _stored_as_given(self, value: Any) -> Any:
        if type(value) is not SE3 or not _are_numbers(scalars := value.flat()):
            return None
        x, y, z, w = scalars[3:]
        return scalars if abs(x * x + y * y + z * z + w * w - 1) <= _ROUNDING else None

    def _converted(self, value: Any) -> Any:
        return SE3.from_matrix(value) if _last_axes(value) in _POSE_MATRICES else value

    def _matrix(self, scalars: Sequence[Scalar]) -> Any:
        return _Rotation()._matrix(scalars[3:])

    def _approach(self, scalars: Doubles, others: Doubles) -> None:
        _Rotation()._approach(scalars[:, 3:], others[:, 3:])

    def step_names(self) -> list[str]:
        return [f".{part}[{k}]" for part in ("translation", "rotation") for k in range(3)]


class _Similarity(Manifold):
    size, dof = 8, 7
    _translation = 3

    def wrap(self, scalars: Sequence[Scalar]) -> Any:
        return Sim3.from_flat(scalars)

    def retract(self, value: Any, step: Any) -> Any:
        return value * Sim3.exp(step)

    def _first_order(self, value: Any, step: Any) -> Any:
        return value * Sim3(step[:3], Quat(*(0.5 * step[3:6]), 1), 1 + step[6])

    def normalize(self, value: Any) -> Any:
        return Sim3(value.translation, value.rotation.normalized(), value.scale)

    def encode(self, values: Doubles) -> Doubles:
        scales = values[:, 7:]
        if (scales <= 0).any():
            raise ValueError(f"a scale must be above zero, got {scales[scales <= 0][0]}")
        return np.hstack([_SpatialPose().encode(values[:, :7]), scales])

    def _converted(self, value: Any) -> Any:
        return Sim3.from_matrix(value) if _last_axes(value) in _POSE_MATRICES else value

    def _matrix(self, scalars: Sequence[Scalar]) -> Any:
        return _Rotation()._matrix(scalars[3:7]) * scalars[7]

    def _approach(self, scalars: Doubles, others: Doubles) -> None:
        _Rotation()._approach(scalars[:, 3:7], others[:, 3:7])

    def step_names(self) -> list[str]:
        return [*_SpatialPose().step_names(), ".scale"]


_POSE_MATRICES = ((4, 4), (3, 4))
_BUILT_IN: dict[type, type[Manifold]] = {
    Quat: _Rotation,
    EulerAngles: _RecentredAngles,
    UnitVec3: _Direction,
    SE2: _PlanarPose,
    SE3: _SpatialPose,
    Sim3: _Similarity,
}


def manifold_for(hint: Any, title: str) -> Manifold | None:
    """The manifold of a field's type, or None if the type is not numeric."""
    if not isinstance(hint, type):
        return None
    if hint in _BUILT_IN:
        return _BUILT_IN[hint]()
    if issubclass(hint, float | np.floating):
        return Euclidean(float)
    if issubclass(hint, Vec | Mat):
        if not hint.shape or 0 in hint.shape:
            raise ModelError(f"{title}: give the size, as in Vec[5] or Mat[2, 3]")
        return Euclidean(hint)
    if not issubclass(hint, Manifold):
        return None
    manifold = hint()
    size, dof = getattr(manifold, "size", None), getattr(manifold, "dof", None)
    if not (isinstance(size, int) and isinstance(dof, int) and 1 <= dof <= size):
        raise ModelError(
            f"{title}: {hint.__name__} must set `size` and `dof` with 1 <= dof <= size, "
            f"got size {size} and dof {dof}"
        )
    if hint.retract is Manifold.retract:
        raise ModelError(f"{title}: {hint.__name__} must define retract(self, value, step)")
    return manifold


def _are_numbers(scalars: Sequence[Any]) -> bool:
    return bool(scalars) and _NUMBERS.issuperset(map(type, scalars))


def _unit(vectors: Doubles, what: str) -> Doubles:
    zero = ~vectors.any(axis=1)
    if zero.any():
        entry = f"entry {np.flatnonzero(zero)[0]}" if len(vectors) > 1 else "the value"
        raise ValueError(f"{entry} is zero, which is no {what}")
    return unit_rows(vectors)


def _last_axes(value: Any) -> tuple[int, ...]:
    """The last two lengths of an array or of nested lists, judged by their first entries."""
    if isinstance(value, list | tuple):
        return (len(value), *(_last_axes(value[0]) if value else ()))[-2:]
    return tuple(getattr(value, "shape", ()))[-2:]
