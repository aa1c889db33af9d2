"""The problems of the matrix, and which of its cells are worth running."""

from pathlib import Path
from typing import Any

import numpy as np

import arael as ar
from benchmarks.harness.options import Options
from benchmarks.harness.process import Skipped
from benchmarks.problems import files
from benchmarks.problems.files import LADYBUG, POSE_GRAPHS
from benchmarks.problems.walks import walk

DEMO = "demo-60"
PROBLEMS = (
    *("walk-300", *POSE_GRAPHS),
    *("slam-60", "slam-200", DEMO),
    *("loc-50", "loc-500", "loc-5000"),
    *("Ladybug-8", LADYBUG),
)
QUICK_PROBLEMS = ("walk-300", "loc-50")

_DENSE_UNKNOWNS, _ITERATIVE_UNKNOWNS, _BAND_OPERATIONS = 4000, 2000, 3e9
_LEAST_SECONDS, _MOST_SECONDS, _PATIENCE = 0.5, 40.0, 2.0
NOTE = (
    f"Not run: `dense` above {_DENSE_UNKNOWNS} unknowns; `band` and `band-lapack` where the band "
    f"takes over {_BAND_OPERATIONS:g} operations to factor; `opencl` above {_ITERATIVE_UNKNOWNS} "
    "unknowns, and `pcg` on pose graphs that large; float32 where float64 ran out of time. A solve "
    f"starts no iteration after {_PATIENCE:g} times the time of `auto` or {_LEAST_SECONDS:g} s, "
    f"whichever is more; `dense`, `cholmod`, `pardiso` and `mumps` get "
    f"{_MOST_SECONDS:g} s."
)


def source(name: str, options: Options) -> tuple[str, object]:
    """The KIND and SOURCE that `cell.py` takes."""
    if name in POSE_GRAPHS:
        return "graph", files.public_file(name)
    kind, _, size = name.partition("-")
    if kind == "walk":
        return "graph", files.write_graph(walk(int(size), 2), options.scratch / f"{name}.g2o")
    if kind == "Ladybug":
        return "bundle", _first_cameras(int(size), options.scratch / f"{name}.txt")
    return kind, size


def require_hope(backend: str, kind: str, shape: dict[str, Any]) -> None:
    unknowns, band = shape["unknowns"], shape["operations"]["band"]
    iterates_badly = backend == "opencl" or (backend == "pcg" and kind == "graph")
    if backend == "dense" and unknowns > _DENSE_UNKNOWNS:
        raise Skipped("too many unknowns")
    if iterates_badly and unknowns > _ITERATIVE_UNKNOWNS:
        raise Skipped("too many unknowns")
    if backend in ("band", "band-lapack") and band > _BAND_OPERATIONS:
        raise Skipped("the band is too wide")


def time_limit(backend: str, auto_seconds: float | None) -> float:
    if auto_seconds is None or backend in ("dense", "cholmod", "pardiso", "mumps"):
        return _MOST_SECONDS
    return max(_LEAST_SECONDS, _PATIENCE * auto_seconds)


def _first_cameras(count: int, path: Path) -> Path:
    """Ladybug cut down to `count` cameras and the points that two of them see."""
    whole = ar.io.read_bal(files.public_file(LADYBUG))
    kept = whole.camera_rows < count
    kept &= np.bincount(whole.point_rows, kept)[whole.point_rows] >= 2
    points, point_rows = np.unique(whole.point_rows[kept], return_inverse=True)
    part = ar.io.BundleProblem(
        cameras=whole.cameras[:count],
        points=whole.points[points],
        camera_rows=whole.camera_rows[kept],
        point_rows=point_rows,
        pixels=whole.pixels[kept],
    )
    ar.io.write_bal(part, path)
    return path
