from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from arael import io

EDGE = "EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n"
PAIR = "VERTEX_SE2 0 0 0 0\nVERTEX_SE2 1 1.5 0 0\n" + EDGE
UNIT_6 = " ".join(str(int(i == j)) for i in range(6) for j in range(i, 6))


def cost(graph):
    """The sum of squares over pose-to-pose edges, computed with SciPy's rotations."""

    def split(poses):
        if graph.dimension == 3:
            return poses[:, :3], Rotation.from_quat(poses[:, 3:])
        return poses * [1, 1, 0], Rotation.from_rotvec(poses * [0, 0, 1])

    (ta, ra), (tb, rb) = (split(graph.poses[rows]) for rows in graph.edges.rows.T)
    tz, rz = split(graph.edges.measurements)
    shift, turn = rz.inv().apply(ra.inv().apply(tb - ta) - tz), rz.inv() * ra.inv() * rb
    if graph.dimension == 3:
        errors = np.hstack([shift, turn.as_quat(canonical=True)[:, :3]])
    else:
        errors = shift + turn.as_rotvec()
    roots, _ = io.sqrt_information(graph.edges.information)
    return np.sum((roots @ errors[:, :, None]) ** 2)


@pytest.mark.parametrize(
    ("name", "poses", "edges", "start_cost"),
    [
        ("M3500.g2o", 3500, 5453, 2566667.659),
        ("city10000.g2o", 10000, 20687, 654162688.5),
        ("intel.g2o", 1728, 2512, 551.7357308),
        ("MIT.g2o", 808, 827, 4414181663),
        ("manhattan.g2o", 3500, 5453, None),
        ("kitti_00.g2o", 4541, 4677, None),
        ("sphere2500.g2o", 2500, 4949, 2547810.899),
        ("parking-garage.g2o", 1661, 6275, 16720.01817),
        ("tinyGrid3D.g2o", 9, 11, 213.0643706),
        ("cubicle.g2o", 5750, 16869, None),
        ("w100.graph", 100, 300, None),
    ],
)
def test_public_files(data_dir, tmp_path, assert_same, name, poses, edges, start_cost):
    graph = io.read(data_dir / "g2o" / name)
    assert (len(graph.poses), len(graph.edges), graph.warnings) == (poses, edges, ())
    assert graph.missing.sum() == (poses if name.startswith(("manhattan", "kitti")) else 0)
    assert len(graph.equivalences) == (40 if name == "w100.graph" else 0)
    indefinite = io.sqrt_information(graph.edges.information)[1]
    assert indefinite == (5021 if name == "cubicle.g2o" else 0)
    if start_cost:
        assert cost(graph) == pytest.approx(start_cost, rel=1e-8)
    io.write_pose_graph(graph, tmp_path / name)
    assert_same(graph, io.read(tmp_path / name))


def test_2d_tags(file_with):
    text = """EDGE_SE2 9 4 1 2 3 11 12 13 22 23 33
        EDGE2 4 9 1 2 3 11 12 22 33 13 23
        VERTEX_SE2 9 1 2 3
        VERTEX2 4 4 5 6
        VERTEX_XY 6 7 8
        EDGE_SE2_XY 9 6 1 2 11 12 22
        EDGE_PRIOR_SE2 9 1 2 3 11 12 13 22 23 33
        EDGE_PRIOR_SE2_XY 4 1 2 11 12 22
        FIX 9 6
        EQUIV 9 4"""
    graph = io.read(file_with(text))
    full, corner = [[11, 12, 13], [12, 22, 23], [13, 23, 33]], [[11, 12], [12, 22]]
    assert (graph.ids.tolist(), graph.poses.tolist()) == ([4, 9], [[4, 5, 6], [1, 2, 3]])
    assert (graph.fixed.tolist(), graph.fixed_landmarks.tolist()) == ([False, True], [True])
    assert (graph.landmarks.tolist(), graph.equivalences.tolist()) == ([[7, 8]], [[1, 0]])
    for edges, rows, information, lines in [
        (graph.edges, [[1, 0], [0, 1]], [full, full], [1, 2]),
        (graph.landmark_edges, [[1, 0]], [corner], [6]),
        (graph.priors, [[1]], [full], [7]),
        (graph.position_priors, [[0]], [corner], [8]),
    ]:
        assert (edges.rows.tolist(), edges.lines.tolist()) == (rows, lines)
        assert edges.information.tolist() == information


