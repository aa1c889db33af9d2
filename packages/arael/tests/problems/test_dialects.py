"""Pose graphs as real systems write them: each cost is checked against its program's own."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm, logm
from scipy.spatial.transform import Rotation

import arael as ar
from arael import io
from arael._cli import main
from arael.problems import pose_graph_model, solve_pose_graph

CHAIN = "VERTEX_SE2 1 0 0 0\nVERTEX_SE2 2 1 0 0\nVERTEX_SE2 3 2 0 0\n"
WEIGHT = "100 0 0 100 0 100"
ODOMETRY = f"EDGE_SE2 1 2 1 0 0 {WEIGHT}\nEDGE_SE2 2 3 1 0 0 {WEIGHT}\n"


def line(*parts):
    return " ".join(map(str, [word for part in parts for word in np.ravel(part).tolist()])) + "\n"


def weights(rng, size):
    root = rng.normal(size=(size, size))
    return root @ root.T + np.eye(size)


def upper(matrix):
    return matrix[np.triu_indices(len(matrix))]


def pose(rng):
    return np.r_[rng.normal(size=3), Rotation.from_rotvec(rng.normal(0, 0.4, 3)).as_quat()]


@pytest.fixture
def read(tmp_path):
    """Reads text, and checks that a solved copy keeps every line but those of the vertices."""

    def run(text):
        (tmp_path / "in.txt").write_text(text)
        graph = io.read(tmp_path / "in.txt")
        solution = solve_pose_graph(graph)
        io.write_pose_graph(solution.data, tmp_path / "out.txt")
        back = io.read(tmp_path / "out.txt")
        assert cost(back) == pytest.approx(solution.end_cost, rel=1e-7, abs=1e-12)
        written = (tmp_path / "out.txt").read_text().splitlines()
        assert {text.split()[0] for text in text.splitlines()} <= {w.split()[0] for w in written}
        assert solution.converged
        return graph, solution

    return run


def cost(graph):
    return pose_graph_model(graph).calc_cost()


@pytest.fixture
def gtsam_file():
    gtsam = pytest.importorskip("gtsam")
    return lambda name: Path(gtsam.__file__).parent / "Data" / name


def test_link_types_mark_the_odometry_and_are_kept(read, tmp_path):
    edges = ODOMETRY.replace("\n", " 0\n") + f"EDGE_SE2 1 3 2.3 0 0 {WEIGHT} 1\n"
    graph, solution = read(CHAIN + edges)
    assert (solution.end_cost, solution.warnings) == (pytest.approx(3), ())
    assert graph.edges.odometry.tolist() == [True, True, False]
    assert (tmp_path / "out.txt").read_text().endswith(edges)


def test_an_edge_that_was_changed_is_not_written_as_it_was_read(read, tmp_path):
    graph, _ = read(CHAIN + ODOMETRY.replace("\n", " 0\n"))
    graph.edges.measurements[1, 0] = 7
    io.write_pose_graph(graph, tmp_path / "out.txt")
    assert io.read(tmp_path / "out.txt").edges.measurements[:, 0].tolist() == [1, 7]


@pytest.mark.parametrize(("switch", "minimum"), [(1, 3), (0.5, 1.5), (0, 0)])
def test_a_switch_is_held_at_its_value(read, switch, minimum):
    closure = f"VERTEX_SWITCH 4 {switch}\nEDGE_SWITCH_PRIOR 4 1 1.0\n"
    graph, solution = read(
        CHAIN + ODOMETRY + closure + f"EDGE_SE2_SWITCHABLE 1 3 4 2.3 0 0 {WEIGHT}"
    )
    assert solution.end_cost == pytest.approx(minimum)
    assert (graph.edges.odometry.tolist(), graph.ignored) == ([True, True, False], {})


def test_rtab_map_in_space(read):
    rng = np.random.default_rng(0)
    start = "PARAMS_SE3OFFSET 0 0 0 0 0 0 0 1\n"
    start += "".join(line("VERTEX_SE3:QUAT", k, pose(rng)) for k in (1, 2, 3))
    a, b, c = (line(pose(rng), upper(weights(rng, 6)))[:-1] for _ in range(3))
    gps = line([1, 2, 3], upper(weights(rng, 3)))[:-1]
    own, _ = read(
        f"{start}EDGE_SE3:QUAT 1 2 {a} 0\nEDGE_SE3 1 3 {b} 8\nVERTEX_SWITCH 9 1\n"
        f"EDGE_SE3_SWITCHABLE 2 3 9 {c} 1\nEDGE_POINTXYZ_PRIOR 2 {gps} 7\n"
    )
    plain, _ = read(
        f"{start}EDGE_SE3:QUAT 1 2 {a}\nEDGE_SE3:QUAT 1 3 {b}\nEDGE_SE3:QUAT 2 3 {c}\n"
        f"EDGE_SE3_XYZ_PRIOR 2 0 {gps}\n"
    )
    assert cost(own) == cost(plain)


def g2o_plane_error(predicted, measured):
    def angles(v):
        return np.arctan2(v[1], v[0]), np.arctan2(v[2], np.hypot(v[0], v[1]))

    azimuth, elevation = angles(predicted)
    axes = Rotation.from_euler("ZY", [azimuth, -elevation])
    return np.array([*angles(axes.inv().apply(measured[:3])), measured[3] - predicted[3]])


@pytest.mark.parametrize("normal", [(0, 0, 1), (0.6, 0, 0.8)], ids=["floor", "slope"])
def test_the_priors_and_planes_of_hdl_graph_slam(read, normal):
    rng = np.random.default_rng(1)
    place, plane = pose(rng), np.r_[normal, 2.0]
    turn, t = Rotation.from_quat(place[3:]), place[:3]
    near = (turn * Rotation.from_rotvec([0.1, 0.2, -0.1])).as_quat(canonical=True)
    local = np.r_[turn.inv().apply(normal), 2 + t @ normal]
    seen = np.r_[Rotation.from_rotvec([0.004, -0.003, 0]).apply(local[:3]), local[3] + 0.1]
    down = np.array([0, 0, -1])
    records = [
        ("EDGE_SE3_PRIORXY 0", [1, 2], t[:2] - [1, 2]),
        ("EDGE_SE3_PRIORXYZ 0", [1, 2, 3], t - [1, 2, 3]),
        ("EDGE_SE3_PRIORQUAT 0", -np.roll(near, 1), turn.as_quat(canonical=True)[:3] - near[:3]),
        ("EDGE_SE3_PRIORVEC 0", [0, 0, -9.8, 0, 3, -4], turn.inv().apply(down) - [0, 0.6, -0.8]),
        ("EDGE_SE3_PLANE 0 1", 3 * seen, g2o_plane_error(local, seen)),
        ("EDGE_PLANE_PRIOR_NORMAL 1", [0, 0.6, -0.8], -plane[:3] - [0, 0.6, -0.8]),
        ("EDGE_PLANE_PRIOR_DISTANCE 1", [-1.5], np.array([0.5])),
    ]
    text, expected = line("VERTEX_SE3:QUAT 0", place) + line("VERTEX_PLANE 1", plane, [1, 0, 0]), 0
    for start, measurement, error in records:
        weight = np.diag([900, 900, 4]) if "SE3_PLANE" in start else weights(rng, len(error))
        text += line(start, measurement, upper(weight))
        expected += error @ weight @ error
    graph, _ = read(text)
    assert cost(graph) == pytest.approx(expected, rel=1e-7)
    assert pose_graph_model(graph).check_gradients()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("spelling", ["PAERPENDICULAR", "PERPENDICULAR"])
def test_the_edges_between_planes_of_hdl_graph_slam(read, sign, spelling):
    rng = np.random.default_rng(3)
    p, q, z = np.array([0.6, 0, 0.8, 2]), np.array([0, 0.28, 0.96, 1.5]), rng.normal(0, 0.1, 4)
    records = [
        ("EDGE_PLANE_IDENTITY 1 2", z, q - p - z),
        ("EDGE_PLANE_PARALLEL 2 1", z[:3], sign * (p - q)[:3] - z[:3]),
        (f"EDGE_PLANE_{spelling} 1 2", z[:3], np.array([p[:3] @ q[:3]])),
    ]
    text, expected = line("VERTEX_SE3:QUAT 0", pose(rng)), 0
    text += line("VERTEX_PLANE 1", p, [1, 0, 0]) + line("VERTEX_PLANE 2", 2 * sign * q, [1, 0, 0])
    for start, measurement, error in records:
        weight = weights(rng, len(error))
        text += line(start, measurement, upper(weight))
        expected += error @ weight @ error
    graph, _ = read(text)
    assert (cost(graph), graph.ignored) == (pytest.approx(expected, rel=1e-7), {})
    assert pose_graph_model(graph).check_gradients()


def test_walls_at_a_right_angle_straighten_a_turn(read):
    text = "FIX 0\nVERTEX_SE3:QUAT 0 0 0 0 0 0 0 1\nVERTEX_SE3:QUAT 1 1 0 0 0 0 0 1\n"
    text += line("EDGE_SE3:QUAT 0 1", [1, 0, 0, 0, 0, 0.1, 1], upper(np.eye(6)))
    text += line("EDGE_SE3_PLANE 0 2", [1, 0, 0, 3], upper(1e6 * np.eye(3)))
    text += line("EDGE_SE3_PLANE 1 3", [0, 1, 0, 3], upper(1e6 * np.eye(3)))
    text += "EDGE_PLANE_PAERPENDICULAR 2 3 0 0 0 1e6\nEDGE_PLANE_PAERPENDICULAR 3 3 0 0 0 1\n"
    graph, solution = read(text)
    assert graph.ignored == {"EDGE_PLANE_PAERPENDICULAR": 1}
    np.testing.assert_allclose(solution.data.poses[1], [1, 0, 0, 0, 0, 0, 1], atol=1e-5)


def test_projection_edges_without_a_calibration_are_reported(read):
    text = "VERTEX_SE3:EXPMAP 0 0 0 0 0 0 0 1\nVERTEX_XYZ 1 0 0 5\n"
    _, solution = read(text + "EDGE_SE3_PROJECT_XYZ:EXPMAP 1 0 320 240 1 0 1\n")
    assert solution.ignored == {"EDGE_SE3_PROJECT_XYZ:EXPMAP": 1}
    assert "calibration" in solution.warnings[0]


def test_a_floor_levels_a_path(read):
    text = "VERTEX_PLANE 99 0 0 1 0 0.2 0.2 0.2\nFIX 99 0\n"
    for k in range(10):
        text += f"VERTEX_SE3:QUAT {k} {k} 0 1 0 0 0 1\n"
        text += line("EDGE_SE3_PLANE", [k, 99], [0, 0, 1, 1], upper(1e6 * np.eye(3)))
        if k:
            text += line("EDGE_SE3:QUAT", [k - 1, k], [1, 0, 0.1, 0, 0.02, 0, 1], upper(np.eye(6)))
    _, solution = read(text)
    assert (solution.warnings, solution.iterations < 10) == ((), True)
    np.testing.assert_allclose(solution.data.poses[:, 2], 1, atol=1e-5)


def test_the_tutorial_of_g2o_has_a_sensor_offset(read):
    weight = weights(np.random.default_rng(2), 2)
    graph, _ = read(
        "TUTORIAL_PARAMS_SE2_OFFSET 0 0.2 0.1 -0.3\nTUTORIAL_VERTEX_SE2 0 1 2 0.5\n"
        "TUTORIAL_VERTEX_SE2 1 1 2 0.5\nTUTORIAL_EDGE_SE2 0 1 0 0 0 1 0 0 1 0 1\n"
        "TUTORIAL_VERTEX_POINT_XY 5 4 3\n"
        + line("TUTORIAL_EDGE_SE2_POINT_XY 0 5 0", [2, 1], upper(weight))
    )
    sensor = 1 + 2j + np.exp(0.5j) * (0.2 + 0.1j)
    miss = (4 + 3j - sensor) / np.exp(0.2j) - (2 + 1j)
    error = np.array([miss.real, miss.imag])
    assert cost(graph) == pytest.approx(error @ weight @ error)


def test_expmap_has_the_cost_that_g2o_gives_it(read, tmp_path):
    g2o, rng = pytest.importorskip("g2opy"), np.random.default_rng(3)
    text = "".join(line("VERTEX_SE3:EXPMAP", k, pose(rng)) for k in range(3))
    for ends in (0, 1), (1, 2), (2, 0):
        text += line("EDGE_SE3:EXPMAP", ends, pose(rng), upper(weights(rng, 6)))
    graph, solution = read(text)
    for name, expected in ("in.txt", cost(graph)), ("out.txt", solution.end_cost):
        optimizer = g2o.SparseOptimizer()
        given = io.read(tmp_path / name)  # this fork leaves out the inversions of g2o's reader
        edges = replace(given.edges, measurements=ar.SE3.inverse(given.edges.measurements))
        inverted = replace(given, poses=ar.SE3.inverse(given.poses), edges=edges)
        io.write_pose_graph(inverted, tmp_path / "fork.g2o")
        optimizer.load(str(tmp_path / "fork.g2o"))
        optimizer.initialize_optimization()
        optimizer.compute_active_errors()
        assert optimizer.chi2() == pytest.approx(expected, rel=1e-9)


def test_expmap_that_was_written_without_inverting_is_noticed(walk, tmp_path):
    graph = replace(walk(3), expmap=True, offsets=[], offset_ids=[])
    edges = replace(graph.edges, measurements=ar.SE3.inverse(graph.edges.measurements))
    for given, count in (
        (graph, 0),
        (replace(graph, poses=ar.SE3.inverse(graph.poses), edges=edges), 1),
    ):
        io.write_pose_graph(given, tmp_path / "out")
        assert ["world-to-camera" in text for text in io.read(tmp_path / "out").warnings] == [
            True
        ] * count


def similarity(tangent):
    """The matrix of g2o's (rotation, translation, logarithm of the scale)."""
    generator = np.zeros((4, 4))
    generator[:3, :3] = np.cross(np.eye(3), tangent[:3]) + tangent[6] * np.eye(3)
    generator[:3, 3] = tangent[3:6]
    return expm(generator)


