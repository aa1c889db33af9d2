"""A user's own model with a bare `solve()`, on published problems and real data."""

import numpy as np
import pytest

import arael as ar
from arael.problems import bundle_model, pose_graph_model
from benchmarks import mgh, plaza
from benchmarks.nist import as_formulas
from benchmarks.problems.nist import digits, problems


def test_nist_is_right_or_says_that_it_is_not(data_dir):
    missed = []
    for problem in problems(data_dir / "nist"):
        formulas = as_formulas(problem)
        for start in problem.starts:
            result = formulas.model(list(start.values())).solve()
            if digits(dict(zip(start, result.x, strict=True)), problem.values) < 4:
                missed.append(result)
            else:
                assert (result.converged, result.warnings) == (True, ()), problem.name
    assert len(missed) <= 1
    assert not any(result.converged for result in missed)


@pytest.mark.parametrize(("bounded", "wanted"), [(False, 40), (True, 26)])
def test_more_garbow_and_hillstrom(bounded, wanted):
    results = [(run, result) for run in mgh.runs(bounded) if (result := run.solve())]
    assert sum(run.succeeds(result.x) for run, result in results) >= wanted
    assert [run.name for run, result in results if run.is_false(result)] == []


def test_range_only_slam_is_as_direct_as_gtsam():
    pytest.importorskip("gtsam")
    drive = plaza.read()
    result, (cost, iterations) = plaza.as_model(drive).solve(), plaza.by_gtsam(drive)
    assert (result.converged, result.end_cost) == (True, pytest.approx(cost, rel=1e-4))
    assert result.iterations <= 1.3 * iterations


@pytest.mark.parametrize(("name", "best"), [("intel", 45.00470), ("parking-garage", 1.2386906)])
def test_pose_graphs_as_plain_models(data_dir, name, best):
    result = pose_graph_model(ar.io.read(data_dir / "g2o" / f"{name}.g2o")).solve()
    assert (result.converged, result.end_cost) == (True, pytest.approx(best, rel=1e-5))


@pytest.mark.parametrize("config", [None, ar.LmConfig.well_initialised(initial_lambda=1e-4)])
def test_a_disturbed_bundle_does_not_stop_after_its_first_large_decrease(data_dir, config):
    """Its intrinsics are a slow mode, which damping holds back."""
    scene = ar.io.read(data_dir / "colmap" / "crane-mast")
    best = bundle_model(scene).solve(ar.LmConfig.high_precision()).end_cost
    model = bundle_model(scene)
    positions = model.points["position"]
    model.points["position"] = positions + np.random.default_rng(0).normal(0, 0.02, positions.shape)
    result = model.solve(config)
    assert (result.converged, result.end_cost) == (True, pytest.approx(best, rel=1e-5))


def test_a_few_points_at_infinity_are_named_and_do_not_spoil_a_bundle(data_dir):
    model = bundle_model(ar.io.read(data_dir / "bal" / "problem-49-7776-pre.txt"))
    before = np.linalg.norm(model.points["position"], axis=1)
    result = model.solve()
    assert (result.converged, result.end_cost) == (True, pytest.approx(26688.64, rel=1e-4))
    point = int(result.diverged[0].split("[")[1].split("]")[0])
    assert model.points[point].position.norm() > 100 * before[point]


def test_a_jump_of_the_cost_does_not_stall_the_rest_of_a_graph(data_dir):
    """Under Huber's loss a false closure is dragged to half a turn, where its residual wraps."""
    graph = ar.io.read(data_dir / "g2o" / "intel.g2o")
    edges, rng = graph.edges, np.random.default_rng(1)
    closures = np.flatnonzero(abs(edges.rows[:, 0] - edges.rows[:, 1]) != 1)
    rows = [sorted(rng.integers(len(graph.poses), size=2)) for _ in range(4)]
    moves = np.c_[rng.normal(0, 1, (4, 2)), rng.uniform(-np.pi, np.pi, 4)]
    information = np.r_[edges.information, edges.information[rng.choice(closures, 4)]]
    spoilt = ar.io.Edges(np.r_[edges.rows, rows], np.r_[edges.measurements, moves], information)
    solution = ar.problems.solve_pose_graph(ar.io.PoseGraph(graph.poses, spoilt), loss=ar.Huber(1))
    again = ar.problems.solve_pose_graph(solution.data, loss=ar.Huber(1), init="file")
    assert solution.converged
    assert again.end_cost == pytest.approx(solution.end_cost, rel=1e-4)
