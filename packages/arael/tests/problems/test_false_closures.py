"""Graduated non-convexity."""

from dataclasses import replace

import numpy as np
import pytest

import arael as ar
from arael._cli import main
from arael.problems import Gnc, solve_pose_graph

NEAR_IDENTITY, RANDOM = (0.3, 0.17), (3, 3)


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize("stated", [1, 0.01, 30], ids=["true", "overstated", "understated"])
def test_exactly_the_false_closures_go_whatever_noise_is_stated(
    size, stated, walk, spoil, scramble
):
    clean = walk(size, noise=0.01)
    clean.edges.information[:] *= stated
    solution = solve_pose_graph(scramble(spoil(clean, 12, *RANDOM)), loss="gnc")
    assert solution.converged
    assert solution.rejected.tolist() == list(range(119, 131))
    assert solution.end_cost == pytest.approx(solve_pose_graph(clean).end_cost, rel=1e-4)
    assert len(solution.data.edges) == 131


def test_ids_that_show_no_odometry(walk, spoil):
    graph = replace(spoil(walk(2), 6, *RANDOM), ids=np.random.default_rng(0).permutation(60))
    assert solve_pose_graph(graph, loss="gnc").rejected.tolist() == list(range(119, 125))


def test_a_given_scale_is_the_limit(walk, spoil):
    graph = spoil(walk(2), 6, *RANDOM)
    assert not solve_pose_graph(graph, loss=Gnc(1e4)).rejected.size
    assert solve_pose_graph(graph, loss=Gnc(6), init="file").rejected.size == 6
    with pytest.raises(ar.ModelError, match="scale must be"):
        Gnc(-1)


@pytest.mark.parametrize("name", ["intel", "MIT", "kitti_00", "tinyGrid3D", "manhattan", "cubicle"])
def test_clean_public_graphs_lose_nothing(name, data_dir):
    solution = solve_pose_graph(ar.io.read(data_dir / "g2o" / f"{name}.g2o"), loss="gnc")
    assert (solution.converged, solution.rejected.size) == (True, 0)


def test_a_clean_graph_costs_no_more_iterations_than_a_plain_solve(data_dir):
    graph = ar.io.read(data_dir / "g2o" / "intel.g2o")
    assert solve_pose_graph(graph, loss="gnc").iterations <= solve_pose_graph(graph).iterations


@pytest.mark.parametrize("seed", range(3))
def test_long_loops_that_close_slowly_are_taken_back(seed, data_dir, spoil):
    graph = ar.io.read(data_dir / "g2o" / "MIT.g2o")
    assert solve_pose_graph(spoil(graph, 2, *RANDOM, seed), loss="gnc").rejected.min() >= 827


