"""A bundle adjustment problem as NumPy arrays."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from arael._wording import counted
from arael.io import _arrays
from arael.io._arrays import Upgradable, assign, unset
from arael_lm.arrays import Doubles, Indices
from arael_sym import Quat

_GREY = 160


@dataclass(frozen=True, eq=False, repr=False)
class BundleProblem(Upgradable):
    """Cameras, points and the pixels at which the cameras saw the points.

    Lists are accepted for arrays. Shapes, row numbers and finiteness are checked (`ValueError`).

    Attributes:
        cameras: (c, 9) rotation vector and translation (world to camera), focal length, k1, k2.
        points: (p, 3).
        camera_rows, point_rows: (m,) the camera and the point of each observation.
        pixels: (m, 2) image positions, measured from the centre of the image.
        lines: (m,) line numbers of the observations, 0 where there is none.
        warnings: what the reader noticed.
        colours: (p, 3) 8-bit colours of the points, or empty.
        keys: (m,) the number of each observation's keypoint in its image, or empty.
        format: the format that the problem was read from.
    """

    cameras: Doubles
    points: Doubles
    camera_rows: Indices
    point_rows: Indices
    pixels: Doubles
    lines: Indices = field(default_factory=unset)
    warnings: tuple[str, ...] = ()
    _: KW_ONLY
    colours: NDArray[np.uint8] = field(default_factory=unset)
    keys: Indices = field(default_factory=unset)
    format: Literal["bal", "bundler"] = "bal"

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
        if np.size(self.colours):
            colours = _arrays.integers("colours", self.colours, (len(points), 3))
            assign(self, colours=colours.clip(0, 255).astype(np.uint8))
        if np.size(self.keys):
            assign(self, keys=_arrays.integers("keys", self.keys, (count,)))

    def camera_centres(self) -> Doubles:
        """(c, 3) positions of the cameras in the world: -R't."""
        back = Quat.exp(-self.cameras[:, :3])
        return np.asarray(-Quat.rotate(back, self.cameras[:, 3:6]))

    def __repr__(self) -> str:
        return f"<BundleProblem: {sizes(len(self.cameras), len(self.points), len(self.pixels))}>"


def colours_of(problem: BundleProblem) -> NDArray[np.uint8]:
    """The colours of the points; grey if they have none."""
    grey = np.full((len(problem.points), 3), _GREY, np.uint8)
    return problem.colours if len(problem.colours) else grey


def sizes(cameras: int, points: int, observations: int) -> str:
    start = f"{counted(cameras, 'camera')}, {counted(points, 'point')}"
    return f"{start} and {counted(observations, 'observation')}"
