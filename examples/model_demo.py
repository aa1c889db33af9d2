"""The life of a parameter: declare it, read it, serialise it, solve for it, fix it."""

import numpy as np

import arael as ar


@ar.model
class Drone(ar.Root):
    pos: ar.Param[ar.Vec3]  # a Param is an unknown
    angles: ar.Param[ar.SimpleEulerAngles]
    goal: ar.Vec3  # any other field is data
    target: ar.Vec3

    @ar.constraint
    def at_goal(self):
        return self.pos - self.goal

    @ar.constraint
    def facing_target(self):
        nose = self.angles.rotation_matrix() @ (1, 0, 0)
        roll = self.angles.x
        return [nose - (self.target - self.pos).normalized(), roll]


drone = Drone(pos=(0, 0, 0), angles=(0.1, 0, 0), goal=(1, 2, 3), target=(5, 6, 3))
print("unknowns:", drone.parameter_names())

start = drone.serialize()
flight = drone.solve()
print(flight)
print("free to move: at", np.round(drone.pos, 6), "with angles", np.round(drone.angles, 3))

# Go back to the start, and this time only turn.
drone.deserialize(start)
drone.fix("pos")
print(drone.solve())
print("held in place: at", np.round(drone.pos, 6), "with angles", np.round(drone.angles, 3))
