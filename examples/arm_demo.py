"""A seven-joint arm's smoothest way to an exact goal, within its limits and clear of a sphere."""

from typing import Literal

import numpy as np

import arael as ar

STEPS = 100
AXES = np.array([(0, 0, 1), (0, 1, 0)] * 4)[:7]  # of each joint, in the frame of the link before
LENGTHS = 0.34, 0.2, 0.2, 0.2, 0.2, 0.06, 0.07  # of each link, in metres, along its own z
LIMITS = np.radians([170, 65, 170, 120, 170, 120, 175])
START = np.array([-1.0, 0.7, 0, 1.2, 0, 0.6, 0])
GOAL, POINTING = np.array([0.35, 0.6, 0.2]), np.array([0, 0, -1])  # of the tool's tip
CENTRE, RADIUS = np.array([0.62, -0.05, 0.38]), 0.25


def link_ends(angles):
    """The far end of each link, and how the last one is turned."""
    end, turn, ends = ar.Vec3(0, 0, 0), ar.Quat.identity(), []
    for axis, angle, length in zip(AXES, angles, LENGTHS, strict=True):
        turn = turn * ar.Quat.exp(ar.Vec3(*axis) * angle)
        end = end + turn.rotate((0, 0, length))
        ends.append(end)
    return ends, turn


@ar.model
class Posture(ar.Item):
    angles: ar.Param[ar.Vec[Literal[7]]] = ar.field(bounds=(-LIMITS, LIMITS))

    @ar.inequality
    def clear_of_sphere(self):
        ends, _ = link_ends(self.angles)
        return [RADIUS - (end - CENTRE).norm() for end in ends[3:]]


@ar.model
class Bend(ar.Item):
    before: ar.Ref[Posture]
    now: ar.Ref[Posture]
    after: ar.Ref[Posture]

    @ar.constraint
    def acceleration(self):
        return (self.after.angles - 2 * self.now.angles + self.before.angles) * STEPS**1.5


@ar.model
class Motion(ar.Root):
    last: ar.Ref[Posture] | None = None
    postures: ar.Table[Posture] = ar.field()
    bends: ar.Table[Bend] = ar.field()

    @ar.equality
    def at_goal(self):
        ends, turn = link_ends(self.last.angles)
        return ends[-1] - GOAL, (turn.rotate((0, 0, 1)) - POINTING)[:2]


def resting_arm(steps=STEPS):
    motion = Motion()
    refs = motion.postures.extend(angles=np.tile(START, (steps + 1, 1)))
    motion.postures[0].fix()
    motion.last = refs[-1]
    k = np.arange(steps + 1)  # the first and the last posture repeat, so the arm is at rest there
    motion.bends.extend(before=refs[np.maximum(k - 1, 0)], now=refs, after=refs[k + (k < steps)])
    return motion


if __name__ == "__main__":
    motion = resting_arm()
    result = motion.solve()
    touching = np.flatnonzero(result.multipliers["clear_of_sphere"].any(axis=1))
    print(result)
    print(f"largest violation: {result.violation:.1e} m")
    print("the arm grazes the sphere at steps", touching)
    print("the cost per metre of radius:", result.multipliers["clear_of_sphere"].sum().round(1))
