"""Writing the points and cameras of a scene as PLY, for viewing."""

import itertools

import numpy as np

from ._bundle.data import BundleProblem, colours_of
from ._colmap.data import Reconstruction
from ._errors import StrPath
from ._text.output import format_rows, write_lines

_CAMERA_COLOUR = (255, 0, 0)


def write_ply(problem: BundleProblem | Reconstruction, path: StrPath) -> None:
    """Write the points and then the camera centres (red) as an ASCII PLY point cloud.

    Points that have no colours are grey.
    """
    centres = problem.camera_centres()
    own = problem.colours if isinstance(problem, Reconstruction) else colours_of(problem)
    positions = np.vstack([problem.points, centres])
    colours = np.vstack([own, np.tile(_CAMERA_COLOUR, (len(centres), 1))])
    header = [
        "ply",
        "format ascii 1.0",
        f"element vertex {len(positions)}",
        *(f"property double {axis}" for axis in "xyz"),
        *(f"property uchar {channel}" for channel in ("red", "green", "blue")),
        "end_header",
    ]
    write_lines(path, itertools.chain(header, format_rows(positions, colours)))