def tangent_of(matrix):
    m = logm(matrix).real
    return np.r_[m[2, 1], m[0, 2], m[1, 0], m[:3, 3], m[0, 0]]


@pytest.mark.parametrize("noise", [0, 0.1])
def test_similarities(read, noise, tmp_path):
    rng = np.random.default_rng(4)
    truth, start = rng.normal(0, 0.4, (2, 4, 7))
    text = "".join(line("VERTEX_SIM3:EXPMAP", k, start[k], [5, 6, 7, 8]) for k in range(4))
    expected, inv = 0, np.linalg.inv
    for a, b in (0, 1), (1, 2), (2, 3), (3, 0):
        z = rng.normal(tangent_of(inv(similarity(truth[a])) @ similarity(truth[b])), noise)
        weight = weights(rng, 7)
        text += line("EDGE_SIM3:EXPMAP", [a, b], z, upper(weight))
        error = tangent_of(inv(similarity(z)) @ inv(similarity(start[a])) @ similarity(start[b]))
        expected += error @ weight @ error
    graph, solution = read(text)
    assert cost(graph) == pytest.approx(expected, rel=1e-9)
    assert (tmp_path / "out.txt").read_text().count(" 5 6 7 8\n") == 4
    if not noise:
        chordal = solve_pose_graph(graph, init="chordal", config=ar.LmConfig(max_iters=0))
        assert max(chordal.end_cost, solution.end_cost) < 1e-18


