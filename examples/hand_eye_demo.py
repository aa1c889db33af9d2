"""Hand-eye calibration: where a camera sits on a robot's gripper, and where its target stands."""

import numpy as np

import arael as ar

SIGMAS = np.array([0.001] * 3 + [0.002] * 3)  # of the target as seen: metres, then radians


@ar.model
class HandEye(ar.Root):
    camera_on_gripper: ar.Param[ar.SE3] = ar.field(ar.SE3.identity())
    target: ar.Param[ar.SE3] = ar.field(ar.SE3.identity())
    stations: ar.Table = ar.field(columns={"gripper": ar.SE3, "seen": ar.SE3})

    @ar.constraint(over="stations")
    def closes_the_loop(self, station):
        expected = (station.gripper * self.camera_on_gripper).inverse() * self.target
        return (expected.inverse() * station.seen).log() / SIGMAS


random = np.random.default_rng(0)
true_camera = ar.SE3((0.03, -0.06, 0.1), ar.Quat.from_euler(0.1, -0.2, 1.5))
true_target = ar.SE3((0.6, 0.1, 0), ar.Quat.from_euler(0, 0, 0.4))

# Whole arrays of poses, as the 4 x 4 matrices that a robot and a vision library report.
grippers = ar.SE3.exp(random.normal((0.5, 0, 0.4, 0, 0, 0), [0.1] * 3 + [0.5] * 3, (20, 6)))
cameras = ar.SE3.compose(grippers, true_camera)
seen = ar.SE3.compose(ar.SE3.inverse(cameras), true_target)
seen = ar.SE3.compose(seen, ar.SE3.exp(random.normal(0, SIGMAS, (20, 6))))

rig = HandEye()
rig.stations.extend(gripper=ar.SE3.matrix(grippers), seen=ar.SE3.matrix(seen))
result = rig.solve()

error = (true_camera.inverse() * rig.camera_on_gripper).log()
print(result.status, "with the camera at")
print(np.round(rig.camera_on_gripper.matrix(), 4))
print(f"off by {1000 * error[:3].norm():.2f} mm and {np.degrees(error[3:].norm()):.3f} degrees")