def test_3d_tags(file_with):
    text = f"""PARAMS_SE3OFFSET 5 1 2 3 0 0 1 0
        PARAMS_SE3OFFSET 2 0 0 0 0 0 0 1
        VERTEX_SE3:QUAT 0 1 2 3 0 0 0.6003 0.8004
        VERTEX_TRACKXYZ 1 4 5 6
        EDGE_SE3_TRACKXYZ 0 1 5 7 8 9 1 0 0 2 0 3
        EDGE_SE3_PRIOR 0 2 1 2 3 0 0 0 1 {UNIT_6}
        EDGE_SE3_XYZ_PRIOR 0 2 3 2 1 1 0 0 1 0 1"""
    graph = io.read(file_with(text))
    np.testing.assert_allclose(graph.poses, [[1, 2, 3, 0, 0, 0.6, 0.8]], rtol=1e-15)
    assert graph.offsets[graph.landmark_edges.offset_rows].tolist() == [[1, 2, 3, 0, 0, 1, 0]]
    assert graph.landmark_edges.measurements.tolist() == [[7, 8, 9]]
    assert graph.offset_ids[graph.priors.offset_rows].tolist() == [2]
    assert graph.position_priors.measurements.tolist() == [[3, 2, 1]]
    assert graph.warnings == ()


def test_toro_3d_cost_is_that_of_its_euler_angles(file_with):
    rng = np.random.default_rng(0)
    root, error = rng.normal(size=(6, 6)), 1e-5 * rng.normal(size=6)
    information, angles = root.T @ root, [0.3, -1.1, 2.5]
    measured = Rotation.from_euler("xyz", angles)
    end = measured * Rotation.from_euler("xyz", error[3:])
    numbers = [*(measured.apply(error[:3]) + np.arange(3)), *end.as_euler("xyz")]
    edge = [0, 1, 2, *angles, *information[np.triu_indices(6)]]
    text = f"VERTEX3 0 0 0 0 0 0 0\nVERTEX3 1 {' '.join(map(str, numbers))}\n"
    graph = io.read(file_with(text + f"EDGE3 0 1 {' '.join(map(str, edge))}"))
    assert cost(graph) == pytest.approx(error @ information @ error, rel=1e-4, abs=0)


@pytest.mark.parametrize("pitch", [0.4, -1.2, np.pi / 2, -np.pi / 2, np.pi / 2 - 1e-9])
def test_toro_3d_keeps_rotations_even_at_gimbal_lock(tmp_path, pitch):
    rotations = Rotation.from_euler("xyz", [[0.3, pitch, -2.9], [3, pitch, 3]])
    poses = np.hstack([np.ones((2, 3)), rotations.as_quat()])
    graph = io.PoseGraph(poses, io.Edges([[0, 1]], poses[:1], np.eye(6) + 0.1))
    io.write_pose_graph(graph, tmp_path / "out.graph")
    back = io.read(tmp_path / "out.graph")
    assert back.format == "toro"
    assert (Rotation.from_quat(back.poses[:, 3:]) * rotations.inv()).magnitude().max() < 1e-14
    np.testing.assert_array_equal(back.edges.information, graph.edges.information)


@pytest.mark.parametrize(
    "text",
    [
        PAIR.replace(" ", "\t"),
        PAIR.replace(".", ","),
        PAIR.replace("\n", "  # remark, 1.5\n\n  "),
        PAIR.replace("SE2 0 ", "SE2 0.0 ").replace("SE2 1 ", "SE2 1.000000e+00 "),
        "".join(reversed(PAIR.splitlines(keepends=True))),
        "// one\n% two\n" + PAIR.rstrip(),
    ],
)
def test_other_spellings(file_with, assert_same, text):
    assert_same(io.read(file_with(PAIR)), io.read(file_with(text)))


@pytest.mark.parametrize("ids", [[2**53, 2**53 + 1], [-5, 2**63 - 1], [3, 2**64 - 1]])
def test_ids_are_exact(file_with, ids):
    a, b = ids
    graph = io.read(file_with(f"FIX {b}\nEDGE_SE2 {b} {a} 1 0 0 1 0 0 1 0 1"))
    assert (graph.ids.tolist(), graph.edges.rows.tolist()) == (ids, [[1, 0]])
    assert graph.fixed.tolist() == [False, True]


