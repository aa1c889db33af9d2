"""The model of a pose graph in the plane, with g2o's residuals."""

import arael as ar

from ._whiten import whiten


def between(a: ar.SE2, b: ar.SE2) -> ar.SE2:
    """`a^-1 b`."""
    return ar.SE2(a.rotation_matrix().T @ (b.translation - a.translation), b.angle - a.angle)


def error(measured: ar.SE2, predicted: ar.SE2) -> ar.Vec:
    gap = between(measured, predicted)
    return ar.Vec(*gap.translation, ar.wrap_angle(gap.angle))


@ar.model
class Pose:
    pose: ar.Param[ar.SE2]


@ar.model
class Landmark:
    position: ar.Param[ar.Vec2]


@ar.model
class Edge:
    first: ar.Ref[Pose]
    second: ar.Ref[Pose]
    measurement: ar.SE2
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
        pose = self.first.pose
        seen = pose.rotation_matrix().T @ (self.second.position - pose.translation)
        return whiten(self.sqrt_information, seen - self.measurement)


@ar.model
class Prior:
    first: ar.Ref[Pose]
    measurement: ar.SE2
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
        return whiten(self.sqrt_information, self.first.pose.translation - self.measurement)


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
