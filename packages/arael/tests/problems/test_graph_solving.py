"""Pose graphs: residuals, starts, the gauge and the budget."""

from dataclasses import replace

import numpy as np
import pytest

import arael as ar
from arael.io import Edges, PoseGraph
from arael.problems import pose_graph_config, pose_graph_model, solve_pose_graph

both = pytest.mark.parametrize("size", [2, 3])
EVERYTHING = {"landmarks": 8, "priors": 3, "position_priors": 4}


def minimum(graph):
    """The cost that plain, careful iterations reach from the true values."""
    return pose_graph_model(graph).solve(ar.LmConfig.high_precision(max_iters=200)).end_cost


def joined(a, b):
    shift = len(a.poses)
    return PoseGraph(
        np.r_[a.poses, b.poses],
        Edges(
            np.r_[a.edges.rows, b.edges.rows + shift],
            np.r_[a.edges.measurements, b.edges.measurements],
            np.r_[a.edges.information, b.edges.information],
        ),
    )


@both
def test_the_cost_is_that_of_the_documented_residuals(size, walk, scramble, chi2):
    graph, rng = scramble(walk(size, **EVERYTHING)), np.random.default_rng(0)
    for name in ("edges", "landmark_edges", "priors", "position_priors"):
        edges = getattr(graph, name)
        factors = rng.normal(size=edges.information.shape)
        full = replace(edges, information=factors @ factors.transpose(0, 2, 1))
        graph = replace(graph, **{name: full})
    assert pose_graph_model(graph).calc_cost() == pytest.approx(chi2(graph), rel=1e-10)


@both
@pytest.mark.parametrize(
    "extras", [{}, {"landmarks": 8}, {"priors": 1}, {"position_priors": 3}, EVERYTHING]
)
def test_the_chordal_start_is_exact_without_noise(size, extras, walk, scramble):
    truth = walk(size, noise=0, **extras)
    graph = scramble(truth, keep=() if extras.keys() - {"landmarks"} else (0,))
    start = solve_pose_graph(graph, init="chordal", config=pose_graph_config(max_iters=0))
    assert start.end_cost < 1e-12
    np.testing.assert_allclose(start.data.poses[:, :size], truth.poses[:, :size], atol=1e-8)
    np.testing.assert_allclose(start.data.landmarks, truth.landmarks, atol=1e-8)


@both
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("extras", [{}, {"noise": 0.2}, {"position_priors": 6}, EVERYTHING])
def test_any_start_reaches_the_minimum(size, seed, extras, walk, scramble, chi2, capsys):
    truth = walk(size, seed=seed, **extras)
    graph = scramble(truth, keep=())
    solution = solve_pose_graph(graph)
    assert (solution.converged, solution.warnings) == (True, ())
    assert solution.end_cost <= minimum(truth) * (1 + 1e-4)
    assert solution.start_cost == pytest.approx(chi2(graph))
    assert solution.end_cost == pytest.approx(chi2(solution.data))
    assert capsys.readouterr() == ("", "")


@both
def test_the_lowest_id_is_held_in_whichever_row(size, walk, scramble):
    truth = walk(size)
    ids = np.random.default_rng(0).permutation(60) * 7 + 2**62
    graph = replace(scramble(truth), ids=ids)
    solution = solve_pose_graph(graph)
    assert solution.end_cost == pytest.approx(minimum(truth), rel=1e-4)
    unmoved = (solution.data.poses == graph.poses).all(axis=1)
    assert np.flatnonzero(unmoved).tolist() == [ids.argmin()]


@both
def test_fixed_vertices_stay_and_no_other_does(size, walk, scramble):
    truth = walk(size, landmarks=3)
    truth = replace(truth, fixed=np.isin(range(60), [7, 40]), fixed_landmarks=[False, True, False])
    graph = scramble(truth, keep=(7, 40))
    graph.landmarks[1] = truth.landmarks[1]
    solution = solve_pose_graph(graph)
    assert solution.end_cost == pytest.approx(minimum(truth), rel=1e-4)
    assert ((solution.data.poses == graph.poses).all(axis=1) == graph.fixed).all()
    assert (solution.data.landmarks == graph.landmarks).all(axis=1).tolist() == [False, True, False]