@pytest.mark.parametrize(
    ("extra", "line", "pattern"),
    [
        ("EDGE_SE2 0 1 1 0 0 1 0", 4, "takes 11 numbers, but the line has 7.*cut off"),
        ("VERTEX_SE2 2 0 0 0 0", 4, "extra fields"),
        ("\nVERTEX_SE2 2 0 nan 0", 5, "'nan' is not a finite"),
        ("VERTEX_SE2 2 0 1e999 0", 4, "not a finite"),
        ("VERTEX_SE2 2 0 1_0 0", 4, "not a number"),
        ("VERTEX_SE2 2.5 0 0 0", 4, "whole number"),
        ("VERTEX_SE2 2\U000f0000 0 0 0", 4, "whole number"),
        ("VERTEX_SE2 2.000 0 0 0", 4, "whole number"),
        (f"VERTEX_SE2 {2**64} 0 0 0", 4, "64 bits"),
        (f"VERTEX_SE2 {2**63} 0 0 0\nVERTEX_SE2 -1 0 0 0", 5, "negative"),
        ("VERTEX_SE2 2 1,000 0 0", 4, "thousands"),
        ("VERTEX_SE2 1 9 9 9", 4, "another value on line 2"),
        ("VERTEX_SE3:QUAT 2 0 0 0 0 0 0 1", 4, "3D, but VERTEX_SE2 on line 1"),
        ("FIX 0 7", 4, "id 7"),
        ("FIX", 4, "no vertex"),
        ("1 0 1", 4, "starts with the number"),
        ("EDGE_SE2_XY 0 1 0 0 1 0 1", 4, "one of the poses"),
    ],
)
def test_faulty_lines(file_with, refusal, extra, line, pattern):
    refusal(io.read, file_with(PAIR + extra), line, pattern)


@pytest.mark.parametrize(
    ("text", "line", "pattern"),
    [
        ("VERTEX_SE3:QUAT 0 1 2 3 0 0 0 0", 1, "quaternion is zero"),
        ("EDGE_SE3_TRACKXYZ 0 1 5 7 8 9 1 0 0 2 0 3", 1, "PARAMS_SE3OFFSET 5"),
        ("VERTEX_XY 0 1 2", None, "no pose"),
        ("# nothing", None, "no line is a vertex"),
        ("x,y\n1,2", 1, "no line is a vertex"),
    ],
)
def test_faulty_files(file_with, refusal, text, line, pattern):
    refusal(io.read, file_with(text), line, pattern)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            PAIR + "ODD 1\nODD 2\nOTHER",
            ":4: ignored lines with unknown tags: 'ODD' (2), 'OTHER' (1)",
        ),
        (PAIR + "VERTEX_SE2 0 0 0 0", ":4: dropped 1 line"),
        (PAIR + EDGE.replace("0 1", "1 1", 1), ":4: ignored 1 edge from a pose to itself"),
        (PAIR + EDGE.replace("0 1", "1 8", 1), ":4: no vertex line gives 1 of the 3 poses"),
        (PAIR + "EQUIV 0 8", ":4: ignored 1 EQUIV line"),
        (EDGE.replace("EDGE_SE2", "EDGE2"), "mix up the orders"),
        ("EDGE_SE2 0 1 1 0 0 1 0 1 1 0 0", "mix up the orders"),
        ("VERTEX_SE3:QUAT 0 0 0 0 0 0 0 1e200", "far from length 1"),
    ],
)
def test_oddities_give_one_warning(file_with, text, words):
    (warning,) = io.read(file_with(text)).warnings
    assert words in warning


def test_comments_and_unknown_records_keep_their_places(file_with, tmp_path):
    text = "# top\nVERTEX_SE2 0 0 0 0 # home\nLASER 1,5 #2\nVERTEX_SE2 1 0 0 0\nFIX 77\n" + EDGE
    io.write_pose_graph(io.read(file_with(text)), tmp_path / "out")
    assert [line[:12] for line in (tmp_path / "out").read_text().splitlines()] == [
        *("# top", "VERTEX_SE2 0", "# home", "LASER 1,5 #2"),
        *("VERTEX_SE2 1", "FIX 77", "EDGE_SE2 0 1"),
    ]


def test_solved_vertices_precede_the_edges(file_with, tmp_path):
    graph = io.read(file_with("# top\n" + EDGE))
    io.write_pose_graph(graph.with_values(np.ones((2, 3))), tmp_path / "out")
    tags = [line.split()[0] for line in (tmp_path / "out").read_text().splitlines()]
    assert tags == ["#", "VERTEX_SE2", "VERTEX_SE2", "EDGE_SE2"]


