"""Inertial smoothing of a real drive gives GTSAM's positions and uncertainties."""

from importlib import import_module

import pytest


def test_kitti_agrees_with_gtsam():
    gtsam = pytest.importorskip("gtsam")
    imu = import_module("benchmarks.imu")
    drive = imu.read_drive()
    model = imu.build_model(drive, imu.preintegrate_together(drive))
    assert model.solve().converged
    graph, start = imu.gtsam_graph(drive, imu.gtsam_preintegrate(drive))
    solution = gtsam.LevenbergMarquardtOptimizer(graph, start).optimize()
    distance, sigma_gap = imu.disagreement(model, graph, solution)
    assert distance < 0.05
    assert sigma_gap < 0.05