@both
def test_each_component_holds_a_pose_unless_a_prior_anchors_it(size, walk, scramble):
    parts = walk(size, priors=2), walk(size, seed=1), walk(size, seed=2)
    graph = joined(joined(*parts[:2]), parts[2])
    poses = np.r_[graph.poses, graph.poses[:1]]
    graph = scramble(
        PoseGraph(poses, graph.edges, priors=parts[0].priors, offsets=parts[0].offsets)
    )
    solution = solve_pose_graph(graph)
    assert solution.end_cost == pytest.approx(sum(map(minimum, parts)), rel=1e-4)
    unmoved = (solution.data.poses == graph.poses).all(axis=1)
    assert np.flatnonzero(unmoved).tolist() == [60, 120, 180]
    alone, several = solution.warnings
    assert alone.endswith("stay where they are: 1")
    assert several.endswith("60, 120")


@both
@pytest.mark.parametrize("init", ["auto", "file"])
def test_missing_values_are_estimated_from_the_others(size, init, walk):
    truth = walk(size, landmarks=8)
    missing = np.arange(60) % 3 == 0
    poses = np.where(missing[:, None], [0, 0, 0, 0, 0, 0, 1][: truth.poses.shape[1]], truth.poses)
    graph = replace(
        truth,
        poses=poses,
        missing=missing,
        landmarks=0 * truth.landmarks,
        missing_landmarks=np.ones(8, bool),
    )
    solution = solve_pose_graph(graph, init=init)
    assert solution.end_cost == pytest.approx(minimum(truth), rel=1e-4)
    assert solution.start_cost < 10 * solution.end_cost
    assert np.abs(solution.data.landmarks - truth.landmarks).max() < 1
    assert not solution.data.missing.any()


@both
@pytest.mark.parametrize("seed", range(3))
def test_poses_that_only_landmarks_connect(size, seed, walk, scramble):
    truth = walk(size, count=8, landmarks=30, seed=seed)
    truth = replace(truth, edges=Edges())
    solution = solve_pose_graph(scramble(truth))
    assert solution.end_cost == pytest.approx(minimum(truth), rel=1e-4)


def test_a_graph_saved_at_a_local_minimum_leaves_it():
    # A ring that turns once, saved as one that does not turn. Only the headings disagree.
    count, rows = 12, np.c_[np.arange(12), (np.arange(12) + 1) % 12]
    ring = PoseGraph(np.zeros((count, 3)), Edges(rows, np.tile([0, 0, np.pi / 6], (count, 1))))
    assert solve_pose_graph(ring, init="file").end_cost == pytest.approx(np.pi**2 / 3)
    assert solve_pose_graph(ring).end_cost < 1e-20


def test_a_start_that_beats_the_chordal_one_is_kept(walk):
    solved = solve_pose_graph(walk(2, noise=0.2)).data
    again = solve_pose_graph(solved)
    assert (again.init, again.converged) == ("file", True)
    assert again.end_cost <= again.start_cost


def test_a_free_direction_is_named_by_id():
    edges = Edges([[0, 1], [1, 2]], [[1, 0, 0], [1, 0, 0]], [np.eye(3), np.diag([1, 1, 0])])
    solution = solve_pose_graph(PoseGraph([[0, 0, 0], [2, 1, 0], [3, 1, 1]], edges, [5, 6, 90]))
    assert solution.converged
    assert solution.end_cost < 1e-12
    (warning,) = solution.warnings
    assert "does not determine pose 90.heading" in warning


def test_indefinite_information_is_counted_once(walk):
    graph = walk(2)
    graph.edges.information[-5:, 0, 0] = -1
    (warning,) = solve_pose_graph(graph).warnings
    assert warning.startswith("5 of 119 information matrices are indefinite")


@pytest.mark.parametrize("loss", [None, "gnc", ar.Huber()])
def test_a_graph_without_edges_is_returned_as_it_is(loss):
    solution = solve_pose_graph(PoseGraph([[1, 2, 9], [4, 5, 6]]), loss=loss)
    assert (solution.converged, solution.end_cost, solution.parameters) == (True, 0, 0)
    assert solution.data.poses.tolist() == [[1, 2, 9], [4, 5, 6]]


@pytest.mark.parametrize("loss", [None, "gnc"])
def test_the_budget_and_the_callback_cover_all_passes(loss, walk, spoil):
    graph, seen = spoil(walk(2), 6, 3, 3), []
    spent = solve_pose_graph(graph, loss=loss, config=pose_graph_config(max_iters=3))
    assert (spent.status, spent.iterations) == ("max_iters", 3)
    stopped = solve_pose_graph(
        graph, loss=loss, callback=lambda it: seen.append(it) or len(seen) == 3
    )
    assert (stopped.status, stopped.iterations) == ("stopped", 3)
    seen.clear()
    assert solve_pose_graph(graph, loss=loss, callback=seen.append).iterations == len(seen)


