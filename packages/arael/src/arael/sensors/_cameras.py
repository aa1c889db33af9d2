"""The camera models. Their parameters, order and formulas are COLMAP's."""

from __future__ import annotations

import math
from typing import Any

from arael.sensors._distortion import Distortion
from arael.sensors._intrinsics import LEAST_DEPTH, OUT_OF_VIEW, CameraModel
from arael_sym import Quat, Vec, Vec2, Vec3, atan2, cos, power, sin, sqrt, tan, where, wrap_angle
from arael_sym.spelling import did_you_mean

_SMALL = 1e-4  # below this square, four terms of the series here are exact to rounding


def _angle_by_radius(squared: Any, depth: Any) -> Any:
    """`atan2(r, depth) / r` from the square of r; smooth on the axis."""
    nearness = power(depth, -1)
    t = squared * nearness * nearness
    series = (1 - t * (1 / 3 - t * (1 / 5 - t / 7))) * nearness
    radius = sqrt(squared)
    return where(t < _SMALL, series, atan2(radius, depth) * power(radius, -1))


def _tilted_axis(angles: Vec2) -> Vec3:
    """The z axis, tilted towards `angles` by their length."""
    x, y, _, cosine = Quat.exp((*(2 * angles), 0))
    return Vec3(x, y, cosine)


class SimplePinhole(CameraModel, parameters="f cx cy", colmap=(0, "SIMPLE_PINHOLE")):
    """A pinhole with square pixels."""


class Pinhole(CameraModel, parameters="fx fy cx cy", colmap=(1, "PINHOLE")):
    """A pinhole: `(fx x / z + cx, fy y / z + cy)`."""


class _RadialTerms(CameraModel):
    def _distortions(self) -> list[Distortion]:
        return [Distortion([self[k] for k in self.distortion_indices])]


class SimpleRadial(_RadialTerms, parameters="f cx cy k", colmap=(2, "SIMPLE_RADIAL")):
    """A pinhole with one term of radial distortion."""


class Radial(_RadialTerms, parameters="f cx cy k1 k2", colmap=(3, "RADIAL")):
    """A pinhole with two terms of radial distortion."""


class OpenCV(CameraModel, parameters="fx fy cx cy k1 k2 p1 p2", colmap=(4, "OPENCV")):
    """OpenCV's model with four coefficients: two radial and two tangential."""

    def _distortions(self) -> list[Distortion]:
        return [Distortion((self.k1, self.k2), (self.p1, self.p2))]


class FullOpenCV(
    CameraModel, parameters="fx fy cx cy k1 k2 p1 p2 k3 k4 k5 k6", colmap=(6, "FULL_OPENCV")
):
    """OpenCV's rational model. Its usual five coefficients are the first five of these."""

    def _distortions(self) -> list[Distortion]:
        radial = (self.k1, self.k2, self.k3)
        return [Distortion(radial, (self.p1, self.p2), denominator=(self.k4, self.k5, self.k6))]


class _Equidistant(CameraModel):
    """The distance from the centre of the image is the angle from the axis."""

    def _to_plane(self, point: Vec3) -> Vec2:
        across = Vec2(point.x, point.y)
        return Vec2(across * _angle_by_radius(across.squared_norm(), point.z))

    def _from_plane(self, centred: Vec2) -> Vec3:
        return Vec3(where(centred.squared_norm() > math.pi**2, math.nan, _tilted_axis(centred)))


class SimpleFisheye(_Equidistant, parameters="f cx cy", colmap=(14, "SIMPLE_FISHEYE")):
    """An equidistant fisheye with square pixels."""


class Fisheye(_Equidistant, parameters="fx fy cx cy", colmap=(15, "FISHEYE")):
    """An equidistant fisheye."""


class SimpleRadialFisheye(
    _Equidistant, _RadialTerms, parameters="f cx cy k", colmap=(8, "SIMPLE_RADIAL_FISHEYE")
):
    """A fisheye with one term of radial distortion."""


class RadialFisheye(
    _Equidistant, _RadialTerms, parameters="f cx cy k1 k2", colmap=(9, "RADIAL_FISHEYE")
):
    """A fisheye with two terms of radial distortion."""


