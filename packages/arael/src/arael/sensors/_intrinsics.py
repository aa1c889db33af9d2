"""What every camera model has: named parameters, projection and unprojection."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any, ClassVar, Self

from arael.sensors._distortion import Distortion
from arael_sym import Vec, Vec2, Vec3, atan2, batched, free_symbols, symbol, where
from arael_sym.spelling import did_you_mean

OUT_OF_VIEW = -1e4
"""Each pixel coordinate of a point that a camera cannot project."""

LEAST_DEPTH = sys.float_info.epsilon  # as in COLMAP

_FOCAL_LENGTHS = ("f", "fx", "fy")
_PRINCIPAL_POINT = ("cx", "cy")
_IMAGE_SIZE = ("w", "h")
_NEUTRAL = {"beta": 1.0}  # every other coefficient of distortion does nothing at 0


class CameraModel(Vec):
    """A camera's intrinsic parameters, as a vector that can project and unproject.

    A subclass serves as the type of a field, `Param[Pinhole]` or plain data. It is made from its
    parameters in order or by name, and those of distortion may be left out. The camera looks
    along z, with x to the right and y down. Each method takes symbols, numbers or arrays; called
    on the class, it also takes an array of cameras first.
    """

    __slots__ = ()

    colmap_name: ClassVar[str | None] = None
    colmap_id: ClassVar[int | None] = None
    focal_length_indices: ClassVar[tuple[int, ...]]
    principal_point_indices: ClassVar[tuple[int, ...]]
    distortion_indices: ClassVar[tuple[int, ...]]
    pixel_type: ClassVar[type[Vec]] = Vec2

    def __init_subclass__(cls, parameters: str = "", colmap: tuple[int, str] | None = None) -> None:
        cls.names = tuple(parameters.split()) or cls.names
        if not cls.names:
            return
        cls.shape = (len(cls.names),)
        if parameters:
            cls.colmap_id, cls.colmap_name = colmap or (None, None)
        cls.focal_length_indices = cls._indices(_FOCAL_LENGTHS)
        cls.principal_point_indices = cls._indices(_PRINCIPAL_POINT)
        others = {*_FOCAL_LENGTHS, *_PRINCIPAL_POINT, *_IMAGE_SIZE, "baseline"}
        cls.distortion_indices = cls._indices([name for name in cls.names if name not in others])
        arguments: dict[str, list[type]] = {
            "project": [Vec3],
            "can_project": [Vec3],
            "residual": [Vec3, cls.pixel_type],
            "unproject": [cls.pixel_type],
            "pixel_angular_size": [cls.pixel_type],
        }
        for name, kinds in arguments.items():
            method = getattr(cls, name)
            lifted = batched(cls, *kinds)(getattr(method, "__wrapped__", method))
            lifted.__module__ = cls.__module__  # where pickle will look for it
            lifted.__qualname__ = f"{cls.__qualname__}.{name}"
            setattr(cls, name, lifted)

    @classmethod
    def _indices(cls, names: Sequence[str]) -> tuple[int, ...]:
        return tuple(k for k, name in enumerate(cls.names) if name in names)

    def __new__(cls, *values: Any, **named: Any) -> Self:
        listing = f"{cls.__name__} takes ({', '.join(cls.names)})"
        leading = Vec(*values)
        if len(leading) > len(cls.names):
            raise TypeError(f"{listing}, got {len(leading)} values")
        given = dict(zip(cls.names, leading, strict=False))
        for name in named:
            if name in given or name not in cls.names:
                hint = "it is given twice" if name in given else did_you_mean(name, cls.names)
                raise TypeError(f"{listing}, got {name!r}; {hint}".removesuffix("; "))
        optional = [cls.names[k] for k in cls.distortion_indices]
        given = {name: _NEUTRAL.get(name, 0.0) for name in optional} | given | named
        if missing := [name for name in cls.names if name not in given]:
            raise TypeError(f"{listing}, but lacks {', '.join(missing)}")
        return cls.from_flat(given[name] for name in cls.names)

    def __getattr__(self, name: str) -> Any:
        if name not in self.names:
            raise AttributeError(
                f"{type(self).__name__} has no {name!r}; its parameters are {', '.join(self.names)}"
            )
        return self[self.names.index(name)]

    def __repr__(self) -> str:
        pairs = (f"{name}={value!r}" for name, value in zip(self.names, self, strict=True))
        return f"{type(self).__name__}({', '.join(pairs)})"

    def project(self: Any, point: Any) -> Any:
        """The pixel of a point in the camera's frame.

        A point that has none, such as one behind the camera, gives the constant `OUT_OF_VIEW`.
        A step that moves a point there is then refused, and a point that is there pulls on nothing.
        """
        return where(self._hides(point), OUT_OF_VIEW, self._to_pixel(point))

    def can_project(self: Any, point: Any) -> Any:
        """Whether a point has a pixel, inside the image or not."""
        return where(self._hides(point), 0, 1) == 1

    def residual(self: Any, point: Any, pixel: Any) -> Any:
        """`project(point) - pixel`; in a panorama, the shorter way round."""
        return self.project(point) - pixel

    def unproject(self: Any, pixel: Any) -> Any:
        """The unit vector towards what a pixel sees; NaN if no ray leads to that pixel."""
        centred = (pixel - self._principal_point()) / self._focal_lengths()
        for stage in reversed(self._distortions()):
            centred = stage.invert(centred)
        return self._from_plane(centred).normalized()

    def pixel_angular_size(self: Any, pixel: Any) -> Any:
        """How far `atan2(x, z)` of the ray turns per column, and `atan2(y, z)` per row."""
        place = Vec(symbol(f"pixel coordinate {k}") for k in range(len(pixel)))
        x, y, z = self.unproject(place)
        rates = Vec2(atan2(x, z).diff(place[0]), atan2(y, z).diff(place[-1]))
        at_pixel = rates.subs(dict(zip(place, pixel, strict=True)))
        return at_pixel if free_symbols(at_pixel) else at_pixel.eval()

    def _focal_lengths(self) -> Vec2:
        return Vec2(self[self.focal_length_indices[0]], self[self.focal_length_indices[-1]])

    def _principal_point(self) -> Vec2:
        return Vec2(self.cx, self.cy)

    def _to_pixel(self, point: Vec3) -> Vec:
        centred = self._to_plane(point)
        for stage in self._distortions():
            centred = stage.apply(centred)
        return centred * self._focal_lengths() + self._principal_point()

    # A model changes these where it differs from a pinhole.

    def _hides(self, point: Vec3) -> Any:
        return point.z < LEAST_DEPTH  # false for NaN, which then reaches the result

    def _to_plane(self, point: Vec3) -> Vec2:
        return Vec2(point.x, point.y) / point.z

    def _from_plane(self, centred: Vec2) -> Vec3:
        return Vec3(*centred, 1)

    def _distortions(self) -> list[Distortion]:
        return []
