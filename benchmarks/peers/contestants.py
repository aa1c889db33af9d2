"""How each library is started, and the settings among which its best is sought."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

import numpy as np

from benchmarks.harness.process import Command, Skipped, python
from benchmarks.peers import ceres
from benchmarks.problems.files import Floats, read_bundle, read_graph

ARAEL, ARAEL_AUTO, CERES, GTSAM = "arael", "arael, --init auto", "Ceres", "GTSAM"
LEAST_SQUARES, CURVE_FIT = "least_squares, defaults", "curve_fit, defaults"
SCIPY_WITH_JACOBIAN = "SciPy, with a Jacobian"

TOLERANCES = [f"{digit}e{power}" for power in range(-6, 1) for digit in (1, 3)][:-1]
"""The relative decreases at which a peer may be told to stop, from the tightest on."""

# A radius of 1e4 is Ceres's default; one of 1e12 or more makes the first steps Gauss-Newton's.
CERES_SETTINGS = {
    "pose_graph": [
        "SPARSE_NORMAL_CHOLESKY SUITE_SPARSE 1e12",
        "SPARSE_NORMAL_CHOLESKY SUITE_SPARSE 1e16",
        "SPARSE_NORMAL_CHOLESKY EIGEN_SPARSE 1e16",
    ],
    "bundle": [
        "DENSE_SCHUR LAPACK 1e4",
        "DENSE_SCHUR EIGEN 1e4",
        "DENSE_SCHUR LAPACK 1e12",
        "SPARSE_SCHUR SUITE_SPARSE 1e4",
    ],
    "slam": [
        "SPARSE_SCHUR SUITE_SPARSE 1e4",
        "SPARSE_SCHUR SUITE_SPARSE 1e12",
        "DENSE_SCHUR LAPACK 1e4",
        "SPARSE_NORMAL_CHOLESKY SUITE_SPARSE 1e4",
        "SPARSE_NORMAL_CHOLESKY SUITE_SPARSE 1e12",
    ],
}
_GTSAM_GRAPH_SETTINGS = [
    "gauss-newton MULTIFRONTAL_CHOLESKY COLAMD",
    "gauss-newton MULTIFRONTAL_SOLVER COLAMD",
    "gauss-newton MULTIFRONTAL_SOLVER METIS",
    "lm MULTIFRONTAL_SOLVER COLAMD",
]
_GTSAM_BUNDLE_SETTINGS = ["schur MULTIFRONTAL_CHOLESKY COLAMD", "lm MULTIFRONTAL_CHOLESKY COLAMD"]
_G2O_SETTINGS = ["gauss-newton", "dogleg"]


@dataclass(frozen=True)
class Contestant:
    """`command(setting, solution, threads)` solves once, and `load(solution)` gives its values."""

    command: Callable[[str, Path, int], Command]
    settings: Sequence[str] = ("",)
    threads: Sequence[int] = (1, 2)
    threads_in_blas: bool = False
    has_tolerance: bool = False  # as the last word of each setting
    load: Callable[[Path], Floats] = np.fromfile


# A contestant is made when it is needed, so that `Skipped` leaves out only that one.
Entrants = Mapping[str, Callable[[], Contestant]]


def arael_command(path: Path, init: Literal["file", "auto"]) -> Contestant:
    def command(setting: str, solution: Path, threads: int) -> Command:
        options = "--init", init, "--threads", threads, "--json", "-o", solution
        return python("arael", "solve", path, *options)

    def load(solution: Path) -> Floats:
        return read_graph(solution).poses if path.suffix == ".g2o" else read_bundle(solution).values

    return Contestant(command, threads=(1, 2) if init == "file" else (1,), load=load)


def arael_slam(poses: int) -> Contestant:
    return Contestant(lambda _, solution, threads: _script("solve_slam", poses, solution, threads))


def with_ceres(name: str, path: Path, out: Path) -> Contestant:
    program = ceres.program(name, out)
    return Contestant(
        lambda setting, solution, threads: [program, path, solution, threads, *setting.split()],
        _at_tightest(CERES_SETTINGS[name]),
        has_tolerance=True,
        threads_in_blas=True,
    )


def with_gtsam(path: Path, kind: Literal["2d", "3d", "bal"]) -> Contestant:
    _require("gtsam")
    return Contestant(
        lambda setting, solution, _: _script("with_gtsam", path, solution, kind, *setting.split()),
        _at_tightest(_GTSAM_BUNDLE_SETTINGS if kind == "bal" else _GTSAM_GRAPH_SETTINGS),
        has_tolerance=True,
        threads=(1,) if kind == "bal" else (1, 2),
    )


def with_g2o(path: Path) -> Contestant:
    _require("g2opy")
    return Contestant(
        lambda setting, solution, _: _script("with_g2o", path, solution, *setting.split()),
        _at_tightest(_G2O_SETTINGS),
        has_tolerance=True,
        threads=(1,),
    )


def fitter(path: Path, curve: str, package: str, *settings: str) -> Contestant:
    _require(package)
    return Contestant(
        lambda setting, solution, _: _script("fit_curves", path, solution, curve, *setting.split()),
        settings,
        threads=(1,),
    )


def _at_tightest(settings: Sequence[str]) -> list[str]:
    return [f"{setting} {TOLERANCES[0]}" for setting in settings]


def _script(name: str, *arguments: object) -> Command:
    return python(f"benchmarks.peers.scripts.{name}", *arguments)


def _require(package: str) -> None:
    if find_spec(package) is None:
        raise Skipped(f"it is not installed; pip install {package}")
