"""The residual of each kind of measurement, before its weight, as the file's own program has it.

Each function takes a measurement whose `first` and `second` are its vertices.
"""

from collections.abc import Callable
from typing import Any

import arael as ar
from arael_sym import Sim3


def _transform(pose: Any) -> Any:
    """Poses in the plane are stored as vectors: plain steps need no more iterations than SE2's."""
    return ar.SE2.from_flat(pose) if isinstance(pose, ar.Vec) else pose


def _pose(vertex: Any) -> Any:
    return _transform(vertex.pose)


def _seen_from(pose: Any, point: Any) -> Any:
    """`pose^-1 point`. Subtracting first keeps the digits of map coordinates."""
    return pose.rotation_matrix().T @ (point - pose.translation)


def _between(a: Any, b: Any) -> Any:
    """`a^-1 b`."""
    translation = _seen_from(a, b.translation)
    if isinstance(a, ar.SE2):
        return ar.SE2(translation, b.angle - a.angle)
    rotation = a.rotation.conjugate() * b.rotation
    if isinstance(a, Sim3):
        return Sim3(translation / a.scale, rotation, b.scale / a.scale)
    return ar.SE3(translation, rotation)


def _vector_part(rotation: ar.Quat) -> Any:
    """That of the one of the rotation's two quaternions which has `w >= 0`."""
    return ar.where(rotation.w < 0, -1, 1) * rotation.vec


def _pose_error(measured: Any, predicted: Any) -> Any:
    gap = _between(_transform(measured), predicted)
    if isinstance(gap, ar.SE2):
        return ar.Vec(*gap.translation, ar.wrap_angle(gap.angle))
    if isinstance(gap, Sim3):
        return gap.log()
    return ar.Vec(*gap.translation, *_vector_part(gap.rotation))


def _edge(edge: Any) -> Any:
    return _pose_error(edge.measurement, _between(_pose(edge.first), _pose(edge.second)))


def expmap_edge(edge: Any) -> Any:
    """Unlike the others, this error is in the frame of the world."""
    return (edge.second.pose * (edge.first.pose * edge.measurement).inverse()).log()


def _landmark_edge(edge: Any) -> Any:
    pose = _pose(edge.first)
    seen = _seen_from(pose, edge.second.position)
    if isinstance(pose, ar.SE3):
        seen = _seen_from(edge.offset, seen)
    return seen - edge.measurement


def _prior(prior: Any) -> Any:
    pose = _pose(prior.first)
    sensor = pose * prior.offset if isinstance(pose, ar.SE3) else pose
    return _pose_error(prior.measurement, sensor)


def _position_prior(prior: Any) -> Any:
    return _pose(prior.first).translation - prior.measurement


def _bearing_range(edge: Any) -> Any:
    x, y = _seen_from(_pose(edge.first), edge.second.position)
    bearing, distance = edge.measurement
    return ar.Vec2(
        ar.wrap_angle(ar.safe_atan2(y, x) - bearing), ar.safe_sqrt(x * x + y * y) - distance
    )


def _landmark_prior(prior: Any) -> Any:
    return prior.first.position - prior.measurement


def _orientation_prior(prior: Any) -> Any:
    """The difference of the quaternions' vector parts.

    hdl_graph_slam gives both `w >= 0`, so that its residual jumps at a half turn from the world's
    axes. Here the measured one alone has that sign, and the pose's is the one nearer to it.
    """
    measured, rotation = ar.Quat(prior.measurement).normalized(), prior.first.pose.rotation
    side = ar.where((rotation.dot(measured) < 0) == (measured.w < 0), 1, -1)
    return side * rotation.vec - _vector_part(measured)


def _direction_prior(prior: Any) -> Any:
    in_world, measured = prior.measurement[:3].normalized(), prior.measurement[3:].normalized()
    return prior.first.pose.rotation_matrix().T @ in_world - measured


def _plane_edge(edge: Any) -> Any:
    """The azimuth and the elevation between the two normals, and the difference in distance.

    g2o takes the angles about the predicted normal, which leaves them without a derivative where
    that is vertical, as a floor's is. Here they are about the measured one, with the sign changed.
    """
    pose, plane = edge.first.pose, edge.second
    a, b, c, d = edge.measurement / edge.measurement[:3].norm()
    axes = ar.Mat3.from_euler((0, -ar.atan2(c, ar.hypot(a, b)), ar.atan2(b, a)))
    x, y, z = axes.T @ (pose.rotation_matrix().T @ plane.normal)
    distance = plane.distance - plane.normal.dot(pose.translation)
    return ar.Vec3(-ar.safe_atan2(y, x), -ar.safe_asin(z), distance + d)


def _normal_prior(prior: Any) -> Any:
    return _aligned_difference(prior.measurement, prior.first.normal)


def _distance_prior(prior: Any) -> Any:
    return prior.measurement - prior.first.distance


def _aligned_difference(first: Any, second: Any) -> Any:
    """`second - first`, for vectors whose sign means nothing."""
    return ar.where(first.dot(second) < 0, -1, 1) * second - first


def _identical_planes(edge: Any) -> Any:
    first, second = (ar.Vec(*plane.normal, -plane.distance) for plane in (edge.first, edge.second))
    return _aligned_difference(first, second) - edge.measurement


def _parallel_planes(edge: Any) -> Any:
    return _aligned_difference(edge.first.normal, edge.second.normal) - edge.measurement


def _perpendicular_planes(edge: Any) -> Any:
    return ar.Vec(edge.first.normal.dot(edge.second.normal))


RESIDUALS: dict[str, Callable[[Any], Any]] = {
    "edges": _edge,
    "landmark_edges": _landmark_edge,
    "priors": _prior,
    "position_priors": _position_prior,
    "bearing_ranges": _bearing_range,
    "landmark_priors": _landmark_prior,
    "orientation_priors": _orientation_prior,
    "direction_priors": _direction_prior,
    "plane_edges": _plane_edge,
    "normal_priors": _normal_prior,
    "distance_priors": _distance_prior,
    "identical_planes": _identical_planes,
    "parallel_planes": _parallel_planes,
    "perpendicular_planes": _perpendicular_planes,
}
