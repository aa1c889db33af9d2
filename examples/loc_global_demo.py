"""Parameters on the root: one rigid motion that carries a whole track into a known map.

Odometry gives the track a good shape in the wrong place. So hold the poses and solve for that one
motion; bake it into the poses; then hold it and let each pose settle.
"""

import numpy as np

import arael as ar


@ar.model
class Pose(ar.Item):
    local: ar.Param[ar.SE3]


@ar.model
class Odometry(ar.Item):
    prev: ar.Ref[Pose]
    cur: ar.Ref[Pose]
    step: ar.SE3

    @ar.constraint
    def motion(self):
        return (self.step.inverse() * self.prev.local.inverse() * self.cur.local).log() / 0.01


@ar.model
class Sighting(ar.Item):
    pose: ar.Ref[Pose]
    beacon: ar.Vec3  # in the map
    seen_at: ar.Vec3  # from the robot

    @ar.constraint
    def match(self, root):
        return (root.to_map * self.pose.local * self.seen_at - self.beacon) / 0.02


@ar.model
class Track(ar.Root):
    to_map: ar.Param[ar.SE3]
    poses: ar.Table[Pose] = ar.field()
    odometry: ar.Table[Odometry] = ar.field()
    sightings: ar.Table[Sighting] = ar.field()


# Drive an arc among beacons. The robot believes that it set out from the origin.
rng = np.random.default_rng(0)
stride = ar.SE3.exp((1, 0, 0, 0, 0, 0.1))
truth = [ar.SE3.exp((8, -5, 1, 0.1, -0.1, 1.2))]
track = Track(to_map=ar.SE3.identity())
prev = track.poses.append(Pose(local=ar.SE3.identity()))
for _ in range(30):
    truth.append(truth[-1] * stride)
    step = stride * ar.SE3.exp(rng.normal(0, 0.01, 6))
    cur = track.poses.append(Pose(local=prev.local * step))
    track.odometry.append(Odometry(prev=prev, cur=cur, step=step))
    for offset in rng.uniform(-10, 10, (4, 3)):
        beacon, seen_at = truth[-1] * offset, rng.normal(offset, 0.02)
        track.sightings.append(Sighting(pose=cur, beacon=beacon, seen_at=seen_at))
    prev = cur


def mean_error():
    placed = [(track.to_map * pose.local).translation for pose in track.poses]
    return np.mean([(p - true.translation).norm() for p, true in zip(placed, truth, strict=True)])


at_start = mean_error()

track.poses.fix()
print(track.solve())
moved_as_one = mean_error()

for pose in track.poses:
    pose.local = track.to_map * pose.local
track.to_map = ar.SE3.identity()
track.fix("to_map")
track.poses.free()
print(track.solve())
settled = mean_error()

print(f"mean error: {at_start:.2f} m, moved as one {moved_as_one:.3f} m, settled {settled:.3f} m")