@pytest.mark.parametrize(
    ("text", "minimum"),
    [
        ("EDGE2 0 1 1 0 0 1 0 0 1 0 1\nEDGE2 0 1 1 1 0 1 0 0 1 0 1", 0.5),
        ("EDGE_SE2 0 1 1 0 0 4 0 4 1 0 0\nEDGE_SE2 0 1 1 1 0 4 0 4 1 0 0", 2),
        ("ODOMETRY 0 1 1 0 0 1 0 0 1 0 1\nLANDMARK 0 2 3 0 1 0 1\nLANDMARK 1 2 2.3 0 1 0 1", 0.03),
        (
            "ODOMETRY 0 1 1 0 0 4 0 0 4 0 .1\nLANDMARK 0 1 3 0 4 0 1\nLANDMARK 1 1 2.3 0 4 0 1",
            0.0075,
        ),
        ("ODOMETRY 0 1 1 0 0 2 0 0 2 0 9\nLANDMARK 0 2 3 0 2 0 2\nLANDMARK 1 2 2.3 0 2 0 2", 0.12),
        ("EDGE2 0 1 1 0 0 1 0 1 1 0 0\nBR 0 7 0 3 0.1 0.5\nBR 1 7 0 2.3 0.1 0.5", 0.06),
    ],
    ids=["g2o order", "TORO order", "GTSAM", "covariances", "iSAM", "BR"],
)
def test_the_numbers_of_isam_and_gtsam(read, text, minimum):
    assert read(text)[1].end_cost == pytest.approx(minimum)


