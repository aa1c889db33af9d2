"""Visual-inertial odometry in a sliding window.

A drone circles a room with an IMU and one camera. Only the newest states are kept. The oldest is
marginalised with the landmarks that it saw first, so that what they said lives on as a prior.
"""

import numpy as np

import arael as ar
from arael import sensors

KEYFRAMES, WINDOW, SAMPLES, DT = 60, 8, 20, 0.01
PIXEL_SIGMA = 0.5
LENS = sensors.Pinhole(fx=400, fy=400, cx=320, cy=240)  # it looks along the body's z, upwards


@ar.model
class Landmark(ar.Item):
    pos: ar.Param[ar.Vec3]
    host: ar.Ref[sensors.ImuState]  # through this reference, it leaves the window with that state


@ar.model
class Sighting(ar.Item):
    state: ar.Ref[sensors.ImuState]
    landmark: ar.Ref[Landmark]
    pixel: ar.Vec2

    @ar.constraint(loss=ar.Huber(3.0))
    def reprojection(self):
        seen = self.state.pose.inverse() * self.landmark.pos
        return LENS.residual(seen, self.pixel) / PIXEL_SIGMA


@ar.model
class Odometer(ar.Root):
    states: ar.Deque[sensors.ImuState] = ar.field()
    motions: ar.Table[sensors.ImuConstraint] = ar.field()
    landmarks: ar.Table[Landmark] = ar.field()
    sightings: ar.Table[Sighting] = ar.field()


def fly(window):
    """Returns the model and the true pose at the end."""
    rng = np.random.default_rng(0)
    imu = sensors.Imu(
        accelerometer_noise=2e-3, gyroscope_noise=2e-4, accelerometer_walk=3e-4, gyroscope_walk=2e-5
    )
    pose, velocity = ar.SE3.identity(), ar.Vec3(1, 0, 0)
    odometer, tracks = Odometer(), []
    state = odometer.states.append(sensors.ImuState(pose=pose, velocity=velocity)).fix()

    for k in range(KEYFRAMES):
        # What a front end would give: new features with a rough depth, and tracks of the others.
        for offset in rng.uniform((-1.5, -1.5, 3), (1.5, 1.5, 5), (6, 3)):
            guess = state.pose * (offset * rng.uniform(0.9, 1.1))
            tracks.append(
                (odometer.landmarks.append(Landmark(pos=guess, host=state)), pose * offset)
            )
        tracks = tracks[-6 * WINDOW :]
        landmarks, points = zip(*tracks, strict=True)
        pixels = rng.normal(LENS.project(pose.inverse() * np.array(points)), PIXEL_SIGMA)
        odometer.sightings.extend(state=state, landmark=landmarks, pixel=pixels)

        odometer.solve()
        if len(odometer.states) >= window:
            odometer.marginalize(odometer.states[0])

        accelerations = np.tile((0.3 * np.sin(k / 3), 0.4, 9.81), (SAMPLES, 1))
        rates = np.tile((0, 0, 0.4), (SAMPLES, 1))
        pose, velocity = imu.preintegrate(accelerations, rates, dt=DT).predict(pose, velocity)
        noisy = rng.normal(accelerations, 2e-3 / DT**0.5), rng.normal(rates, 2e-4 / DT**0.5)
        measured = imu.preintegrate(*noisy, dt=DT)
        ahead, speed = measured.predict(state.pose, state.velocity)
        new = odometer.states.append(sensors.ImuState(pose=ahead, velocity=speed, bias=state.bias))
        odometer.motions.append(
            sensors.ImuConstraint(first=state, second=new, measurement=measured)
        )
        state = new
    odometer.solve()
    return odometer, pose


odometer, truth = fly(WINDOW)
newest = odometer.states[-1]
error = (newest.pose.translation - truth.translation).norm()
print(f"{len(odometer.states)} states and {len(odometer.landmarks)} landmarks are in the window")
print(f"after {KEYFRAMES * SAMPLES * DT:.0f} s, the position is off by {error:.3f} m")
