"""Bundle adjustment."""

from dataclasses import replace

import numpy as np
import pytest

import arael as ar
from arael.problems import bundle_model, solve_bundle


def test_the_cost_is_that_of_the_published_camera(scene, reproject):
    scene.cameras[1, :3] = 0
    expected = np.sum((reproject(scene) - scene.pixels) ** 2)
    assert bundle_model(scene).calc_cost() == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(("dtype", "pixels"), [("float64", 1e-6), ("float32", 1e-2)])
def test_exact_observations_are_met(dtype, pixels, scene, reproject):
    solution = solve_bundle(scene, dtype=dtype)
    assert (solution.converged, solution.warnings, solution.parameters) == (True, (), 165)
    np.testing.assert_allclose(reproject(solution.data), scene.pixels, atol=pixels)


def test_a_loss_isolates_a_wrong_match(scene, reproject):
    scene.pixels[17] += 40
    errors = np.abs(reproject(solve_bundle(scene, loss=ar.Cauchy()).data) - scene.pixels)
    assert np.flatnonzero(errors.max(axis=1) > 0.5).tolist() == [17]


def test_what_is_never_observed_stays(scene):
    solution = solve_bundle(replace(scene, points=np.r_[scene.points, [[1, 2, 3]]]))
    assert solution.data.points[-1].tolist() == [1, 2, 3]
    assert solution.warnings == ("cameras and points in no observation stay where they are: 1",)


def test_ladybug(data_dir):
    solution = solve_bundle(ar.io.read(data_dir / "bal" / "problem-49-7776-pre.txt"))
    assert (solution.converged, solution.backend) == (True, "schur")
    (warning,) = solution.warnings  # the rays of a few points diverge
    assert "ran off towards infinity" in warning
    assert solution.start_cost == pytest.approx(1701824.921, rel=1e-6)
    assert solution.end_cost <= 26689.5


def test_more_unknowns_than_residuals(data_dir):
    solution = solve_bundle(ar.io.read(data_dir / "bal" / "dubrovnik-3-7-pre.txt"))
    assert solution.converged
    assert solution.end_cost < 1e-6


def test_a_point_that_stays_behind_the_cameras_is_named(scene):
    cameras = scene.cameras * [0.2, 0.2, 0.2, 1, 1, 1, 1, 0, 0]
    scene = replace(scene, cameras=cameras)
    scene.pixels[:] += bundle_model(scene).calc_residuals("observations").values
    scene.points[3] = 0, 0, 30
    solution = solve_bundle(scene, refine_focal_length=False, refine_distortion=False)
    assert solution.end_cost < 1e-6 or solution.warnings[0].endswith("bent the scene: 3")
    assert np.array_equal(solution.data.cameras[:, 6:], cameras[:, 6:])