@pytest.mark.parametrize(
    ("name", "kind"), [("intel", NEAR_IDENTITY), ("intel", RANDOM), ("sphere2500", NEAR_IDENTITY)]
)
def test_a_tenth_of_false_closures_leaves_the_trajectory(name, kind, data_dir, spoil):
    graph = ar.io.read(data_dir / "g2o" / f"{name}.g2o")
    clean = solve_pose_graph(graph).data.poses[:, : graph.dimension]
    solution = solve_pose_graph(spoil(graph, len(graph.edges) // 10, *kind), loss="gnc")
    errors = np.linalg.norm(solution.data.poses[:, : graph.dimension] - clean, axis=1)
    assert errors.max() < 0.01 * np.ptp(clean, axis=0).max()
    assert solution.rejected.min() >= len(graph.edges)


@pytest.mark.parametrize(("name", "seed"), [("intel", 0), ("intel", 3), ("kitti_00", 0)])
def test_half_of_the_closures_may_be_false(name, seed, data_dir, spoil):
    graph = ar.io.read(data_dir / "g2o" / f"{name}.g2o")
    count, clean = len(graph.edges) - len(graph.poses) + 1, solve_pose_graph(graph)
    solution = solve_pose_graph(spoil(graph, count, 1, 3, seed), loss="gnc")
    errors = np.linalg.norm((solution.data.poses - clean.data.poses)[:, :2], axis=1)
    assert errors.max() < 0.01 * np.ptp(clean.data.poses[:, :2], axis=0).max()
    assert solution.rejected.min() >= len(graph.edges)


def two_robots(second_id, length):
    """Side by side, with a false edge from the end of the first to the start of the second."""
    steps, rungs = np.c_[0 : length - 1, 1:length], np.c_[0:length, length : 2 * length]
    rows = np.r_[steps, steps + length, rungs, [[length - 1, length]]]
    motions = [[1, 0, 0]] * 2 * len(steps) + [[0, 1, 0]] * length + [[1, -1, 2]]
    ids = np.r_[0:length, second_id : second_id + length]
    poses = np.c_[np.tile(range(length), 2), np.repeat([0, 1], length), np.zeros(2 * length)]
    return ar.io.PoseGraph(poses, ar.io.Edges(rows, motions, 100 * np.eye(3)), ids)


@pytest.mark.parametrize("length", [4, 40])
def test_the_ids_of_two_robots_are_no_odometry(length):
    graph = two_robots(ord("b") << 56, length)
    solution = solve_pose_graph(graph, loss="gnc")
    assert (solution.rejected.tolist(), solution.end_cost < 1e-12) == ([len(graph.edges) - 1], True)


def test_the_user_says_what_is_trusted(tmp_path, capsys):
    graph = two_robots(40, 40)
    false = len(graph.edges) - 1
    solution = solve_pose_graph(graph, loss=Gnc(trusted=range(78)))
    assert solution.rejected.tolist() == [false]
    wrongly = solve_pose_graph(graph, loss=Gnc(trusted=[*range(78), false]))
    assert false not in wrongly.rejected
    assert "trusted as odometry is false" in wrongly.warnings[0]
    with pytest.raises(ar.ModelError, match="rows from 0 to 118"):
        solve_pose_graph(graph, loss=Gnc(trusted=[119]))

    ar.io.write_pose_graph(graph, tmp_path / "in.g2o")
    command = ["solve", str(tmp_path / "in.g2o"), "--loss", "gnc", "--trust"]
    for lines in ("81-119,120-158", "none"):
        assert main([*command, lines]) == 0
        assert "1 of 119 edges\n  line 199: 39 -> 40" in capsys.readouterr().out
    assert [main([*command, lines]) for lines in ("1-80", "5-x")] == [2, 2]


def test_neighbouring_ids_are_no_odometry_where_all_poses_see_each_other():
    rng = np.random.default_rng(0)
    truth, rows = rng.normal(0, 3, (12, 3)), np.column_stack(np.triu_indices(12, 1))
    motions = rng.normal(ar.SE2.compose(ar.SE2.inverse(truth[rows[:, 0]]), truth[rows[:, 1]]), 0.01)
    motions[[0, 21, 30]] += 2  # each joins neighbouring ids
    graph = ar.io.PoseGraph(np.zeros((12, 3)), ar.io.Edges(rows, motions, 1e4 * np.eye(3)))
    assert solve_pose_graph(graph, loss="gnc").rejected.tolist() == [0, 21, 30]


def test_a_false_edge_between_neighbouring_ids_of_a_grid():
    truth = np.c_[*np.divmod(np.arange(400), 20)[::-1], np.zeros(400)]
    rows = np.r_[[(k, k + 1) for k in range(400) if k % 20 < 19], np.c_[0:380, 20:400]]
    motions = np.random.default_rng(0).normal(truth[rows[:, 1]] - truth[rows[:, 0]], 0.01)
    motions[200] = 1, 1, 2
    graph = ar.io.PoseGraph(0 * truth, ar.io.Edges(rows, motions, 1e4 * np.eye(3)))
    assert solve_pose_graph(graph, loss="gnc").rejected.tolist() == [200]


def test_an_edge_at_half_a_turn_is_named():
    edges = ar.io.Edges([[0, 1], [0, 1]], [[1, 0, 0], [1, 0, np.pi]], [1e6 * np.eye(3), np.eye(3)])
    graph = ar.io.PoseGraph([[0, 0, 0], [1, 0, 0]], edges, ids=[4, 9])
    (warning,) = solve_pose_graph(graph, loss=ar.Huber()).warnings
    assert "half a turn off, as these are: 4 -> 9;" in warning
