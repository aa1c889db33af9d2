"""A camera on a robot."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from arael.sensors._intrinsics import CameraModel
from arael_sym import SE3, Vec, Vec2, Vec3, batched


def _inside(pixel: Vec, size: Vec2) -> Any:
    *columns, row = pixel
    inside = (row >= 0) & (row < size.y)
    for column in columns:
        inside &= (column >= 0) & (column < size.x)
    return inside


_INSIDE: dict[type, Any] = {kind: batched(kind, Vec2)(_inside) for kind in (Vec2, Vec3)}


@dataclass(frozen=True)
class Camera:
    """A camera model with the size of its image and its `mount`, its pose in the robot's frame.

    The parts may be symbolic, so a constraint can build one from parameters. Each method takes
    symbols, numbers or arrays.
    """

    intrinsics: CameraModel
    width: float
    height: float
    mount: SE3 = field(default_factory=SE3.identity)

    def project(self, point: Any) -> Any:
        """The pixel of a point in the camera's frame."""
        return self.intrinsics.project(point)

    def unproject(self, pixel: Any) -> Any:
        """The unit vector towards what a pixel sees, in the camera's frame."""
        return self.intrinsics.unproject(pixel)

    def unproject_to_robot(self, pixel: Any) -> Any:
        """The same direction in the robot's frame."""
        return self.mount.rotation.rotate(self.unproject(pixel))

    def world_to_camera(self, point: Any, robot_pose: Any) -> Any:
        """A point of the world in the camera's frame, given the robot's pose in the world."""
        return self.mount.inverse() * SE3.apply(SE3.inverse(robot_pose), point)

    def pixel_angular_size(self, pixel: Any) -> Any:
        """The radians that a pixel spans across and down."""
        return self.intrinsics.pixel_angular_size(pixel)

    def is_visible(self, pixel: Any) -> Any:
        """Whether a pixel lies in the image. That of a point behind the camera never does."""
        return _INSIDE[self.intrinsics.pixel_type](pixel, (self.width, self.height))
