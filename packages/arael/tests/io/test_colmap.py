"""COLMAP folders and Bundler files."""

import contextlib
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from arael import io
from arael.io._colmap import binary

OLD = {
    "cameras.txt": "# Cameras\n7 PINHOLE 640 480 500 501 320 240\n",
    "images.txt": "5 1 0 0 0 0 0 4 7 a b.png\n1.5 2 9 3 4 -1\n6 1 0 0 0 0 0 5 7 empty.png\n\n"
    "2 0 1 0 0 1 2 3 7 c.png\n5 6 9\n",
    "points3D.txt": "9 0.5 1 2 10 20 30 0.25 2 0 5 0\n",
}
RIGS = OLD | {
    "rigs.txt": "1 3 IMU 1 CAMERA 7 1 1 0 0 0 0.5 0 0 CAMERA 8 0\n",
    "frames.txt": "".join(f"{k} 1 1 0 0 0 0 0 {k} 2 CAMERA 7 {k} IMU 1 44\n" for k in (2, 5, 6)),
}
BUNDLER = (
    "# Bundle file v0.3\n2 1\n500 0.1 0\n0 -1 0\n1 0 0\n0 0 1\n1 2 -5\n"
    + "0 0 0\n" * 5
    + "1 2 3\n9 8 7\n1 0 27 45.5 -38\n"
)


def folder_with(folder, files):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_an_old_text_model(tmp_path):
    model = io.read(folder_with(tmp_path, OLD))
    assert [image[:3] for image in model.images] == [
        (5, "a b.png", 7),
        (6, "empty.png", 7),
        (2, "c.png", 7),
    ]
    assert model.poses[2].tolist() == [1, 2, 3, 1, 0, 0, 0]
    assert (model.image_rows.tolist(), model.pixels.tolist()) == ([2, 0], [[5, 6], [1.5, 2]])
    assert (model.point_ids.tolist(), model.colours.tolist()) == ([9], [[10, 20, 30]])
    assert (model.binary, model.frames, model.warnings) == (False, (), ())


def test_images_of_a_rig_have_the_poses_of_their_frames(tmp_path):
    model = io.read(folder_with(tmp_path, RIGS))
    assert model.camera_centres().tolist() == [[-0.5, 0, -5], [-0.5, 0, -6], [-0.5, 0, -2]]


@pytest.mark.parametrize("is_binary", [True, False])
@pytest.mark.parametrize("has_rigs", [True, False])
def test_what_pycolmap_wrote_comes_back_to_it_unchanged(tmp_path, is_binary, has_rigs):
    pycolmap = pytest.importorskip("pycolmap")
    options = pycolmap.SyntheticDatasetOptions(num_cameras_per_rig=1 + has_rigs, num_points3D=20)
    scene = pycolmap.synthesize_dataset(options)
    for id, point in scene.points3D.items():
        point.color = id, 2 * id, 255
    given, out, before, after = (folder_with(tmp_path / name, {}) for name in "abcd")
    (scene.write_binary if is_binary else scene.write_text)(given)
    for path in () if has_rigs else (*given.glob("rigs.*"), *given.glob("frames.*")):
        path.unlink()
    io.write_colmap(io.read(given), out)
    assert contents(out).keys() == contents(given).keys()
    pycolmap.Reconstruction(given).write_binary(before)
    pycolmap.Reconstruction(out).write_binary(after)
    assert contents(before) == contents(after)


def test_a_count_that_looks_like_gzip_is_a_count(tmp_path):
    model = io.read(folder_with(tmp_path, OLD))
    many = replace(model, points=np.ones((0x8B1F, 3)), point_ids=[], colours=[], errors=[])
    io.write_colmap(many, tmp_path / "out", binary=True)
    assert len(io.read(tmp_path / "out").points) == 0x8B1F


