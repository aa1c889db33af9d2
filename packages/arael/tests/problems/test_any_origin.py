"""A scene reaches the same minimum wherever its origin is, and whatever its unit of length."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from arael.problems import solve_bundle, solve_pose_graph
from benchmarks.problems.scenes import disturbed, video

UTM, EARTH_CENTRED = (5e5, 5.5e6, 100), (4.1e6, 6e5, 4.8e6)
anywhere = given(
    seed=st.integers(0, 100),
    origin=st.sampled_from([UTM, EARTH_CENTRED, (0, 0, 0)]).map(np.array),
    unit=st.sampled_from([1e3, 1, 1e-3]),
)


@settings(max_examples=8)
@anywhere
def test_bundles(scene, seed, origin, unit):
    scene = replace(scene, pixels=np.random.default_rng(seed).normal(scene.pixels, 0.5))
    cameras = scene.cameras.copy()
    cameras[:, 3:6] = unit * (cameras[:, 3:6] - Rotation.from_rotvec(cameras[:, :3]).apply(origin))
    moved = solve_bundle(replace(scene, cameras=cameras, points=unit * (scene.points + origin)))
    assert moved.converged
    assert moved.end_cost == pytest.approx(solve_bundle(scene).end_cost, rel=1e-5)


@settings(max_examples=6)
@anywhere
def test_colmap_models(seed, origin, unit):
    scene = disturbed(video(8, 100, "SIMPLE_RADIAL"), seed)
    poses = scene.poses.copy()
    poses[:, :3] = unit * (poses[:, :3] - Rotation.from_quat(poses[:, 3:]).apply(origin))
    moved, here = map(
        solve_bundle, (replace(scene, poses=poses, points=unit * (scene.points + origin)), scene)
    )
    assert moved.converged
    assert moved.end_cost == pytest.approx(here.end_cost, rel=1e-5)
    np.testing.assert_allclose(moved.data.points / unit - origin, here.data.points, atol=1e-2)


@pytest.mark.parametrize("size", [2, 3])
@settings(max_examples=10)
@anywhere
def test_pose_graphs(walk, scramble, size, seed, origin, unit):
    graph = scramble(
        walk(size, seed=seed, landmarks=4, priors=seed % 2, position_priors=seed % 3 * 3)
    )
    expected = solve_pose_graph(graph).end_cost
    for values in (
        graph.poses,
        graph.landmarks,
        graph.priors.measurements,
        graph.position_priors.measurements,
    ):
        values[:, :size] += origin[:size]
    for edges in graph.edges, graph.landmark_edges, graph.priors, graph.position_priors:
        edges.measurements[:, :size] *= unit
        edges.information[:, :size] /= unit
        edges.information[:, :, :size] /= unit
    for values in graph.poses, graph.landmarks, graph.offsets:
        values[:, :size] *= unit
    moved = solve_pose_graph(graph)
    assert (moved.converged, moved.warnings) == (True, ())
    assert moved.end_cost == pytest.approx(expected, rel=1e-5)
