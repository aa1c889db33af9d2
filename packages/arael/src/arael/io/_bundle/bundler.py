"""Reading and writing the .out files of Bundler, version 0.3."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from arael._wording import counted
from arael.io._arrays import first
from arael.io._errors import StrPath, quoted
from arael.io._text.numbers import has_decimal_commas, numbered_records, parse_records
from arael.io._text.output import format_rows, write_lines
from arael.io._text.source import Source
from arael_lm.arrays import Doubles, Indices
from arael_sym import Mat3, Quat

from .data import BundleProblem, colours_of

HEADING = "# Bundle file"
_CAMERA_LINES, _POINT_LINES = 5, 3
_VIEW_FIELDS = 4  # camera, key, x, y
_ROTATION_TOLERANCE = 1e-2  # of R'R - I; files have at least three decimals


def read_bundler(path: StrPath, *, max_bytes: int | None = None) -> BundleProblem:
    """Read a Bundler .out file. Raises `FileFormatError`.

    `max_bytes` replaces the limits on the size of the file and of its decompressed content.
    """
    source = Source.at(path, max_bytes)
    return parse_bundler(source, source.read_text())


def write_bundler(problem: BundleProblem, path: StrPath) -> None:
    """Write `problem` atomically. The observations are grouped by point."""
    heading = [f"{HEADING} v0.3", f"{len(problem.cameras)} {len(problem.points)}"]
    rotations = np.asarray(Mat3.exp(problem.cameras[:, :3]))
    cameras = np.hstack([problem.cameras[:, None, 6:], rotations, problem.cameras[:, None, 3:6]])
    cameras[problem.cameras[:, 6] == 0] = 0  # not registered
    write_lines(
        path, itertools.chain(heading, format_rows(cameras.reshape(-1, 3)), _points(problem))
    )


def parse_bundler(source: Source, text: str) -> BundleProblem:
    records, lines = numbered_records(text)
    camera_count = _header(source, records, lines)
    if "," in text and has_decimal_commas(source, records, lines):
        records = [record.replace(",", ".") for record in records]

    def triples(rows: slice, name: str) -> Doubles:
        return parse_records(source, records[rows], lines[rows], name, integers=0, floats=3)[1]

    start = 1 + _CAMERA_LINES * camera_count
    blocks = triples(slice(1, start), "a line of a camera").reshape(-1, _CAMERA_LINES, 3)
    cameras = _cameras(source, blocks, lines[2:start:_CAMERA_LINES])
    positions, colours, views = (slice(start + k, None, _POINT_LINES) for k in range(_POINT_LINES))
    points, rgb = triples(positions, "a point"), triples(colours, "a colour")
    if (outside := (rgb < 0) | (rgb > 255)).any():
        line = lines[colours][first(outside)]
        raise source.error(line, "the colour is out of range", "give numbers from 0 to 255")
    point_rows, texts = _views(source, records[views], lines[views])
    view_lines = np.array(lines[views])[point_rows]
    ids, pixels = parse_records(source, texts, view_lines.tolist(), "a view", integers=2, floats=2)
    registered = np.flatnonzero(cameras[:, 6])
    if (unknown := ~np.isin(ids[:, 0], registered)).any():
        cause = f"camera {ids[first(unknown), 0]} is not among the registered cameras"
        remedy = f"number them from 0 to {camera_count - 1}, and give each a focal length"
        raise source.error(view_lines[first(unknown)], cause, remedy)
    if (huge := ids[:, 1] >= 2**63).any():
        raise source.error(view_lines[first(huge)], "the key is too large", "correct it")
    return BundleProblem(
        cameras=cameras,
        points=np.ascontiguousarray(points),
        camera_rows=ids[:, 0].astype(np.int64),
        point_rows=point_rows,
        pixels=np.ascontiguousarray(pixels),
        lines=view_lines,
        warnings=tuple(source.warnings),
        colours=rgb.astype(np.uint8),
        keys=ids[:, 1].astype(np.int64),
        format="bundler",
    )


def _header(source: Source, records: list[str], lines: Sequence[int]) -> int:
    """The number of cameras."""
    header, line = (records[0].strip(), lines[0]) if records else ("", None)
    words = header.split()
    if len(words) != 2 or not all(w.isdecimal() and len(w) < 30 and int(w) for w in words):
        cause = f"{quoted(header)} is not a header of two positive whole numbers"
        raise source.error(
            line, cause, "a Bundler file starts with its counts of cameras and points"
        )
    cameras, points = map(int, words)
    if (expected := _CAMERA_LINES * cameras + _POINT_LINES * points) != len(records) - 1:
        raise source.error(
            line,
            f"the header promises {expected} lines for {counted(cameras, 'camera')} and "
            f"{counted(points, 'point')}, but {len(records) - 1} follow",
            "correct the header, or check whether the file was cut off",
        )
    return cameras


def _cameras(source: Source, blocks: Doubles, lines: Sequence[int]) -> Doubles:
    """A block has `f k1 k2`, the rows of the rotation and the translation; or zeros throughout."""
    intrinsics, translations = blocks[:, 0], blocks[:, 4]
    rotations = np.where(intrinsics[:, :1, None] == 0, np.eye(3), blocks[:, 1:4])
    with np.errstate(all="ignore"):
        errors = np.abs(rotations.transpose(0, 2, 1) @ rotations - np.eye(3)).max(axis=(1, 2))
        faulty = ~((errors < _ROTATION_TOLERANCE) & (np.linalg.det(rotations) > 0))
    if faulty.any():
        cause = "this line and the next two are no rotation matrix"
        raise source.error(lines[first(faulty)], cause, "correct them")
    return np.hstack([Quat.log(Quat.nearest(rotations)), translations, intrinsics])


def _views(source: Source, records: list[str], lines: Sequence[int]) -> tuple[Indices, list[str]]:
    """The point and the text of every view."""
    counts, texts = [], list[str]()
    for line, record in zip(lines, records, strict=True):
        count, *words = record.split()
        if len(words) % _VIEW_FIELDS or count != str(len(words) // _VIEW_FIELDS):
            cause = (
                f"{quoted(count)} is not the number of views in the {len(words)} fields after it"
            )
            raise source.error(line, cause, "give a camera, a key, x and y for each view")
        counts.append(int(count))
        texts += (" ".join(words[k : k + _VIEW_FIELDS]) for k in range(0, len(words), _VIEW_FIELDS))
    if not texts:
        raise source.error(None, "no point has a view", "check the program that wrote the file")
    return np.repeat(np.arange(len(counts)), counts), texts


def _points(problem: BundleProblem) -> Iterator[str]:
    order = np.argsort(problem.point_rows, kind="stable")
    keys = problem.keys if len(problem.keys) else problem.point_rows
    views = format_rows(problem.camera_rows[order, None], keys[order, None], problem.pixels[order])
    counts = np.bincount(problem.point_rows, minlength=len(problem.points)).tolist()
    for position, colour, count in zip(
        format_rows(problem.points), format_rows(colours_of(problem)), counts, strict=True
    ):
        yield from (position, colour, " ".join([str(count), *itertools.islice(views, count)]))
