import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from arael import io

SMALL = "1 2 2\n0 0 1.5 2\n0 1 3 4\n" + "".join(f"{k}\n" for k in range(15))


def test_ladybug(data_dir, tmp_path, assert_same):
    problem = io.read(data_dir / "bal" / "problem-49-7776-pre.txt")
    cameras, points = problem.cameras[problem.camera_rows], problem.points[problem.point_rows]
    local = Rotation.from_rotvec(cameras[:, :3]).apply(points) + cameras[:, 3:6]
    plane = -local[:, :2] / local[:, 2:]
    r2, (focal, k1, k2) = (plane**2).sum(axis=1), cameras[:, 6:].T
    errors = plane * (focal * (1 + k1 * r2 + k2 * r2**2))[:, None] - problem.pixels
    assert np.sum(errors**2) == pytest.approx(1701824.921, rel=1e-9)
    io.write_bal(problem, tmp_path / "out")
    assert_same(problem, io.read_bal(tmp_path / "out"))


def test_blank_lines_count(data_dir):
    problem = io.read(data_dir / "bal" / "dubrovnik-3-7-pre.txt")
    assert (len(problem.cameras), len(problem.points)) == (3, 7)
    assert problem.lines.tolist() == list(range(3, 22))


@pytest.mark.parametrize(
    "text",
    ["# note\n" + SMALL, SMALL.replace(".", ","), SMALL[:24] + SMALL[24:].replace("\n", " ")],
)
def test_other_spellings(file_with, assert_same, text):
    assert_same(io.read(file_with(SMALL)), io.read(file_with(text)))


@pytest.mark.parametrize(
    ("old", "new", "line", "pattern"),
    [
        ("1 2 2", "1 2", 1, "not a header"),
        ("1 2 2", "1 -2 2", 1, "not a header"),
        ("1 2 2", f"1 2 {10**15}", 1, "promises"),
        ("1 2 2", f"{10**15} 2 2", 1, "promises"),
        ("1 2 2", "1 2 3", 4, "takes 4 numbers"),
        ("0 1 3 4", "1 1 3 4", 3, "no camera 1"),
        ("0 1 3 4", "0 -1 3 4", 3, "no point -1"),
        ("0 1 3 4", "0 1 inf 4", 3, "finite"),
        ("13\n", "nan\n", 17, "finite"),
        ("14\n", "", 17, "15 numbers.* but 14"),
        ("14\n", "14\n15\n", 19, "15 numbers.* but 16"),
    ],
)
def test_faults(file_with, refusal, old, new, line, pattern):
    refusal(io.read, file_with(SMALL.replace(old, new)), line, pattern)


def test_ply_holds_points_and_camera_centres(tmp_path):
    cameras = np.random.default_rng(0).normal(size=(3, 9))
    cameras[0, :3] = 0
    io.write_ply(io.BundleProblem(cameras, [[1, 2, 3]], [0], [0], [[0, 0]]), tmp_path / "out")
    header, body = (tmp_path / "out").read_text().split("end_header\n")
    assert header.startswith("ply\nformat ascii 1.0\nelement vertex 4\n")
    centres = -Rotation.from_rotvec(cameras[:, :3]).inv().apply(cameras[:, 3:6])
    np.testing.assert_allclose(np.loadtxt(body.splitlines())[:, :3], [[1, 2, 3], *centres])


def test_arrays_are_checked():
    with pytest.raises(ValueError, match=r"point_rows\[0\] is 1, but points has 1 rows"):
        io.BundleProblem(np.zeros((1, 9)), [[1, 2, 3]], [0], [1], [[0, 0]])
