"""Writing bundle adjustment problems as PLY, for viewing."""

import itertools

import numpy as np

from arael.io._errors import StrPath
from arael.io._text.output import format_rows, write_lines

from .data import BundleProblem

_POINT_COLOUR, _CAMERA_COLOUR = (160, 160, 160), (255, 0, 0)


def write_ply(problem: BundleProblem, path: StrPath) -> None:
    """Write the points (grey) and then the camera centres (red) as an ASCII PLY point cloud."""
    positions = np.vstack([problem.points, problem.camera_centres()])
    counts = [len(problem.points), len(problem.cameras)]
    colours = np.repeat([_POINT_COLOUR, _CAMERA_COLOUR], counts, axis=0)
    header = [
        "ply",
        "format ascii 1.0",
        f"element vertex {len(positions)}",
        *(f"property double {axis}" for axis in "xyz"),
        *(f"property uchar {channel}" for channel in ("red", "green", "blue")),
        "end_header",
    ]
    write_lines(path, itertools.chain(header, format_rows(positions, colours)))
