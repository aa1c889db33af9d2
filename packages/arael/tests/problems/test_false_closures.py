"""Graduated non-convexity."""

from dataclasses import replace

import numpy as np
import pytest

import arael as ar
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


@pytest.mark.parametrize("name", ["intel", "MIT", "kitti_00", "tinyGrid3D"])
def test_clean_public_graphs_lose_nothing(name, data_dir):
    solution = solve_pose_graph(ar.io.read(data_dir / "g2o" / f"{name}.g2o"), loss="gnc")
    assert (solution.converged, solution.rejected.size) == (True, 0)


@pytest.mark.parametrize("seed", range(3))
def test_long_loops_that_close_slowly_are_taken_back(seed, data_dir, spoil):
    graph = ar.io.read(data_dir / "g2o" / "MIT.g2o")
    assert solve_pose_graph(spoil(graph, 2, *RANDOM, seed), loss="gnc").rejected.min() >= 827


def test_heavy_tails_cost_only_a_few_edges(data_dir):
    graph = ar.io.read(data_dir / "g2o" / "manhattan.g2o")
    assert solve_pose_graph(graph, loss="gnc").rejected.size < 0.002 * len(graph.edges)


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
