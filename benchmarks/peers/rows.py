"""The problems of the race, each with its contestants and the cost that scores them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.harness.options import Options
from benchmarks.peers import contestants as enter
from benchmarks.peers.contestants import Entrants
from benchmarks.problems import costs, drives, files
from benchmarks.problems.curves import CURVES
from benchmarks.problems.files import BUNDLES, INTEL, KITTI, POSE_GRAPHS, Floats
from benchmarks.problems.slam import Scene
from benchmarks.problems.walks import walk

WALKS, SLAMS = ("walk-2d", "walk-3d"), ("slam-60", "slam-300")
THIN_WALK = "walk-thin"
LARGE_FIT, SMALL_FIT = "fit-million", "fit-repeated"
_QUICK_DIVISOR = 20


@dataclass(frozen=True)
class Row:
    cost: Callable[[Floats], float]
    entrants: Entrants
    optimum: float | None = None  # by default, the lowest cost that any contestant reaches
    suffix: str = ".bin"  # of the solution files; `arael solve` chooses its format by it


def _graph(path: Path, options: Options, optimum: float | None = None) -> Row:
    graph = files.read_graph(path)

    def gtsam() -> enter.Contestant:
        if graph.poses.shape[1] == 3:
            return enter.with_gtsam(path, "2d")
        # GTSAM weighs the rotation vector, which is twice the vector of g2o's quaternion.
        scale = np.repeat([1, 0.5], 3)
        rescaled = graph._replace(information=graph.information * np.outer(scale, scale))
        return enter.with_gtsam(files.write_graph(rescaled, options.scratch / "gtsam.g2o"), "3d")

    entrants: Entrants = {
        enter.ARAEL: partial(enter.arael_command, path, "file"),
        enter.ARAEL_AUTO: partial(enter.arael_command, path, "auto"),
        enter.CERES: partial(enter.with_ceres, "pose_graph", path, options.out),
        enter.GTSAM: gtsam,
        "g2o": partial(enter.with_g2o, path),
    }
    return Row(partial(costs.graph_cost, graph), entrants, optimum, ".g2o")


def _public_graph(name: str, options: Options) -> Row:
    return _graph(files.public_file(name), options, files.OPTIMA[name])


def _odometry_graph(name: str, options: Options) -> Row:
    graph = files.read_odometry_graph(files.public_file(name))
    path = files.write_graph(graph, options.scratch / "started.g2o")
    return _graph(path, options, files.OPTIMA[name])


def _walk(poses: int, dimension: int, options: Options, stride: int = 1) -> Row:
    graph = walk(_sized(poses, options), dimension, stride=stride)
    return _graph(files.write_graph(graph, options.scratch / "walk.g2o"), options)


def _bundle(name: str, options: Options) -> Row:
    path = files.public_file(name)
    entrants = {
        enter.ARAEL: partial(enter.arael_command, path, "file"),
        enter.CERES: partial(enter.with_ceres, "bundle", path, options.out),
        enter.GTSAM: partial(enter.with_gtsam, path, "bal"),
    }
    cost = partial(costs.bundle_cost, files.read_bundle(path))
    return Row(cost, entrants, files.OPTIMA[name], ".txt")


def _slam(poses: int, options: Options) -> Row:
    scene = Scene.of(drives.clean_model("slam", poses))
    path = scene.write(options.scratch / "slam.bin")
    entrants = {
        enter.ARAEL: partial(enter.arael_slam, poses),
        enter.CERES: partial(enter.with_ceres, "slam", path, options.out),
    }
    return Row(scene.cost, entrants)


def _fit(curve: str, sets: int, points: int, baseline: dict[str, str], options: Options) -> Row:
    data, path = CURVES[curve].sample(sets, points), options.scratch / "samples.npy"
    np.save(path, data)
    fitter = partial(enter.fitter, path, curve)
    tuned = "curve_fit lm jacobian", "least_squares lm jacobian", "least_squares trf jacobian"
    entrants = {
        enter.ARAEL: partial(fitter, "arael", "arael"),
        **{name: partial(fitter, "scipy", setting) for name, setting in baseline.items()},
        enter.SCIPY_WITH_JACOBIAN: partial(fitter, "scipy", *tuned),
        "lmfit": partial(fitter, "lmfit", "lmfit leastsq jacobian", "lmfit leastsq"),
    }
    return Row(partial(CURVES[curve].cost, data), entrants)


def _large_fit(options: Options) -> Row:
    points = _sized(1_000_000, options)
    return _fit("peaks", 1, points, {enter.LEAST_SQUARES: "least_squares"}, options)


def _small_fit(options: Options) -> Row:
    return _fit("decay", _sized(400, options), 100, {enter.CURVE_FIT: "curve_fit"}, options)


def _sized(full: int, options: Options) -> int:
    return full // _QUICK_DIVISOR if options.quick else full


ROWS: dict[str, Callable[[Options], Row]] = {
    **{name: partial(_public_graph, name) for name in (*POSE_GRAPHS, INTEL)},
    KITTI: partial(_odometry_graph, KITTI),
    WALKS[0]: partial(_walk, 8000, 2),
    WALKS[1]: partial(_walk, 4000, 3),
    THIN_WALK: partial(_walk, 15_000, 2, stride=20),
    **{name: partial(_bundle, name) for name in BUNDLES},
    SLAMS[0]: partial(_slam, 60),
    SLAMS[1]: partial(_slam, 300),
    LARGE_FIT: _large_fit,
    SMALL_FIT: _small_fit,
}
QUICK_ROWS = ("M3500", *WALKS, SLAMS[0], LARGE_FIT, SMALL_FIT)
