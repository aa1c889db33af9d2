"""The model of a pose graph in the plane, with g2o's residuals."""

import arael as ar

from .whiten import whiten


def seen_from(pose: ar.Vec, point: ar.Vec) -> ar.Vec:
    """`pose^-1 point`."""
    return ar.Vec2(ar.Mat2.rotation(pose[2]).T @ (point - pose[:2]))


def between(a: ar.Vec, b: ar.Vec) -> ar.Vec:
    """`a^-1 b`."""
    return ar.Vec(*seen_from(a, b[:2]), b[2] - a[2])


def error(measured: ar.Vec, predicted: ar.Vec) -> ar.Vec:
    x, y, angle = between(measured, predicted)
    return ar.Vec(x, y, ar.wrap_angle(angle))


@ar.model
class Pose:
    pose: ar.Param[ar.Vec3]  # x, y, heading: plain steps need no more iterations than SE2's


@ar.model
class Landmark:
    position: ar.Param[ar.Vec2]


@ar.model
class Edge:
    first: ar.Ref[Pose]
    second: ar.Ref[Pose]
    measurement: ar.Vec3
    sqrt_information: ar.Mat3

    @ar.constraint
    def edges(self) -> ar.Vec:
        motion = between(self.first.pose, self.second.pose)
        return whiten(self.sqrt_information, error(self.measurement, motion))


@ar.model
class LandmarkEdge:
    first: ar.Ref[Pose]
    second: ar.Ref[Landmark]
    measurement: ar.Vec2
    sqrt_information: ar.Mat2

    @ar.constraint
    def landmark_edges(self) -> ar.Vec:
        seen = seen_from(self.first.pose, self.second.position)
        return whiten(self.sqrt_information, seen - self.measurement)


@ar.model
class Prior:
    first: ar.Ref[Pose]
    measurement: ar.Vec3
    sqrt_information: ar.Mat3

    @ar.constraint
    def priors(self) -> ar.Vec:
        return whiten(self.sqrt_information, error(self.measurement, self.first.pose))


@ar.model
class PositionPrior:
    first: ar.Ref[Pose]
    measurement: ar.Vec2
    sqrt_information: ar.Mat2

    @ar.constraint
    def position_priors(self) -> ar.Vec:
        return whiten(self.sqrt_information, self.first.pose[:2] - self.measurement)


@ar.model(root=True)
class PlanarGraph(ar.Root):
    poses: ar.Table[Pose]
    landmarks: ar.Table[Landmark]
    edges: ar.Table[Edge]
    landmark_edges: ar.Table[LandmarkEdge]
    priors: ar.Table[Prior]
    position_priors: ar.Table[PositionPrior]


@ar.model(root=True, dtype="float32")
class PlanarGraph32(PlanarGraph):
    pass
