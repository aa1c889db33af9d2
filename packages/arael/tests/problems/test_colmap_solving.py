"""COLMAP models: pycolmap writes them, solves them too, and scores what we write."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

import arael as ar
from arael import io
from arael._cli import main
from arael.problems import bundle_model, solve_bundle
from arael.sensors import CAMERA_MODELS

pycolmap = pytest.importorskip("pycolmap")

from benchmarks.colmap import adjuster  # noqa: E402
from benchmarks.problems.scenes import disturbed, survey, video  # noqa: E402

NAMES = [camera.colmap_name for camera in CAMERA_MODELS]


def synthetic(models=("SIMPLE_RADIAL",), cameras_per_rig=1):
    """A rig for each camera model, with noisy keypoints."""
    pycolmap.set_random_seed(0)
    scene = pycolmap.synthesize_dataset(
        pycolmap.SyntheticDatasetOptions(
            num_rigs=len(models),
            num_cameras_per_rig=cameras_per_rig,
            num_frames_per_rig=6 if len(models) < 4 else 1,
            num_points3D=60,
            sensor_from_rig_translation_stddev=0.5,
        )
    )
    rng = np.random.default_rng(0)
    for id, camera in scene.cameras.items():
        name = models[(id - 1) // cameras_per_rig]
        camera.model = pycolmap.CameraModelId(name)
        params = pycolmap.Camera.create_from_model_name(id, name, 1280, 1024, 768).params
        params[camera.extra_params_idxs()] += rng.uniform(
            0.001, 0.02, len(camera.extra_params_idxs())
        )
        camera.params = params
    for image in scene.images.values():
        for keypoint in image.get_observation_point2D_idxs():
            point = image.points2D[keypoint]
            point.xy = rng.normal(image.project_point(scene.points3D[point.point3D_id].xyz), 0.5)
    return scene


@pytest.fixture
def ours(tmp_path):
    def convert(reconstruction):
        reconstruction.write_binary(tmp_path)
        return io.read(tmp_path)

    return convert


@pytest.fixture
def theirs(tmp_path):
    def convert(scene):
        io.write_colmap(scene, tmp_path / "written")
        return pycolmap.Reconstruction(tmp_path / "written")

    return convert


def peer_cost(reconstruction, cauchy=False, iterations=0):
    solver = adjuster(
        reconstruction, cauchy, max_num_iterations=iterations, function_tolerance=1e-9
    )
    return 2 * solver.solve().ceres_summary.final_cost


def test_every_camera_model_at_once_has_pycolmaps_cost(ours):
    scene = synthetic(NAMES)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ARAEL_JIT", "0")  # eighteen kernels would take a while
        cost = bundle_model(ours(scene)).calc_cost()
    assert cost == pytest.approx(peer_cost(scene), rel=1e-8)


@pytest.mark.parametrize(
    ("models", "per_rig", "loss"),
    [
        (["SIMPLE_RADIAL"], 1, None),
        (["SIMPLE_RADIAL"], 1, ar.Cauchy()),
        (["SIMPLE_RADIAL"], 3, None),
        (["SIMPLE_RADIAL", "OPENCV"], 1, None),
    ],
)
def test_the_minimum_is_pycolmaps(models, per_rig, loss, ours, theirs):
    start = disturbed(ours(synthetic(models, per_rig)))
    solution, cauchy = solve_bundle(start, loss=loss), loss is not None
    assert (solution.converged, solution.warnings, solution.ignored) == (True, (), {})
    assert solution.start_cost == pytest.approx(peer_cost(theirs(start), cauchy), rel=1e-9)
    assert solution.end_cost == pytest.approx(peer_cost(theirs(solution.data), cauchy), rel=1e-9)
    assert solution.end_cost == pytest.approx(peer_cost(theirs(start), cauchy, 200), rel=1e-4)

    solved = theirs(solution.data)
    solved.update_point_3d_errors()
    errors = [solved.points3D[id].error for id in start.point_ids.tolist()]
    np.testing.assert_allclose(solution.data.errors, errors, rtol=1e-7)
    assert np.array_equal(solution.data.poses[0], start.poses[0])
    assert np.abs(solution.data.points - start.points).max() < 0.2
    model = pickle.loads(pickle.dumps(bundle_model(solution.data)))
    assert np.linalg.eigvalsh(model.covariance().marginals(model.points)).min() > 0


@pytest.mark.parametrize("seed", range(3))
def test_a_rough_start_does_not_decide_which_observations_are_outliers(seed):
    scene, loss = survey(3, 300), ar.Cauchy(0.3)
    start = disturbed(scene, seed)
    solution = solve_bundle(start, loss=loss)
    model = bundle_model(start)
    model.set_loss("observations", loss)
    assert solution.start_cost == pytest.approx(model.calc_cost(), rel=1e-9)
    assert solution.converged
    assert solution.end_cost < model.solve().end_cost
    assert loss.scale == 0.3


def test_solving_again_under_a_tight_loss_loses_nothing():
    loss = ar.Cauchy(0.02)
    first = solve_bundle(disturbed(survey(3, 300)), loss=loss)
    assert solve_bundle(first.data, loss=loss).end_cost <= first.end_cost * (1 + 1e-9)


def test_a_point_that_the_loss_gives_up_is_named_by_its_id():
    scene = solve_bundle(survey(3, 300)).data
    points = scene.points.copy()
    points[5, 0] += 0.1 * np.ptp(points[:, 0])
    scene = replace(scene, points=points, point_ids=scene.point_ids + 1000)
    (warning,) = solve_bundle(scene, loss=ar.Tukey(5.0)).warnings
    assert f"point {scene.point_ids[5]}.x" in warning


def test_a_long_weak_sequence(theirs):
    start = disturbed(video(40, 500))
    solution = solve_bundle(start)
    assert solution.converged
    assert solution.end_cost <= peer_cost(theirs(start), iterations=100) * (1 + 1e-4)


@pytest.mark.parametrize(("name", "minimum"), [("crane-mast", 11675.79), ("lund-door", 21844.686)])
def test_real_models(name, minimum, data_dir):
    solution = solve_bundle(disturbed(io.read(data_dir / "colmap" / name)))
    assert (solution.converged, solution.warnings) == (True, ())
    assert solution.end_cost == pytest.approx(minimum, rel=1e-4)


@pytest.mark.parametrize(
    ("flags", "moved", "rig_moved"),
    [
        ("", [0, 3], False),
        ("--fix-focal-length --refine-principal-point", [1, 2, 3], False),
        ("--fix-distortion --refine-rigs --colmap-format text", [0], True),
    ],
)
def test_the_command_refines_what_its_flags_say(flags, moved, rig_moved, ours, tmp_path, capsys):
    given = ours(synthetic(cameras_per_rig=2))
    out, plot = tmp_path / "out", ["--plot", str(tmp_path / "a.png")] * rig_moved
    assert main(["solve", str(tmp_path), "-o", str(out), "--json", *flags.split(), *plot]) == 0
    report, solved = json.loads(capsys.readouterr().out), io.read(out)
    assert np.flatnonzero(solved.cameras[0].params != given.cameras[0].params).tolist() == moved
    assert (solved.rigs[0].sensors[1].pose != given.rigs[0].sensors[1].pose).any() == rig_moved
    assert (solved.binary, (tmp_path / "a.png").exists()) == (not rig_moved, rig_moved)
    assert peer_cost(pycolmap.Reconstruction(out)) == pytest.approx(report["end_cost"], rel=1e-9)
    bundle_model(solved, refine_rigs=rig_moved).covariance()


def test_a_pycolmap_reconstruction_is_updated_on_request():
    scene = synthetic(cameras_per_rig=2)
    before = peer_cost(scene)
    assert solve_bundle(scene).end_cost < peer_cost(scene) == pytest.approx(before)
    solution = solve_bundle(scene, update=True, refine_rigs=True)
    assert peer_cost(scene) == pytest.approx(solution.end_cost, rel=1e-9)


def keeping(scene, kept):
    names = "image_rows", "keypoint_rows", "point_rows"
    return replace(scene, **{name: getattr(scene, name)[kept] for name in names})


def test_points_seen_once_are_held_and_counted(ours):
    scene = disturbed(ours(synthetic()))
    scene = keeping(scene, (scene.point_rows >= 5) | (scene.image_rows == 2))
    solution = solve_bundle(scene)
    assert np.array_equal(solution.data.points[:5], scene.points[:5])
    assert solution.warnings == ("points that fewer than two images see are held: 5",)
    assert solution.ignored == {"observations of points seen once": 5}
    without = solve_bundle(keeping(scene, scene.point_rows >= 5))
    assert solution.end_cost == pytest.approx(without.end_cost)


def test_parts_that_share_no_point_each_hold_their_gauge(ours):
    scene = ours(synthetic())
    scene = keeping(scene, (scene.point_rows < 30) == (scene.image_rows < 3))
    model = bundle_model(solve_bundle(scene).data)
    assert np.count_nonzero(~model.covariance().marginals(model.frames).any(axis=(1, 2))) == 2


def test_a_point_behind_the_cameras_is_named():
    scene = video(8, 100, "SIMPLE_RADIAL")
    others = solve_bundle(keeping(scene, scene.point_rows != 3)).end_cost
    scene.points[3] = 0, 0, -30
    solution = solve_bundle(scene)
    assert "1 point lay behind a camera, whose observation was left out: 4" in solution.warnings
    assert solution.ignored == {"observations behind their camera": (scene.point_rows == 3).sum()}
    assert solution.end_cost == pytest.approx(others)


def test_a_point_that_runs_off_is_named():
    scene = video(8, 100, "SIMPLE_RADIAL")
    others = solve_bundle(keeping(scene, scene.point_rows != 3)).end_cost
    for row in np.flatnonzero(scene.point_rows == 3):  # rays that diverge a little
        image = scene.image_rows[row]
        local = -ar.SE3.apply(scene.poses[image], np.array([-100.0, 0, -300]))
        pixel = CAMERA_MODELS[2].project(scene.cameras[0].params, local)
        scene.images[image].keypoints[scene.keypoint_rows[row]] = pixel
    scene.points[3] = 10, 0, 30
    solution = solve_bundle(scene)
    (warning,) = (text for text in solution.warnings if "ran off" in text)
    assert warning.endswith("because of a wrong match: 4")
    assert solution.end_cost < others + 10


def test_a_model_with_nothing_to_solve_is_bad_input(tmp_path, capsys):
    scene = video(8, 100, "SIMPLE_RADIAL")
    io.write_colmap(keeping(scene, scene.image_rows == 0), tmp_path)
    assert main(["solve", str(tmp_path)]) == 2
    assert f"{tmp_path}: no point lies in front of two images" in capsys.readouterr().err
