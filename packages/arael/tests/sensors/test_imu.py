import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import arael as ar
from arael.sensors import Imu, ImuConstraint, ImuState, Preintegrated

IMU = Imu(
    accelerometer_noise=(0.02, 0.01, 0.03),
    gyroscope_noise=(0.002, 0.003, 0.001),
    accelerometer_walk=0.05,
    gyroscope_walk=(0.004, 0.002, 0.006),
)
BIAS = np.array([0.1, -0.2, 0.05, 0.01, 0.02, -0.03])
RANDOM = np.random.default_rng(0)
DT = RANDOM.uniform(0.01, 0.03, 37)
SAMPLES = RANDOM.normal((1, -2, 9, 0.9, -0.6, 1.2), 0.5, (37, 6))


def summed(samples=SAMPLES, dt=DT, bias=BIAS):
    return IMU.preintegrate(samples[:, :3], samples[:, 3:], dt, bias)


def dead_reckon(samples, gravity=0.0):
    """Rotation, velocity and position after (..., n, 6) samples, one sample at a time."""
    rotation, velocity, position = Rotation.identity(), 0.0, 0.0
    for sample, dt in zip(np.moveaxis(samples, -2, 0).copy(), DT, strict=True):
        acceleration = rotation.apply(sample[..., :3]) + gravity
        position = position + velocity * dt + acceleration * dt * dt / 2
        velocity = velocity + acceleration * dt
        rotation = rotation * Rotation.from_rotvec(sample[..., 3:] * dt)
    return rotation, velocity, position


def errors_of(samples):
    """By how much the motion of these samples differs from that of the nominal ones."""
    ours, nominal = dead_reckon(samples), dead_reckon(SAMPLES - BIAS)
    turn = (ours[0] * nominal[0].inv()).as_rotvec()
    return np.hstack([turn, ours[1] - nominal[1], ours[2] - nominal[2]])


def test_the_prediction_is_dead_reckoning():
    rotation, velocity, position = dead_reckon(SAMPLES - BIAS, np.array(IMU.gravity))
    pose, speed = summed().predict(ar.SE3.identity(), (0, 0, 0))
    np.testing.assert_allclose(pose, [*position, *rotation.as_quat()], atol=1e-13)
    np.testing.assert_allclose(speed, velocity, atol=1e-13)


def test_a_prediction_has_no_residual():
    start = ar.SE3.exp((1, 2, 3, 0.4, -1, 2)), (3, -1, 2), BIAS + 0.01
    end = summed().predict(*start)
    np.testing.assert_allclose(summed().residual(*start, *end), np.zeros(9), atol=1e-10)
    np.testing.assert_allclose(summed().residual(*start, *end, start[2]), np.zeros(15), atol=1e-10)


def test_the_bias_jacobian_against_differences():
    steps = 1e-6 * np.eye(6)[:, None]
    rates = (errors_of(SAMPLES - BIAS - steps) - errors_of(SAMPLES - BIAS + steps)) / 2e-6
    np.testing.assert_allclose(summed().bias_jacobian, rates.T, atol=1e-7)
    other = BIAS + 1e-3
    for corrected, exact in zip(
        summed().corrected(other), summed(bias=other).corrected(other), strict=True
    ):
        np.testing.assert_allclose(corrected, exact, atol=1e-5)


def test_simulated_errors_are_white_after_whitening():
    random, trials = np.random.default_rng(1), 4000
    noise = np.hstack([IMU.accelerometer_noise, IMU.gyroscope_noise]) / np.sqrt(DT)[:, None]
    walk = np.hstack([[IMU.accelerometer_walk] * 3, IMU.gyroscope_walk]) * np.sqrt(DT)[:, None]
    steps = random.normal(0, walk, (trials, *SAMPLES.shape))
    drift = steps.cumsum(axis=1) - steps / 2
    truth = SAMPLES - BIAS - drift - random.normal(0, noise, steps.shape)
    errors = np.hstack([steps.sum(axis=1), errors_of(truth)])
    white = errors @ np.asarray(summed().sqrt_information).T
    np.testing.assert_allclose(np.cov(white.T), np.eye(15), atol=5 / np.sqrt(trials))
    np.testing.assert_allclose(np.diag(summed().covariance), errors.var(axis=0), rtol=0.1)


