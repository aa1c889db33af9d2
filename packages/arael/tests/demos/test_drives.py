"""The simulated SLAM and localisation problems, against the truth that they were made from."""

import pickle

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import chi

import arael as ar
from arael import demos


def put_at_truth(drive):
    drive.model.poses["pos"] = drive.truth.positions
    drive.model.poses["angles"] = drive.truth.angles
    drive.model.landmarks["pos"] = drive.truth.landmarks


def attitude(angles):
    return Rotation.from_euler("xyz", np.array(angles))


@pytest.mark.parametrize("seed", range(5))
def test_slam_finds_the_map_in_both_precisions(seed):
    drive = demos.slam_problem(seed=seed)
    assert (
        np.median(np.linalg.norm(drive.model.landmarks["pos"] - drive.truth.landmarks, axis=1)) > 5
    )
    passes = drive.solve()
    assert [(done.converged, done.warnings) for done in passes] == [(True, ())] * 3
    assert passes[-1].parameters == 1080
    errors = drive.landmark_errors()
    assert np.median(errors.relative) < 0.01
    assert 0.5 < np.median(errors.mahalanobis) / chi(3).median() < 2
    assert np.linalg.norm(drive.pose_errors().offset) == pytest.approx(2.5, abs=0.25)

    single = demos.slam_problem(seed=seed, dtype="float32")
    last = single.solve()[-1]
    assert single.model.calc_gradient().dtype == np.float32
    assert last.converged
    assert last.end_cost == pytest.approx(passes[-1].end_cost, rel=0.002)


def test_without_the_cap_the_outliers_spoil_the_map():
    drive = demos.slam_problem()
    drive.model.gamma = 1e6
    drive.solve()
    assert np.median(drive.landmark_errors().relative) > 0.015


def test_without_outliers_the_sigmas_are_those_of_the_errors():
    lengths = []
    for seed in range(40):
        drive = demos.slam_problem(30, 40, seed, outliers=0)
        drive.solve()
        lengths += drive.landmark_errors(10).mahalanobis.tolist()
    np.testing.assert_allclose(np.percentile(lengths, [50, 90]), chi(3).ppf([0.5, 0.9]), rtol=0.2)


def test_at_the_truth_every_sensor_has_the_noise_that_it_claims():
    drive = demos.slam_problem(600, 400)
    put_at_truth(drive)
    model, wrong = drive.model, drive.truth.wrong
    model.gamma = 1e9
    bearings = model.calc_residuals("bearing").values
    assert wrong.mean() == pytest.approx(0.5, abs=0.02)
    np.testing.assert_allclose(bearings[~wrong].std(axis=0), 1, rtol=0.05)
    np.testing.assert_allclose(bearings[wrong].std(axis=0), 30, rtol=0.05)
    for label in "odometry", "tilt":
        values = model.calc_residuals(label).values
        np.testing.assert_allclose(np.sqrt(np.mean(values**2, axis=0)), 1, rtol=0.1)

    has_fix = np.array([pose.info.gps is not None for pose in model.poses])
    assert has_fix.mean() == pytest.approx(0.8, abs=0.06)
    bias = np.mean((model.poses["info.gps.pos"] - drive.truth.positions)[has_fix], axis=0)
    model.poses["pos"] += bias
    np.testing.assert_allclose(model.calc_residuals("gps").values.std(axis=0), 1, rtol=0.1)
    assert set(model.poses["info.features"]["camera"]) == set(range(5))


def test_the_errors_and_their_covariance_agree_with_scipy_and_a_dense_inverse():
    drive = demos.slam_problem(12, 15)
    drive.solve()
    model, truth, errors = drive.model, drive.truth, drive.landmark_errors()
    inverse = 2 * np.linalg.inv(model.calc_hessian())
    x = model.serialize()
    for k, point in enumerate(truth.landmarks):
        pose = np.linalg.norm(truth.positions - point, axis=1).argmin()
        index = np.r_[6 * pose : 6 * pose + 6, 72 + 3 * k : 75 + 3 * k]

        def offset(v):
            return attitude(v[3:6]).inv().apply(v[6:] - v[:3])

        true = offset(np.r_[truth.positions[pose], truth.angles[pose], point])
        slope = np.array([offset(x[index] + h) - offset(x[index] - h) for h in 1e-6 * np.eye(9)]).T
        expected = slope @ inverse[np.ix_(index, index)] @ slope.T / 4e-12
        np.testing.assert_allclose(errors.error[k], offset(x[index]) - true, atol=1e-10)
        np.testing.assert_allclose(errors.covariance[k], expected, rtol=1e-4, atol=1e-7)
    turn = attitude(truth.angles).inv() * attitude(model.poses["angles"])
    np.testing.assert_allclose(drive.pose_errors().angle, turn.magnitude(), rtol=1e-8)


def test_the_derivatives_agree_with_finite_differences():
    drive = demos.slam_problem(5, 6)
    drive.model.bearing_weight = 0.01
    assert drive.model.check_gradients()


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_localisation_is_block_tridiagonal_and_exact_to_a_centimetre(dtype):
    drive = demos.localisation_problem(40, dtype=dtype)
    assert len(drive.model.landmarks) == 160
    rows, columns = np.nonzero(drive.model.calc_hessian())
    assert np.abs(rows // 6 - columns // 6).max() == 1
    assert all(done.converged for done in drive.solve(backend="band"))
    assert np.median(drive.pose_errors().position) < 0.01
    with pytest.raises(ar.ModelError, match="landmarks of a localisation are given"):
        drive.landmark_errors()


def test_a_seed_fixes_the_problem_and_it_pickles():
    first, other = demos.slam_problem(8, seed=3), demos.slam_problem(8, seed=4)
    copies = demos.slam_problem(8, seed=3), pickle.loads(pickle.dumps(first))
    assert {copy.model.calc_cost() for copy in copies} == {first.model.calc_cost()}
    assert other.model.calc_cost() != first.model.calc_cost()


@pytest.mark.parametrize("seed", range(5))
def test_the_robust_line_beats_least_squares(seed):
    fit = demos.linear_problem(seed=seed)
    assert fit.solve()[-1].converged
    x, y = fit.model.data["x"], fit.model.data["y"]
    clean = np.polyval(np.polyfit(x[~fit.wrong], y[~fit.wrong], 1), x)
    assert np.abs(fit.model.slope * x + fit.model.intercept - clean).max() < 0.05
    assert np.abs(np.polyval(fit.least_squares, x) - clean).max() > 0.3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"poses": 1}, "poses must be .* from 2 up, got 1: one pose cannot"),
        ({"poses": 2.5}, "poses must be a whole number"),
        ({"landmarks": 0}, "landmarks must be a whole number from 1 up"),
        ({"seed": -1}, "seed must be a whole number from 0 up"),
        ({"outliers": 50}, "outliers must be a share from 0 to 1"),
        ({"dtype": "float16"}, "dtype must be"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ar.ModelError, match=message):
        demos.slam_problem(**arguments)


def test_a_singular_model_has_errors_but_no_sigmas():
    drive = demos.slam_problem(4)
    drive.model.bearing_weight = drive.model.drift_pos_isigma = 0
    errors = drive.landmark_errors()
    assert np.isfinite(errors.relative).all()
    assert np.isnan(errors.covariance).all()
