"""The SLAM and localisation models. Every residual is in units of its standard deviation."""

import math
from typing import Any

import arael as ar


@ar.model
class Noise(ar.Item):
    """A covariance, as its principal axes (the columns) and one over the sigma along each."""

    axes: ar.Mat3
    isigma: ar.Vec3

    def whiten(self, error: Any) -> Any:
        """The error in sigmas along each axis."""
        return (self.axes.T @ error) * self.isigma


@ar.model
class Gps(ar.Item):
    """A satellite fix, in the world frame."""

    pos: ar.Vec3
    noise: Noise


@ar.model
class Feature(ar.Item):
    """A detection in one camera, as a ray in the robot's frame."""

    camera: int
    pixel: ar.Vec2
    origin: ar.Vec3
    frame: ar.Mat3  # columns: along the ray, to its left, above it
    isigma: ar.Vec2  # of azimuth and elevation, per radian


@ar.model
class PoseInfo(ar.Item):
    """What the sensors reported at one pose. The deltas lead from the previous pose to this one."""

    delta_pos: ar.Vec3
    delta_pos_noise: Noise
    delta_angles: ar.Vec3
    delta_angles_noise: Noise
    tilt: ar.Vec2
    gps: Gps | None
    features: ar.Table[Feature] = ar.field()


@ar.model
class Pose(ar.Item):
    """Where the robot was at one moment, and its roll, pitch and yaw."""

    pos: ar.Param[ar.Vec3]
    angles: ar.Param[ar.SimpleEulerAngles]
    info: PoseInfo

    @ar.constraint(guard=lambda self: self.info.gps is not None)
    def gps(self, root: "Track") -> Any:
        """The position agrees with the fix, where there is one."""
        fix: Any = self.info.gps
        return ar.saturate(fix.noise.whiten(self.pos - fix.pos), root.gamma)

    @ar.constraint
    def tilt(self, root: "Track") -> Any:
        """Roll and pitch agree with the accelerometer."""
        return (self.angles[:2] - self.info.tilt) * root.tilt_isigma

    @ar.constraint
    def pose_drift(self, root: "Track") -> Any:
        """A faint pull towards the start of the pass, for what nothing else determines."""
        start = ar.initial(self)
        return [
            (self.pos - start.pos) * root.drift_pos_isigma,
            (self.angles - start.angles) * root.drift_angle_isigma,
        ]


@ar.model
class PosePair(ar.Item):
    """Two consecutive poses."""

    prev: ar.Ref[Pose]
    cur: ar.Ref[Pose]

    @ar.constraint
    def odometry(self) -> Any:
        """The motion between them agrees with the wheels."""
        info, before = self.cur.info, self.prev.angles.rotation_matrix()
        moved = before.T @ (self.cur.pos - self.prev.pos)
        expected = before @ info.delta_angles.rotation_matrix()
        twist = (expected.T @ self.cur.angles.rotation_matrix()).to_euler()
        return [
            info.delta_pos_noise.whiten(moved - info.delta_pos),
            info.delta_angles_noise.whiten(twist),
        ]


@ar.model
class Sighting(ar.Item):
    """The claim, often wrong, that a feature of a pose shows the landmark that holds this."""

    pose: ar.Ref[Pose]
    feature: ar.Ref[Feature] = ar.field(table="pose.info.features")

    @ar.constraint
    def bearing(self, parent: "Landmark | KnownLandmark", root: "Track") -> Any:
        """The landmark lies on the feature's ray."""
        in_robot = self.pose.angles.rotation_matrix().T @ (parent.pos - self.pose.pos)
        along, left, up = self.feature.frame.T @ (in_robot - self.feature.origin)
        miss = ar.Vec2(ar.atan2(left, along), ar.atan2(up, along))
        return ar.saturate(miss * self.feature.isigma * root.bearing_weight, root.gamma)


@ar.model
class Landmark(ar.Item):
    """A point whose position is unknown."""

    pos: ar.Param[ar.Vec3]
    sightings: ar.Table[Sighting] = ar.field()

    @ar.constraint
    def landmark_drift(self, root: "Track") -> Any:
        """Keeps a landmark whose rays are parallel from leaving for infinity."""
        return (self.pos - ar.initial(self).pos) * root.drift_pos_isigma


@ar.model
class KnownLandmark(ar.Item):
    """A point of a given map."""

    pos: ar.Vec3
    sightings: ar.Table[Sighting] = ar.field()


class Track(ar.Root):
    """The fields that both problems have."""

    poses: ar.Deque[Pose] = ar.field()
    pose_pairs: ar.Table[PosePair] = ar.field()
    tilt_isigma: float
    gamma: float = ar.saturation_gamma(25)
    bearing_weight: float = 1.0
    drift_pos_isigma: float = 1 / 1000
    drift_angle_isigma: float = 1 / math.radians(1800)


@ar.model(root=True)
class Slam(Track):
    """Poses and landmarks, both unknown."""

    landmarks: ar.Table[Landmark] = ar.field()


@ar.model(root=True)
class Localisation(Track):
    """Poses in a known map. Only neighbours are coupled, so the Hessian is block-tridiagonal."""

    landmarks: ar.Table[KnownLandmark] = ar.field()


@ar.model(root=True, dtype="float32")
class Slam32(Slam):
    """`Slam` in single precision."""


@ar.model(root=True, dtype="float32")
class Localisation32(Localisation):
    """`Localisation` in single precision."""