@pytest.mark.parametrize(
    ("name", "best"),
    [("example.graph", 559.05), ("victoria_park.txt", 4678.44), ("w20000.txt", 442.44)],
)
def test_gtsam_cannot_improve_on_our_solution_of_its_data(gtsam_file, tmp_path, name, best):
    import gtsam

    solution = solve_pose_graph(io.read(gtsam_file(name)))
    io.write_pose_graph(solution.data, tmp_path / name)
    path = str(tmp_path / name)
    factors, values = gtsam.readG2o(path, False) if name == "w20000.txt" else gtsam.load2D(path)
    factors.addPriorPose2(0, values.atPose2(0), gtsam.noiseModel.Isotropic.Sigma(3, 1e-3))
    polished = gtsam.GaussNewtonOptimizer(factors, values).optimize()
    costs = [solution.end_cost, 2 * factors.error(values), 2 * factors.error(polished)]
    assert costs == pytest.approx([best] * 3, rel=2e-4)


@pytest.mark.parametrize("size", [2, 3])
def test_loops_that_only_landmarks_close(size, walk):
    truth = walk(size, count=100, landmarks=80, noise=0.01)
    rows, measurements = truth.edges.rows[:99], truth.edges.measurements[:99].copy()
    if size == 2:
        measurements[:, 2] += np.random.default_rng(0).normal(0, 0.5, 99)
    else:
        slips = Rotation.from_rotvec(np.random.default_rng(0).normal(0, 0.3, (99, 3)))
        measurements[:, 3:] = (Rotation.from_quat(measurements[:, 3:]) * slips).as_quat()
    weight = np.diag([1e4] * size + ([4] if size == 2 else [40] * 3))
    truth = replace(truth, edges=io.Edges(rows, measurements, weight))
    best = solve_pose_graph(truth, init="file").end_cost
    assert solve_pose_graph(truth, init="chordal").end_cost <= best * (1 + 1e-4)


def test_ignored_measurements_are_in_the_summary_and_the_json(tmp_path, capsys):
    path = tmp_path / "in.g2o"
    path.write_text(CHAIN + ODOMETRY + "EDGE_ODD 1 2\nEDGE_ODD 1 3\nVERTEX_TAG 4\nROBOTLASER1 0\n")
    main(["solve", str(path), "--json"])
    assert json.loads(capsys.readouterr().out)["ignored"] == {"EDGE_ODD": 2}
    main(["solve", str(path)])
    assert "ignored     2 EDGE_ODD; the problem that was solved lacks" in capsys.readouterr().out


@pytest.mark.parametrize("count", [0, 5])
def test_gnc_keeps_the_loops_that_only_landmarks_close(count, gtsam_file, spoil):
    graph = io.read(gtsam_file("victoria_park.txt"))
    solution = solve_pose_graph(spoil(graph, count, 3, 3) if count else graph, loss="gnc")
    assert solution.end_cost == pytest.approx(4678.44, rel=1e-5)
    assert len(solution.rejected) == count
