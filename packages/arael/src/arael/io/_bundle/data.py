"""A bundle adjustment problem as NumPy arrays."""

from dataclasses import dataclass, field

import numpy as np

from arael._wording import counted
from arael.io import _arrays
from arael.io._arrays import assign, unset
from arael_lm.arrays import Doubles, Indices


@dataclass(frozen=True, eq=False, repr=False)
class BundleProblem:
    """Cameras, points and the pixels at which the cameras saw the points.

    Lists are accepted for arrays. Shapes, row numbers and finiteness are checked (`ValueError`).

    Attributes:
        cameras: (c, 9) rotation vector and translation (world to camera), focal length, k1, k2.
        points: (p, 3).
        camera_rows, point_rows: (m,) the camera and the point of each observation.
        pixels: (m, 2) image positions, measured from the centre of the image.
        lines: (m,) line numbers of the observations, 0 where there is none.
        warnings: what the reader noticed.
    """

    cameras: Doubles
    points: Doubles
    camera_rows: Indices
    point_rows: Indices
    pixels: Doubles
    lines: Indices = field(default_factory=unset)
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        cameras = _arrays.floats("cameras", self.cameras, (None, 9))
        points = _arrays.floats("points", self.points, (None, 3))
        pixels = _arrays.floats("pixels", self.pixels, (None, 2))
        count = len(pixels)
        if not count:
            raise ValueError("pixels is empty; give at least one observation")
        assign(
            self,
            cameras=cameras,
            points=points,
            pixels=pixels,
            camera_rows=_arrays.rows_into(
                "camera_rows", self.camera_rows, count, "cameras", len(cameras)
            ),
            point_rows=_arrays.rows_into(
                "point_rows", self.point_rows, count, "points", len(points)
            ),
            lines=_arrays.line_numbers("lines", self.lines, count),
        )

    def camera_centres(self) -> Doubles:
        """(c, 3) positions of the cameras in the world: -R't."""
        axis, t = self.cameras[:, :3], self.cameras[:, 3:6]
        turns = np.linalg.norm(axis, axis=1, keepdims=True) / np.pi
        # Rodrigues' formula; sinc keeps it exact at zero angle.
        across = np.cross(axis, t)
        bend = np.sinc(turns / 2) ** 2 / 2 * np.cross(axis, across)
        centres: Doubles = np.sinc(turns) * across - bend - t
        return centres

    def __repr__(self) -> str:
        return f"<BundleProblem: {sizes(len(self.cameras), len(self.points), len(self.pixels))}>"


def sizes(cameras: int, points: int, observations: int) -> str:
    start = f"{counted(cameras, 'camera')}, {counted(points, 'point')}"
    return f"{start} and {counted(observations, 'observation')}"