def test_one_sample_has_the_covariance_of_integrated_white_noise():
    quiet = replace(IMU, accelerometer_walk=1e-9, gyroscope_noise=1e-9, integration_noise=0.003)
    covariance = quiet.preintegrate([(0, 0, 0)], [(0, 0, 0)], 0.5).covariance
    expected = 0.02**2 * np.array([[0.5, 0.5**2 / 2], [0.5**2 / 2, 0.5**3 / 3]])
    expected[1, 1] += 0.003**2 * 0.5
    np.testing.assert_allclose(covariance[9::3, 9::3], expected, rtol=1e-9)


def test_keyframes_split_samples_and_intervals_differ_in_length():
    random = np.random.default_rng(2)
    times = 1.7e9 + np.arange(3000) / 128
    samples = random.normal(size=(3000, 6))
    places = [0.25, 0.75, 3, 1500.5, 1540, 2999]
    biases = random.normal(size=(5, 6))
    keyframes = times[0] + np.array(places) / 128
    rows = IMU.preintegrate_between(keyframes, times, samples[:, :3], samples[:, 3:], biases)
    for row, start, end, bias in zip(rows, places, places[1:], biases, strict=False):
        shares = np.diff(np.clip(np.arange(3001), start, end))
        expected = summed(samples[shares > 0], shares[shares > 0] / 128, bias)
        np.testing.assert_allclose(row, expected, rtol=1e-6, atol=1e-6)
    assert len(rows) == 5


@ar.model
class Keyframe(ImuState):
    gps: ar.Vec3

    @ar.constraint
    def position(self):
        return 100 * (self.pose.translation - self.gps)


@ar.model
class Flight(ar.Root):
    keyframes: ar.Table[Keyframe]
    motions: ar.Table[ImuConstraint]


def test_the_constraint_ties_states_of_a_subclass():
    pose, velocity = summed().predict(ar.SE3.identity(), (0, 0, 0))
    flight = Flight()
    first, second = flight.keyframes.extend(gps=[(0, 0, 0), pose.translation], bias=BIAS)
    flight.motions.append(ImuConstraint(first=first, second=second, measurement=summed()))
    first.fix()
    second.bias = np.zeros(6)
    assert flight.check_gradients()
    flight = pickle.loads(pickle.dumps(flight))
    assert flight.solve().converged
    found = flight.keyframes[second]
    np.testing.assert_allclose(
        [*found.pose.flat(), *found.velocity, *found.bias],
        [*pose.flat(), *velocity, *BIAS],
        atol=1e-6,
    )
    assert isinstance(flight.motions[0].measurement, Preintegrated)


ZEROS = np.zeros((4, 3))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: replace(IMU, gyroscope_walk=0), "gyroscope_walk must be .* above zero"),
        (lambda: replace(IMU, gravity=9.81), "gravity is a vector"),
        (lambda: IMU.preintegrate(ZEROS.T, ZEROS.T, 0.1), r"\(n, 3\), got \(3, 4\)"),
        (lambda: IMU.preintegrate(ZEROS, ZEROS, [0.1] * 3), "one dt or 4"),
        (lambda: IMU.preintegrate(ZEROS, ZEROS, [1, 1, -1, 1]), "sample 2 lasts -1 s"),
        (lambda: IMU.preintegrate(ZEROS, ZEROS, 5_000_000), "in seconds"),
        (lambda: IMU.preintegrate(ZEROS[:0], ZEROS[:0], 0.1), "empty"),
        (lambda: IMU.preintegrate(ZEROS, ZEROS + np.nan, 0.1), "sample 0 holds a NaN"),
        (lambda: IMU.preintegrate(ZEROS, ZEROS, 0.1, bias=(1, 2, 3)), "six finite numbers"),
        (lambda: IMU.preintegrate_between([0, 4], range(4), ZEROS, ZEROS), "cover 0.0 to 3.0"),
        (
            lambda: IMU.preintegrate_between([0, 1, 1], range(4), ZEROS, ZEROS),
            "1 and 2 have the same",
        ),
        (lambda: IMU.preintegrate_between([0, 1], [0, 2, 1, 3], ZEROS, ZEROS), "entry 2 goes back"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()