@pytest.mark.parametrize(
    ("name", "old", "new", "place", "pattern"),
    [
        ("cameras.txt", "PINHOLE", "PINHOL", "cameras.txt:2", "did you mean 'PINHOLE'"),
        ("cameras.txt", " 240", "", "cameras.txt:2", "takes 4 parameters"),
        ("cameras.txt", "7 PIN", "8 PIN", "images.txt:1", "camera 7, which is not defined"),
        ("images.txt", "5 6 9", "5 6", "images.txt:6", "3 numbers each"),
        ("images.txt", "5 6 9", "5 nan 9", "images.txt:6", "not a finite"),
        ("images.txt", "3 4 -1", "3 4 8", "images.txt:1", "keypoint 1 of image 5 has point 8"),
        ("images.txt", "6 1 0", "5 1 0", "images.txt:3", "has this id"),
        ("points3D.txt", "2 0 5", "3 0 5", "points3D.txt:1", "has image 3"),
        ("points3D.txt", "2 0 5", "2 1 5", "points3D.txt:1", "image 2 has no keypoint 1"),
        ("points3D.txt", "2 0 5", "5 0 5", "points3D.txt:1", "in two observations"),
        ("points3D.txt", " 30 ", " 300 ", "points3D.txt:1", "colour"),
        ("frames.txt", "5 1 1", "5 1 0", "frames.txt:2", "quaternion is zero"),
        ("frames.txt", "5 1 1", "5 3 1", "frames.txt:2", "has rig 3"),
        ("rigs.txt", "1 3", "1 4", "rigs.txt:1", "ends too early"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, name, old, new, place, pattern):
    folder_with(tmp_path, RIGS | {name: RIGS[name].replace(old, new)})
    with pytest.raises(io.FileFormatError, match=f"{place}: .*{pattern}"):
        io.read(tmp_path)


@pytest.mark.parametrize("name", ["cameras", "images", "points3D", "rigs", "frames"])
def test_a_huge_count_is_refused_before_anything_is_allocated(tmp_path, name):
    io.write_colmap(io.read(folder_with(tmp_path, RIGS)), tmp_path / "out", binary=True)
    path = tmp_path / "out" / f"{name}.bin"
    path.write_bytes(struct.pack("<Q", 2**60) + path.read_bytes()[8:])
    with pytest.raises(io.FileFormatError, match=rf"{name}.bin: at byte 8, {2**60} \w+ cannot fit"):
        io.read(path.parent)


def test_the_wrong_folder_is_told_the_right_one(tmp_path):
    (tmp_path / "sparse").mkdir()
    folder = folder_with(tmp_path / "sparse" / "0", OLD)
    with pytest.raises(io.FileFormatError, match=r"holds no COLMAP model; name .*sparse.0"):
        io.read(tmp_path)
    with pytest.raises(io.FileFormatError, match="name its folder"):
        io.read(folder / "images.txt")
    (folder / "images.txt").unlink()
    with pytest.raises(io.FileFormatError, match=r"images\.txt: no such file"):
        io.read(folder)


def test_a_failure_leaves_the_folder_whole(tmp_path, monkeypatch):
    model = io.read(folder_with(tmp_path / "in", RIGS))
    io.write_colmap(model, tmp_path / "out", binary=True)
    before, encode = contents(tmp_path / "out"), binary.encode

    def until_full(tables, name):
        if name == "frames":
            raise OSError(28, "No space left on device")
        return encode(tables, name)

    monkeypatch.setattr(binary, "encode", until_full)
    for name in ("out", "new"):
        with pytest.raises(io.FileFormatError, match="No space left"):
            io.write_colmap(replace(model, points=model.points + 1), tmp_path / name, binary=True)
    assert contents(tmp_path / "out") == before
    assert not (tmp_path / "new").exists()


def test_nothing_of_a_replaced_model_stays_to_be_read(tmp_path):
    out = folder_with(tmp_path / "out", {"project.ini": "kept"})
    io.write_colmap(io.read(folder_with(tmp_path / "rigs", RIGS)), out, binary=True)
    old = io.read(folder_with(tmp_path / "old", OLD))
    io.write_colmap(old, out)
    np.testing.assert_array_equal(io.read(out).image_poses(), old.poses)
    assert (out / "project.ini").read_text() == "kept"


PIECES = st.binary(max_size=3) | st.sampled_from(
    [
        b" ",
        b"\n",
        b"-",
        b",",
        b"0",
        b"nan",
        b"1e308",
        b"9" * 25,
        b"\xff" * 8,
        b"\0" * 8,
        b"%d" % 2**63,
    ]
)


def damaged(data, content):
    for _ in range(data.draw(st.integers(1, 3))):
        at, piece = data.draw(st.integers(0, len(content))), data.draw(PIECES)
        cut = data.draw(st.sampled_from([0, 1, len(piece), len(piece), 1000]))
        content = content[:at] + piece + content[at + cut :]
    return content


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("is_binary", [True, False])
@settings(max_examples=150)
@given(data=st.data())
def test_a_damaged_model_gives_a_result_or_the_error(tmp_path, is_binary, data):
    if not (whole := tmp_path / "whole").exists():
        io.write_colmap(io.read(folder_with(tmp_path / "text", RIGS)), whole, binary=is_binary)
    files = contents(whole)
    name = data.draw(st.sampled_from(sorted(files)))
    folder = folder_with(tmp_path / "in", files | {name: damaged(data, files[name])})
    try:
        model = io.read(folder)
    except io.FileFormatError as error:
        assert Path(error.path).parent == folder  # noqa: PT017
        return
    io.write_colmap(model, tmp_path / "out", binary=True)
    np.testing.assert_array_equal(io.read(tmp_path / "out").pixels, model.pixels)


def test_bundler(file_with, tmp_path, assert_same):
    problem = io.read(file_with(BUNDLER))
    np.testing.assert_allclose(problem.cameras, [[0, 0, np.pi / 2, 1, 2, -5, 500, 0.1, 0], [0] * 9])
    assert (problem.colours.tolist(), problem.keys.tolist()) == ([[9, 8, 7]], [27])
    assert (problem.pixels.tolist(), problem.lines.tolist()) == ([[45.5, -38]], [15])
    io.write_bundler(problem, tmp_path / "out")
    back = io.read(tmp_path / "out")
    np.testing.assert_allclose(back.cameras, problem.cameras, atol=1e-15)
    assert_same(replace(back, cameras=problem.cameras), problem)


def test_bundler_has_gtsams_cost():
    from arael.problems import bundle_model

    gtsam = pytest.importorskip("gtsam")
    path = Path(gtsam.__file__).parent / "Data" / "Balbianello.out"
    scene = gtsam.SfmData.FromBundlerFile(str(path))
    expected = 2 * scene.generalSfmFactors().error(gtsam.initialCamerasAndPointsEstimate(scene))
    assert bundle_model(io.read(path)).calc_cost() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "line", "pattern"),
    [
        ("2 1\n", "2 999999999999\n", 2, "promises"),
        ("1 0 0\n", "1 1 0\n", 4, "no rotation"),
        ("1 0 27", "1 1 27", 15, "not among the registered"),
        ("1 0 27", "2 0 27", 15, "number of views"),
    ],
)
def test_faulty_bundler_files(file_with, refusal, old, new, line, pattern):
    refusal(io.read, file_with(BUNDLER.replace(old, new)), line, pattern)


@pytest.mark.filterwarnings("error")
@settings(max_examples=200)
@given(data=st.data())
def test_a_damaged_bundler_file_gives_a_result_or_the_error(file_with, data):
    with contextlib.suppress(io.FileFormatError):
        assert len(io.read_bundler(file_with(damaged(data, BUNDLER.encode()))).pixels) == 1