def test_what_a_format_cannot_hold_is_refused(file_with, refusal):
    graph, path = io.PoseGraph([[0, 0, 0]], landmarks=[[1, 2]]), file_with("old", "out.graph.gz")
    refusal(lambda p: io.write_pose_graph(graph, p), path, None, "TORO format has no landmarks")
    shared = replace(graph, landmark_ids=[0], fixed=True)
    refusal(lambda p: io.write_pose_graph(shared, p, "g2o"), path, None, "FIX cannot tell")
    refusal(lambda p: io.write_tum(replace(graph, missing=True), p), path, None, "no value")
    assert path.read_text() == "old"


def test_tum(tmp_path):
    graph = io.PoseGraph([[1, 2, 0.5], [3, 4, 0]], ids=[2**60 + 1, 7])
    io.write_tum(graph, tmp_path / "out")
    early, late = (tmp_path / "out").read_text().splitlines()
    assert (early, late.split()[0]) == ("7 3.0 4.0 0.0 0.0 0.0 0.0 1.0", str(2**60 + 1))
    io.write_tum(graph, tmp_path / "out", timestamps=[0.25, 0.5])
    expected = [0.25, 1, 2, 0, *Rotation.from_euler("z", 0.5).as_quat()]
    np.testing.assert_allclose(np.loadtxt(tmp_path / "out")[0], expected)


@pytest.mark.parametrize(
    ("fields", "pattern"),
    [
        ({"poses": np.zeros((2, 4))}, r"poses has shape \(2, 4\)"),
        ({"poses": np.zeros((2, 7))}, "zero quaternion"),
        ({"poses": [[0, 0, 0], [0, np.nan, 0]]}, r"poses\[1\] holds NaN"),
        ({"ids": [3, 3]}, "3 twice"),
        ({"ids": [0.5, 1]}, "integers"),
        ({"fixed": [0, 1]}, "True or False"),
        ({"edges": [[0, 1]]}, "give Edges"),
        ({"edges": io.Edges([[0, 2]], [[0, 0, 0]])}, "is 2, but poses has 2 rows"),
        ({"edges": io.Edges([[1, 1]], [[0, 0, 0]])}, "itself"),
        ({"edges": io.Edges([[0, 1]])}, "measurements has shape"),
        ({"edges": io.Edges([[0, 1]], [[0, 0, 0]], np.tri(3))}, "not symmetric"),
        ({"priors": io.Edges([0], [[0, 0, 0]], offset_rows=[1])}, "offsets has 0 rows"),
    ],
)
def test_arrays_are_checked(fields, pattern):
    with pytest.raises(ValueError, match=pattern):
        io.PoseGraph(**{"poses": np.zeros((2, 3)), **fields})


@pytest.mark.parametrize("size", [2, 3, 6])
def test_square_roots_of_information(size):
    bases = np.linalg.qr(np.random.default_rng(size).normal(size=(30, size, size)))[0]
    spectra = np.tile(np.arange(1.0, size + 1), (30, 1))
    spectra[10:20, 0], spectra[20:27, 0], spectra[29] = 0, -0.5, 0
    matrices, projected = (
        bases * values[:, None] @ bases.transpose(0, 2, 1) for values in (spectra, spectra.clip(0))
    )
    roots, indefinite = io.sqrt_information(matrices)
    assert indefinite == 7
    assert not np.tril(roots, -1).any()
    np.testing.assert_allclose(roots.transpose(0, 2, 1) @ roots, projected, atol=1e-12)
    assert io.sqrt_information(matrices[:0])[0].shape == (0, size, size)


def test_toro_edges_without_information_have_the_identity(tmp_path):
    def read(*endings):
        path = tmp_path / "bare.graph"
        path.write_text(
            "".join(f"EDGE3 {k} {k + 1} 1 0 0 0 0 0.1{end}\n" for k, end in enumerate(endings))
        )
        return io.read_pose_graph(path)

    identity = " 1 0 0 0 0 0 1 0 0 0 0 1 0 0 0 1 0 0 1 0 1"
    bare, full = read("", ""), read(identity, identity)
    np.testing.assert_array_equal(bare.edges.information, full.edges.information)
    assert "the identity is used" in bare.warnings[0]
    with pytest.raises(ValueError, match=r":2: EDGE3 takes 29"):
        read(identity, "")


def test_edges_can_be_replaced_by_others_without_naming_every_column(file_with):
    graph = io.read(file_with(PAIR))
    columns = {
        "rows": [[0, 1]] * 2,
        "measurements": np.ones((2, 3)),
        "information": [],
        "lines": [],
    }
    assert len(replace(graph, edges=replace(graph.edges, **columns)).edges) == 2
