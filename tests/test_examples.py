"""Every example runs, and computes what it says."""

import io
import math
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import erfinv

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.fixture
def run(capsys, monkeypatch):
    """The variables that an example leaves, and as `out` and `err` what it printed."""

    def script(name, *arguments, typed=""):
        path = str(EXAMPLES / f"{name}_demo.py")
        monkeypatch.setattr(sys, "argv", [path, *arguments])
        monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
        variables = runpy.run_path(path, run_name="__main__")
        return SimpleNamespace(**variables | capsys.readouterr()._asdict())

    return script


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.name)
def test_each_example_is_indexed_and_tested(path):
    assert f"({path.name})" in (EXAMPLES / "README.md").read_text(encoding="utf-8")
    assert f"test_{path.stem.removesuffix('_demo')}" in globals()


def test_arm(run):
    done = run("arm")
    angles = done.motion.postures["angles"]
    ends = np.array([done.link_ends(posture)[0] for posture in angles])
    assert done.result.converged
    assert done.result.iterations < 200
    assert np.abs(ends[-1, -1] - done.GOAL).max() < 1e-8
    distances = np.linalg.norm(ends[:, 3:] - done.CENTRE, axis=2).min(axis=1)
    assert distances.min() > done.RADIUS - 1e-8
    assert len(done.touching)
    assert distances[done.touching] == pytest.approx(done.RADIUS, abs=1e-8)
    assert (np.abs(angles) / done.LIMITS).max() == 1


def test_calc(run):
    typed = "r = 2\narea(r) = pi * r^2\n2x\narea(r + 1) / pi\n\nr == 2\nr * q\nd/dx x^3\n"
    lines = run("calc", typed=typed).out.replace("> ", "").splitlines()
    assert lines[0].startswith("column 2:")
    assert lines[1:] == ["9", "1", "2*q", "3*x**2"]


def test_calibration(run):
    done = run("calibration")
    assert done.rms == pytest.approx(done.PIXEL_SIGMA, rel=0.1)
    assert (np.abs(done.calibration.camera - done.truth) < 3 * done.sigmas).all()
    assert done.sigmas[0] < 1


def test_hand_eye(run):
    done = run("hand_eye")
    assert done.error.norm() < 0.002
    assert np.allclose(done.rig.target, done.true_target, atol=0.002)


def test_inertial(run):
    done = run("inertial")
    assert done.after < 0.5 < 10 < done.before
    assert done.bias[:3] == pytest.approx(done.true_bias[:3], abs=0.01)
    assert done.bias[3:] == pytest.approx(done.true_bias[3:], abs=0.001)


def test_jacobian(run):
    done = run("jacobian")
    assert done.worst.length == 3
    assert done.worst.id == done.jacobian.constraint_ids[done.row]
    turn_about_the_pin = {"joints[1].pos.y": 4, "joints[2].pos.x": -1, "joints[2].pos.y": 4}
    (swing,) = done.swings
    scale = 4 / swing["joints[1].pos.y"]
    assert {name: scale * rate for name, rate in swing.items()} == pytest.approx(turn_about_the_pin)
    assert "free with a second pin: []" in done.out
    assert tuple(done.truss.joints[2].pos) == pytest.approx((4, 3))


def test_linear(run):
    done = run("linear")
    assert (done.line.slope, done.line.intercept) == pytest.approx((0.8, 1), abs=0.03)
    assert done.plain[1] > 1.4


def test_loc(run):
    done = run("loc")
    assert (done.bandwidth, done.result.backend, done.result.converged) == (11, "band", True)
    assert done.error < 0.01 < 0.5 < done.before


def test_loc_global(run):
    done = run("loc_global")
    assert done.settled < 0.02 < done.moved_as_one < 0.5 < 5 < done.at_start


def test_model(run):
    done = run("model")
    np.testing.assert_allclose(done.flight.x, [1, 2, 3, 0, 0, math.pi / 4], atol=1e-6)
    assert tuple(done.drone.pos) == (0, 0, 0)
    facing = 0, -math.atan2(3, math.hypot(5, 6)), math.atan2(6, 5)
    np.testing.assert_allclose(done.drone.angles, facing, atol=1e-6)


def test_refs(run):
    done = run("refs")
    assert done.times.line["km"].tolist() == [0.25, 1.5, 4, 9]
    assert (done.newest.km, int(done.newest)) == (30, 1)
    assert sorted(done.times.requests["km"]) == [2, 7, 8]
    assert done.out.count("refused: ") == 2


def test_runtime_fit(run):
    def fitted(*formula):
        return {name: c.value for name, c in run("runtime_fit", *formula).coefficients.items()}

    assert fitted() == pytest.approx({"a": 3, "k": 1.5, "c": 0.5}, abs=0.03)
    assert fitted("3 * 2^(-x/half) + 0.5") == pytest.approx({"half": math.log(2) / 1.5}, abs=0.01)
    with pytest.raises(SystemExit, match="column 2"):
        fitted("2x")


def test_single_root(run):
    done = run("single_root")
    assert (done.point.x, done.point.y, done.point.offset.value) == pytest.approx((3, 4, 3))
    assert "single_root_demo.py:" in done.out


def test_slam(run):
    done = run("slam")
    assert [result.converged for result in done.passes] == [True] * 3
    assert done.err.count("lambda=") == sum(result.iterations for result in done.passes)
    assert (done.from_pose < done.in_world).all()
    assert np.median(done.errors.relative) < 0.01


def test_sym(run):
    done = run("sym")
    assert done.parsed is done.f
    assert done.f.diff(done.x).eval(x=2, y=3) == pytest.approx(3 * math.cos(2) + 4)
    assert done.jacobian.det().eval(radius=5, angle=1) == pytest.approx(5)
    assert done.out.count("exp(") == 1


def test_user_function(run):
    found = run("user_function").inverses
    assert (found.x, found.y) == pytest.approx((math.log(4), erfinv(0.5)))


def test_visual_inertial(run):
    done = run("visual_inertial")
    window = done.odometer
    assert len(window.states) == done.WINDOW
    window.marginalize(window.landmarks.refs[-6:])  # seen once, so they have no depth
    sigmas = np.sqrt(np.diag(window.covariance().marginal(done.newest, "pose.translation")))
    assert done.error < 3 * np.linalg.norm(sigmas) < 0.1
