"""Bundle adjustment problems: the BAL format, and PLY for viewing."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from . import _arrays
from ._arrays import Floats, Ids, Rows, assign, first, unset
from ._errors import StrPath, counted, quoted
from ._input import Source
from ._numbers import COMMENT_MARKS, has_decimal_commas, load, parse_float, parse_records
from ._output import format_rows, write_lines

_POINT_COLOUR, _CAMERA_COLOUR = (160, 160, 160), (255, 0, 0)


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

    cameras: Floats
    points: Floats
    camera_rows: Rows
    point_rows: Rows
    pixels: Floats
    lines: Rows = field(default_factory=unset)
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

    def camera_centres(self) -> Floats:
        """(c, 3) positions of the cameras in the world: -R't."""
        axis, t = self.cameras[:, :3], self.cameras[:, 3:6]
        turns = np.linalg.norm(axis, axis=1, keepdims=True) / np.pi
        # Rodrigues' formula; sinc keeps it exact at zero angle.
        across = np.cross(axis, t)
        bend = np.sinc(turns / 2) ** 2 / 2 * np.cross(axis, across)
        centres: Floats = np.sinc(turns) * across - bend - t
        return centres

    def __repr__(self) -> str:
        return f"<BundleProblem: {_sizes(len(self.cameras), len(self.points), len(self.pixels))}>"


def read_bal(path: StrPath, *, max_bytes: int | None = None) -> BundleProblem:
    """Read a "Bundle Adjustment in the Large" file. Raises `FileFormatError`.

    `max_bytes` replaces the limits on the size of the file and of its decompressed content.
    """
    source = Source.at(path, max_bytes)
    return parse_bal(source, source.read_text())


def write_bal(problem: BundleProblem, path: StrPath) -> None:
    """Write `problem` atomically, with numbers that read back exactly."""
    header = f"{len(problem.cameras)} {len(problem.points)} {len(problem.pixels)}"
    seen = format_rows(problem.camera_rows[:, None], problem.point_rows[:, None], problem.pixels)
    values = np.concatenate([problem.cameras.ravel(), problem.points.ravel()])
    write_lines(path, itertools.chain([header], seen, format_rows(values[:, None])))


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


def parse_bal(source: Source, text: str) -> BundleProblem:
    records, lines = _records(text)
    cameras, points, count = _header(source, records, lines)
    if "," in text and has_decimal_commas(source, records, lines):
        records = [record.replace(",", ".") for record in records]
    seen, rest = slice(1, 1 + count), slice(1 + count, None)
    rows, pixels = parse_records(
        source, records[seen], lines[seen], "an observation", integers=2, floats=2
    )
    _check_rows(source, rows[:, 0], lines[seen], "camera", cameras)
    _check_rows(source, rows[:, 1], lines[seen], "point", points)
    values = _values(source, records[rest], lines[rest])
    if len(values) != (expected := 9 * cameras + 3 * points):
        raise source.error(
            lines[-1],
            f"the header promises {expected} numbers for {_sizes(cameras, points, count)}, "
            f"but {len(values)} follow the observations",
            "correct the header, or check whether the file was cut off",
        )
    return BundleProblem(
        cameras=values[: 9 * cameras].reshape(-1, 9),
        points=values[9 * cameras :].reshape(-1, 3),
        camera_rows=rows[:, 0].astype(np.int64),
        point_rows=rows[:, 1].astype(np.int64),
        pixels=np.ascontiguousarray(pixels),
        lines=np.array(lines[seen]),
        warnings=tuple(source.warnings),
    )


def _sizes(cameras: int, points: int, observations: int) -> str:
    start = f"{counted(cameras, 'camera')}, {counted(points, 'point')}"
    return f"{start} and {counted(observations, 'observation')}"


def _records(text: str) -> tuple[list[str], Sequence[int]]:
    """The lines that are neither blank nor comments, and their numbers."""
    texts = text.rstrip().split("\n")
    for mark in COMMENT_MARKS:
        if mark in text:
            texts = [line.partition(mark)[0] for line in texts]
    if all(map(str.strip, texts)):
        return texts, range(1, len(texts) + 1)
    lines = [line for line, record in enumerate(texts, 1) if record.strip()]
    return [texts[line - 1] for line in lines], lines


def _header(source: Source, records: list[str], lines: Sequence[int]) -> tuple[int, int, int]:
    header, line = (records[0].strip(), lines[0]) if records else ("", None)
    words = header.split()
    if len(words) != 3 or not all(w.isdecimal() and len(w) < 30 and int(w) for w in words):
        raise source.error(
            line,
            f"{quoted(header)} is not a header of three positive whole numbers",
            "a BAL file starts with its counts of cameras, points and observations",
        )
    cameras, points, count = map(int, words)
    # Every number takes at least one character.
    if count >= len(records) or 9 * cameras + 3 * points > sum(map(len, records[1 + count :])):
        raise source.error(
            line,
            f"the header promises {_sizes(cameras, points, count)}, "
            f"more than the file's {counted(lines[-1], 'line')} can hold",
            "correct the header, or check whether the file was cut off",
        )
    return cameras, points, count


def _check_rows(source: Source, rows: Ids, lines: Sequence[int], noun: str, count: int) -> None:
    if (outside := (rows < 0) | (rows >= count)).any():
        row = first(outside)
        cause = f"there is no {noun} {rows[row]}: the header declares {count}"
        raise source.error(lines[row], cause, f"number them from 0 to {count - 1}")


def _values(source: Source, records: list[str], lines: Sequence[int]) -> Floats:
    """The numbers of the cameras and points, however they are spread over lines."""
    values = load(" ".join(records).split(), float)
    if values is not None and np.isfinite(values).all():
        return values
    numbered = zip(lines, records, strict=True)
    return np.array([parse_float(source, n, word) for n, text in numbered for word in text.split()])
