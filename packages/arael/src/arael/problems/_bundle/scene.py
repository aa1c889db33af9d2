"""What every bundle has: poses from the world to cameras, points, and units to solve them in."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import arael as ar
from arael._wording import counted, listed
from arael.io._arrays import Ids
from arael_lm.arrays import Doubles, Mask

_NAMED_POINTS = 10  # the most that a warning lists
_POINT_ROW = re.compile(r"points\[(\d+)\]\.position")  # the model knows rows, and the user ids


class FromWorld(ar.Manifold):
    """An `SE3` from the world to a camera, which is stepped in the camera's own frame.

    A step of `SE3` itself would turn the camera about the world's origin, however far away that is.
    """

    size, dof = 7, 6

    def wrap(self, scalars: Sequence[Any]) -> ar.SE3:
        return ar.SE3.from_flat(scalars)

    def retract(self, value: Any, step: Any) -> Any:
        return ar.SE3(step[:3], ar.Quat.exp(step[3:])) * value

    def normalize(self, value: Any) -> Any:
        return ar.SE3(value.translation, value.rotation.normalized())

    def encode(self, values: Doubles) -> Doubles:
        if not values[:, 3:].any(axis=1).all():
            raise ValueError("a quaternion is zero; the identity is (0, 0, 0, 1)")
        return np.hstack([values[:, :3], ar.sym.unit_rows(values[:, 3:])])

    def step_names(self) -> list[str]:
        return [f".{part}[{k}]" for part in ("translation", "rotation") for k in range(3)]


@ar.model
class Point(ar.Item):
    position: ar.Param[ar.Vec3]


class Refined(NamedTuple):
    """What a solve may change, beside the poses and the points."""

    focal_length: bool = True
    principal_point: bool = False
    distortion: bool = True
    rigs: bool = False


class Units(NamedTuple):
    """An origin amid a scene and its size. In these, a solve is the same wherever it lies."""

    origin: Doubles = np.zeros(3)
    size: float = 1.0

    @classmethod
    def of(cls, points: Doubles, poses: Doubles) -> "Units":
        origin = _median(points)
        with np.errstate(all="ignore"):
            size = float(_median(np.abs(ar.SE3.apply(poses, origin)).max(axis=1)))
        return cls(origin, size) if 0 < size < np.inf else cls()

    def local_points(self, points: Doubles) -> Doubles:
        return (points - self.origin) / self.size

    def local_poses(self, poses: Doubles) -> Doubles:
        return np.hstack([ar.SE3.apply(poses, self.origin) / self.size, poses[:, 3:]])

    def world_points(self, points: Doubles) -> Doubles:
        return points * self.size + self.origin

    def world_poses(self, poses: Doubles) -> Doubles:
        translations = poses[:, :3] * self.size - ar.Quat.rotate(poses[:, 3:], self.origin)
        return np.hstack([translations, poses[:, 3:]])


def named_points(chosen: Mask, ids: Ids, what: str) -> list[str]:
    """A warning about the `chosen` points, if there are any."""
    if not chosen.any():
        return []
    names = listed([str(id) for id in ids[chosen].tolist()], _NAMED_POINTS)
    return [f"{counted(int(chosen.sum()), 'point')} {what}: {names}"]


def with_runaways(result: ar.LmResult, ids: Ids, known: Mask | None = None) -> list[str]:
    """The warnings of `result`, with ids for the points that ran off, or are `known` to have."""
    chosen = np.zeros(len(ids), dtype=bool) if known is None else known.copy()
    points = [name for name in result.diverged if name.startswith("points[")]
    chosen[[int(name.removeprefix("points[").partition("]")[0]) for name in points]] = True
    warnings = list(result.warnings)
    if points and len(points) == len(result.diverged):
        warnings = [warning for warning in warnings if not warning.startswith(points[0])]
    what = "ran off towards infinity, for want of parallax or because of a wrong match"
    warnings = [_POINT_ROW.sub(lambda row: f"point {ids[int(row[1])]}", w) for w in warnings]
    return named_points(chosen, ids, what) + warnings


def _median(values: Doubles) -> Any:
    middle = len(values) // 2
    return np.partition(values, middle, axis=0)[middle]
