"""Reading and writing bundle adjustment problems in the BAL format."""

import itertools
from collections.abc import Sequence

import numpy as np

from arael._wording import counted
from arael.io._arrays import Ids, first
from arael.io._errors import StrPath, quoted
from arael.io._text.numbers import (
    has_decimal_commas,
    load,
    numbered_records,
    parse_float,
    parse_records,
)
from arael.io._text.output import format_rows, write_lines
from arael.io._text.source import Source
from arael_lm.arrays import Doubles

from .data import BundleProblem, sizes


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


def parse_bal(source: Source, text: str) -> BundleProblem:
    records, lines = numbered_records(text)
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
            f"the header promises {expected} numbers for {sizes(cameras, points, count)}, "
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
            f"the header promises {sizes(cameras, points, count)}, "
            f"more than the file's {counted(lines[-1], 'line')} can hold",
            "correct the header, or check whether the file was cut off",
        )
    return cameras, points, count


def _check_rows(source: Source, rows: Ids, lines: Sequence[int], noun: str, count: int) -> None:
    if (outside := (rows < 0) | (rows >= count)).any():
        row = first(outside)
        cause = f"there is no {noun} {rows[row]}: the header declares {count}"
        raise source.error(lines[row], cause, f"number them from 0 to {count - 1}")


def _values(source: Source, records: list[str], lines: Sequence[int]) -> Doubles:
    """The numbers of the cameras and points, however they are spread over lines."""
    values = load(" ".join(records).split(), float)
    if values is not None and np.isfinite(values).all():
        return values
    numbered = zip(lines, records, strict=True)
    return np.array([parse_float(source, n, word) for n, text in numbered for word in text.split()])
