"""The public benchmark files, and readers for them that share nothing with `arael.io`."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.harness.process import ROOT, Skipped

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

POSE_GRAPHS = ("M3500", "city10000", "sphere2500", "parking-garage")
THIN_GRAPHS = INTEL, KITTI = "intel", "kitti_00"
LADYBUG, TRAFALGAR = "Ladybug-49", "Trafalgar-21"
BUNDLES = {LADYBUG: "problem-49-7776-pre.txt", TRAFALGAR: "problem-21-11315-pre.txt"}

# The best known costs.
OPTIMA = {
    "M3500": 137.91295,
    "city10000": 511.98517,
    "sphere2500": 727.14967,
    "parking-garage": 1.2386906,
    INTEL: 45.00470,
    KITTI: 98.32201,
    LADYBUG: 26688.64,
    TRAFALGAR: 60757.27,
}


class Graph(NamedTuple):
    """Poses are `x y heading` or `x y z qx qy qz qw`; edge k joins the two poses `ends[k]`."""

    poses: Floats
    ends: Indices
    measurements: Floats
    information: Floats


class Bundle(NamedTuple):
    """`values` holds nine numbers for each camera, then three for each point."""

    values: Floats
    camera_count: int
    cameras: Indices
    points: Indices
    pixels: Floats


def data_folder() -> Path:
    return Path(os.environ.get("ARAEL_DATA", ROOT.parent / "shared" / "data"))


def public_file(name: str) -> Path:
    folder = data_folder()
    relative = f"bal/{BUNDLES[name]}" if name in BUNDLES else f"g2o/{name}.g2o"
    if not (folder / relative).is_file():
        raise Skipped(f"{relative} is absent; set ARAEL_DATA to the folder of benchmark files")
    return (folder / relative).resolve()


def read_graph(path: Path) -> Graph:
    """A g2o file of poses and edges between them, with the poses in order of id."""
    vertices = _records(path, "VERTEX_SE")
    vertices = vertices[np.argsort(vertices[:, 0])]
    edges, width = _records(path, "EDGE_SE"), vertices.shape[1] - 1
    information = _symmetric(edges[:, 2 + width :], min(width, 6))
    ends = np.searchsorted(vertices[:, 0], edges[:, :2])
    return Graph(vertices[:, 1:], ends, edges[:, 2 : 2 + width], information)


def read_odometry_graph(path: Path) -> Graph:
    """A planar g2o file of edges alone, with the poses that its odometry leads to."""
    edges = _records(path, "EDGE_SE2")
    ends, measurements = edges[:, :2].astype(np.int64), edges[:, 2:5]
    steps = measurements[ends[:, 1] == ends[:, 0] + 1]
    headings = np.r_[0, steps[:, 2].cumsum()]
    places = np.r_[0, ((steps[:, 0] + 1j * steps[:, 1]) * np.exp(1j * headings[:-1])).cumsum()]
    poses = np.column_stack([places.real, places.imag, headings])
    return Graph(poses, ends, measurements, _symmetric(edges[:, 5:], 3))


def write_graph(graph: Graph, path: Path) -> Path:
    kind = "SE2" if graph.poses.shape[1] == 3 else "SE3:QUAT"
    rows, columns = np.triu_indices(graph.information.shape[1])
    vertices = np.column_stack([np.arange(len(graph.poses)), graph.poses])
    edges = np.column_stack([graph.ends, graph.measurements, graph.information[:, rows, columns]])
    with path.open("w") as stream:
        for tag, table in (("VERTEX", vertices), ("EDGE", edges)):
            np.savetxt(stream, table, f"{tag}_{kind}" + " %.10g" * table.shape[1])
    return path


def read_bundle(path: Path) -> Bundle:
    numbers = np.array(path.read_text().split(), np.float64)
    end = 3 + 4 * int(numbers[2])
    observations = numbers[3:end].reshape(-1, 4)
    cameras, points = observations[:, :2].T.astype(np.int64)
    return Bundle(numbers[end:], int(numbers[0]), cameras, points, observations[:, 2:])


def _symmetric(upper_triangles: Floats, size: int) -> Floats:
    rows, columns = np.triu_indices(size)
    matrices = np.empty((len(upper_triangles), size, size))
    matrices[:, rows, columns] = matrices[:, columns, rows] = upper_triangles
    return matrices


def _records(path: Path, tag: str) -> Floats:
    with path.open() as lines:
        return np.loadtxt((x.split(None, 1)[1] for x in lines if x.startswith(tag)), ndmin=2)