class OpenCVFisheye(
    _Equidistant, _RadialTerms, parameters="fx fy cx cy k1 k2 k3 k4", colmap=(5, "OPENCV_FISHEYE")
):
    """OpenCV's fisheye, after Kannala and Brandt: four terms of radial distortion."""


class ThinPrismFisheye(
    _Equidistant,
    parameters="fx fy cx cy k1 k2 p1 p2 k3 k4 sx1 sy1",
    colmap=(10, "THIN_PRISM_FISHEYE"),
):
    """A fisheye with radial, tangential and thin-prism distortion."""

    def _distortions(self) -> list[Distortion]:
        radial = (self.k1, self.k2, self.k3, self.k4)
        return [Distortion(radial, (self.p1, self.p2), prism_x=[self.sx1], prism_y=[self.sy1])]


class RadTanThinPrismFisheye(
    _Equidistant,
    parameters="fx fy cx cy k0 k1 k2 k3 k4 k5 p0 p1 s0 s1 s2 s3",
    colmap=(11, "RAD_TAN_THIN_PRISM_FISHEYE"),
):
    """A fisheye with six radial terms, followed by tangential and thin-prism distortion."""

    def _distortions(self) -> list[Distortion]:
        radial = Distortion((self.k0, self.k1, self.k2, self.k3, self.k4, self.k5))
        prism = {"prism_x": (self.s0, self.s1), "prism_y": (self.s2, self.s3)}
        return [radial, Distortion(tangential=(self.p1, self.p0), **prism)]


class FieldOfView(CameraModel, parameters="fx fy cx cy omega", colmap=(7, "FOV")):
    """Devernay and Faugeras's model: the radius r becomes `atan(2 r tan(omega / 2)) / omega`."""

    def _gain(self) -> Any:
        """`2 tan(omega / 2) / omega`, the magnification on the axis."""
        s = self.omega * self.omega
        series = 1 + s * (1 / 12 + s * (1 / 120 + s * (17 / 20160)))
        return where(s < _SMALL, series, 2 * tan(self.omega / 2) * power(self.omega, -1))

    def _to_plane(self, point: Vec3) -> Vec2:
        across = Vec2(point.x, point.y) * self._gain()
        return Vec2(across * _angle_by_radius((across * self.omega).squared_norm(), point.z))

    def _from_plane(self, centred: Vec2) -> Vec3:
        squared = (centred * self.omega).squared_norm()
        angle = sqrt(squared)
        series = 1 - squared * (1 / 6 - squared * (1 / 120 - squared / 5040))
        sinc = where(squared < _SMALL, series, sin(angle) * power(angle, -1))
        return Vec3(*(centred * sinc / self._gain()), _tilted_axis(centred * self.omega).z)


class _DivisionModel(CameraModel):
    """Fitzgibbon's model: the image point (x, y) sees along `(x, y, 1 + k (x^2 + y^2))`."""

    def _discriminant(self, point: Vec3) -> Any:
        x, y, z = point
        return z * z - 4 * self.k * (x * x + y * y)

    def _hides(self, point: Vec3) -> Any:
        return super()._hides(point) | (self._discriminant(point) <= 0)

    def _to_plane(self, point: Vec3) -> Vec2:
        return Vec2(2 * Vec2(point.x, point.y) / (point.z + sqrt(self._discriminant(point))))

    def _from_plane(self, centred: Vec2) -> Vec3:
        return Vec3(*centred, 1 + self.k * centred.squared_norm())


class SimpleDivision(_DivisionModel, parameters="f cx cy k", colmap=(12, "SIMPLE_DIVISION")):
    """Fitzgibbon's division model with square pixels."""


class Division(_DivisionModel, parameters="fx fy cx cy k", colmap=(13, "DIVISION")):
    """Fitzgibbon's division model."""