@pytest.mark.parametrize(
    "options", [{"dtype": "float32"}, {"backend": "dense"}, {"backend": "schur", "threads": 2}]
)
@both
def test_precisions_and_back_ends_agree(size, options, walk, scramble):
    truth = walk(size, landmarks=5)
    solution = solve_pose_graph(scramble(truth), **options)
    assert solution.end_cost == pytest.approx(minimum(truth), rel=1e-3)
    assert solution.backend == options.get("backend", "sparse")


@pytest.mark.parametrize("anchors", [{}, {"priors": 2}, {"position_priors": 4}])
@both
def test_single_precision_in_map_coordinates(size, anchors, walk, chi2):
    graph = walk(size, landmarks=5, **anchors)
    priors = graph.priors.measurements, graph.position_priors.measurements
    for positions in (graph.poses, graph.landmarks, *priors):
        positions[:, :2] += 4e5, 6e6
    solution = solve_pose_graph(graph, dtype="float32")
    assert chi2(solution.data) == pytest.approx(solve_pose_graph(graph).end_cost, rel=1e-3)
    assert anchors or np.array_equal(solution.data.poses[0, :size], graph.poses[0, :size])


def test_a_robust_loss_is_the_cost(walk, spoil):
    graph = spoil(walk(2), 3, 3, 3)
    solution = solve_pose_graph(graph, loss=ar.Cauchy(3.0))
    squares = pose_graph_model(solution.data).calc_residuals("edges").costs
    assert solution.end_cost == pytest.approx(9 * np.log1p(squares / 9).sum())
    assert np.abs(solution.data.poses - graph.poses)[:, :2].max() < 1


def test_a_robust_loss_does_not_rely_on_a_spoilt_chordal_start(walk, spoil):
    clean = walk(2, noise=0.005)
    graph = replace(spoil(clean, 20, 3, 3), missing=np.ones(60, bool))
    solution = solve_pose_graph(graph, loss=ar.GemanMcClure(5.0))
    assert np.abs(solution.data.poses - clean.poses)[:, :2].max() < 0.5


def test_the_model_gives_a_covariance():
    edges = Edges([[0, 1]], [[1, 0, 0]], np.diag([4, 16, 25]))
    model = pose_graph_model(PoseGraph([[0, 0, 0], [1, 0, 0]], edges))
    np.testing.assert_allclose(
        model.covariance().marginal(model.poses[1]), np.diag([1 / 4, 1 / 16, 1 / 25])
    )


@pytest.mark.parametrize("name", ["init", "loss", "dtype", "config", "callback"])
def test_a_bad_argument_is_named(name, walk):
    with pytest.raises((TypeError, ValueError), match=f"{name} must be"):
        solve_pose_graph(walk(2), **{name: "huber"})


@pytest.mark.parametrize(
    ("name", "start", "best", "good_start"),
    [
        ("M3500", 2566667.659, 137.91295, True),
        ("city10000", 654162688.5, 511.98516, True),
        ("intel", 551.7357308, 45.00470, True),
        ("sphere2500", 2547810.899, 727.14967, True),
        ("parking-garage", 16720.01817, 1.2386906, True),
        ("tinyGrid3D", 213.0643706, 6.727883, True),
        ("MIT", 4414181663, 41.16327, False),
        ("manhattan", None, 3549.0368, False),
        ("kitti_00", None, 98.32201, False),
    ],
)
def test_public_graphs_reach_their_best_known_costs(name, start, best, good_start, data_dir):
    graph = ar.io.read(data_dir / "g2o" / f"{name}.g2o")
    for init in ["auto", "file"] if good_start else ["auto"]:
        solution = solve_pose_graph(graph, init=init)
        assert (solution.converged, solution.warnings) == (True, ())
        assert solution.end_cost == pytest.approx(best, rel=1e-4)
        assert start is None or solution.start_cost == pytest.approx(start, rel=1e-6)
    if good_start and len(graph.poses) > 100:  # full steps work, so no iteration is wasted
        plain = pose_graph_config(method="gauss-newton", forecast=False)
        assert solution.iterations <= solve_pose_graph(graph, init="file", config=plain).iterations


@pytest.mark.parametrize(("name", "warnings"), [("cubicle.g2o", 1), ("w100.graph", 0)])
def test_irregular_public_graphs_reach_a_minimum(name, warnings, data_dir):
    solution = solve_pose_graph(ar.io.read(data_dir / "g2o" / name))
    assert (solution.converged, len(solution.warnings)) == (True, warnings)
    polished = pose_graph_model(solution.data).solve(
        pose_graph_config(rel_precision=0, max_iters=2)
    )
    assert solution.end_cost == pytest.approx(polished.end_cost, rel=1e-5)
