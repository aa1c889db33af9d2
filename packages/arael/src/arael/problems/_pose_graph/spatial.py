"""The model of a pose graph in space, with g2o's residuals."""

from typing import TYPE_CHECKING

import arael as ar

from .whiten import whiten

if TYPE_CHECKING:
    Mat6 = ar.Mat
else:
    Mat6 = ar.Mat[6, 6]


def seen_from(pose: ar.SE3, point: ar.Vec) -> ar.Vec:
    """`pose^-1 point`."""
    return ar.Vec3(pose.rotation_matrix().T @ (point - pose.translation))


def between(a: ar.SE3, b: ar.SE3) -> ar.SE3:
    """`a^-1 b`."""
    return ar.SE3(seen_from(a, b.translation), a.rotation.conjugate() * b.rotation)


def error(measured: ar.SE3, predicted: ar.SE3) -> ar.Vec:
    gap = between(measured, predicted)
    return ar.Vec(*gap.translation, *(ar.where(gap.rotation.w < 0, -1, 1) * gap.rotation.vec))


@ar.model
class Pose:
    pose: ar.Param[ar.SE3]


@ar.model
class Landmark:
    position: ar.Param[ar.Vec3]


@ar.model
class Edge:
    first: ar.Ref[Pose]
    second: ar.Ref[Pose]
    measurement: ar.SE3
    sqrt_information: Mat6

    @ar.constraint
    def edges(self) -> ar.Vec:
        motion = between(self.first.pose, self.second.pose)
        return whiten(self.sqrt_information, error(self.measurement, motion))


@ar.model
class LandmarkEdge:
    first: ar.Ref[Pose]
    second: ar.Ref[Landmark]
    offset: ar.SE3
    measurement: ar.Vec3
    sqrt_information: ar.Mat3

    @ar.constraint
    def landmark_edges(self) -> ar.Vec:
        seen = seen_from(self.offset, seen_from(self.first.pose, self.second.position))
        return whiten(self.sqrt_information, seen - self.measurement)


@ar.model
class Prior:
    first: ar.Ref[Pose]
    offset: ar.SE3
    measurement: ar.SE3
    sqrt_information: Mat6

    @ar.constraint
    def priors(self) -> ar.Vec:
        return whiten(self.sqrt_information, error(self.measurement, self.first.pose * self.offset))


@ar.model
class PositionPrior:
    first: ar.Ref[Pose]
    measurement: ar.Vec3
    sqrt_information: ar.Mat3

    @ar.constraint
    def position_priors(self) -> ar.Vec:
        return whiten(self.sqrt_information, self.first.pose.translation - self.measurement)


@ar.model(root=True)
class SpatialGraph(ar.Root):
    poses: ar.Table[Pose]
    landmarks: ar.Table[Landmark]
    edges: ar.Table[Edge]
    landmark_edges: ar.Table[LandmarkEdge]
    priors: ar.Table[Prior]
    position_priors: ar.Table[PositionPrior]


@ar.model(root=True, dtype="float32")
class SpatialGraph32(SpatialGraph):
    pass