class EnhancedUnified(CameraModel, parameters="fx fy cx cy alpha beta", colmap=(16, "EUCM")):
    """The enhanced unified model of Khomutenko, Garcia and Martinet."""

    def _squared_distance(self, point: Vec3) -> Any:
        x, y, z = point
        return self.beta * (x * x + y * y) + z * z

    def _depth(self, point: Vec3) -> Any:
        return self.alpha * sqrt(self._squared_distance(point)) + (1 - self.alpha) * point.z

    def _hides(self, point: Vec3) -> Any:
        no_depth = (self._squared_distance(point) <= 0) | (self._depth(point) < LEAST_DEPTH)
        return super()._hides(point) | no_depth

    def _to_plane(self, point: Vec3) -> Vec2:
        return Vec2(Vec2(point.x, point.y) / self._depth(point))

    def _from_plane(self, centred: Vec2) -> Vec3:
        alpha = self.alpha
        spread = self.beta * centred.squared_norm()
        scale = alpha * sqrt(1 - (2 * alpha - 1) * spread) + 1 - alpha
        return Vec3(*(centred * scale), 1 - alpha * alpha * spread)


class Equirectangular(CameraModel, parameters="w h", colmap=(17, "EQUIRECTANGULAR")):
    """A panorama of `w` by `h` pixels: longitude across and latitude down. It sees all round."""

    def _focal_lengths(self) -> Vec2:
        return Vec2(self.w / math.tau, self.h / math.pi)

    def _principal_point(self) -> Vec2:
        return Vec2(self.w, self.h) / 2

    def _hides(self, point: Vec3) -> Any:
        return point.squared_norm() < LEAST_DEPTH**2

    def _to_plane(self, point: Vec3) -> Vec2:
        x, y, z = point
        level = x * x + z * z
        at_pole = Vec2(0, where(y < 0, -0.5, 0.5) * math.pi)  # where the angles have no derivative
        return Vec2(where(level == 0, at_pole, Vec2(atan2(x, z), atan2(y, sqrt(level)))))

    def _from_plane(self, centred: Vec2) -> Vec3:
        longitude, latitude = centred
        return Vec3(cos(latitude) * sin(longitude), sin(latitude), cos(latitude) * cos(longitude))

    def residual(self: Any, point: Any, pixel: Any) -> Any:
        error = self._to_pixel(point) - pixel
        per_radian = self._focal_lengths().x
        shorter = wrap_angle(error.x * power(per_radian, -1)) * per_radian
        return where(self._hides(point), OUT_OF_VIEW - pixel, Vec2(shorter, error.y))


class RectifiedStereo(CameraModel, parameters="fx fy cx cy baseline"):
    """Two pinholes, the right one `baseline` along x. A pixel is (left column, right column, row).

    Points are in the left camera's frame.
    """

    pixel_type = Vec3

    def _to_pixel(self, point: Vec3) -> Vec:
        x, y, z = point
        centred = Vec3(x, x - self.baseline, y) / z
        return centred * (self.fx, self.fx, self.fy) + (self.cx, self.cx, self.cy)

    def unproject(self: Any, pixel: Any) -> Any:
        """The point that a pixel sees, at the depth that its disparity gives."""
        left, right, row = pixel
        ray = Vec3(*((Vec2(left, row) - self._principal_point()) / self._focal_lengths()), 1)
        return ray * (self.fx * self.baseline) / (left - right)


CAMERA_MODELS: tuple[type[CameraModel], ...] = (
    SimplePinhole,
    Pinhole,
    SimpleRadial,
    Radial,
    OpenCV,
    OpenCVFisheye,
    FullOpenCV,
    FieldOfView,
    SimpleRadialFisheye,
    RadialFisheye,
    ThinPrismFisheye,
    RadTanThinPrismFisheye,
    SimpleDivision,
    Division,
    SimpleFisheye,
    Fisheye,
    EnhancedUnified,
    Equirectangular,
)
"""The models that COLMAP has, in the order of its ids."""


def camera_model(key: str | int) -> type[CameraModel]:
    """The class that COLMAP knows by this name, such as "SIMPLE_RADIAL", or by this id."""
    for model in CAMERA_MODELS:
        if key in (model.colmap_name, model.colmap_id):
            return model
    names = [str(model.colmap_name) for model in CAMERA_MODELS]
    choices = f"the ids are 0 to {len(names) - 1}, and the names {', '.join(names)}"
    raise ValueError(f"there is no camera model {key!r}; {did_you_mean(key, names, choices)}")
