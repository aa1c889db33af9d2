"""The kinds of value that a parameter can take, and how a step moves each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol, Self, overload

import numpy as np

from arael_lm.arrays import Doubles
from arael_model._errors import ModelError
from arael_sym import SE2, SE3, Mat, Mat3, Quat, Scalar, Vec, Vec3, evaluate, flatten, symbol, where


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

    def decode(self, scalars: Doubles) -> Doubles:
        """The inverse of `encode`."""
        return scalars.reshape(len(scalars), *self.shape)

    def _first_order(self, value: Any, step: Any) -> Any:
        """What agrees with `retract` to first order in the step; it is quicker to differentiate."""
        return self.retract(value, step)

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
        self._cls = cls
        self.size = self.dof = math.prod(self.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self._cls is float else tuple(self._cls.shape)

    def wrap(self, scalars: Sequence[Scalar]) -> Any:
        return scalars[0] if self._cls is float else self._cls.from_flat(scalars)

    def retract(self, value: Any, step: Any) -> Any:
        return [a + b for a, b in zip(flatten(value), flatten(step), strict=True)]

    def step_names(self) -> list[str]:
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
        return _by_row(Quat.from_euler, values)

    def decode(self, scalars: Doubles) -> Doubles:
        return _by_row(lambda row: Quat(row).to_euler(), scalars)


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

    def wrap(self, scalars: Sequence[Scalar]) -> Any:
        return SE2.from_flat(scalars)

    def retract(self, value: Any, step: Any) -> Any:
        return value * SE2.exp(step)

    def step_names(self) -> list[str]:
        return [".translation[0]", ".translation[1]", ".angle"]


class _SpatialPose(Manifold):
    size, dof = 7, 6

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

    def step_names(self) -> list[str]:
        return [f".{part}[{k}]" for part in ("translation", "rotation") for k in range(3)]


_BUILT_IN: dict[type, type[Manifold]] = {
    Quat: _Rotation,
    EulerAngles: _RecentredAngles,
    UnitVec3: _Direction,
    SE2: _PlanarPose,
    SE3: _SpatialPose,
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


def _unit(vectors: Doubles, what: str) -> Doubles:
    lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
    if (lengths == 0).any():
        entry = f"entry {np.flatnonzero(lengths == 0)[0]}" if len(lengths) > 1 else "the value"
        raise ValueError(f"{entry} is zero, which is no {what}")
    # What is of unit length already keeps its bits, so that writing back a value changes nothing.
    lengths[np.abs(lengths - 1) < 1e-15] = 1
    with np.errstate(invalid="ignore"):
        return np.asarray(vectors / lengths[:, None])


def _by_row(function: Any, rows: Doubles) -> Doubles:
    """Apply a function of a `Vec` to every row at once."""
    inputs = {symbol(f"column {k}"): column for k, column in enumerate(rows.T)}
    return np.stack(evaluate(function(Vec(list(inputs))), inputs), axis=1)
