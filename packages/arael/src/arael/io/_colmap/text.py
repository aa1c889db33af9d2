"""COLMAP's text files. A record is one line; that of an image is followed by its keypoints."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from arael._wording import counted
from arael.io._errors import FileFormatError
from arael.io._text.numbers import has_decimal_commas, load, parse_float, parse_integer
from arael.io._text.output import format_rows
from arael.io._text.source import Source
from arael_lm.arrays import Doubles, Indices

from .data import Camera, Frame, Image, Rig, Sensor
from .tables import Frames, Images, Points, Tables, from_file_order, to_file_order

SUFFIX = ".txt"
_IMAGE_FIELDS, _POINT_FIELDS = 10, 8  # before the keypoints and the track
_COLUMNS = {
    "cameras": ["CAMERA_ID MODEL WIDTH HEIGHT PARAMS[]"],
    "images": ["IMAGE_ID QW QX QY QZ TX TY TZ CAMERA_ID NAME", "(X Y POINT3D_ID)[]"],
    "points": ["POINT3D_ID X Y Z R G B ERROR (IMAGE_ID POINT2D_IDX)[]"],
    "rigs": ["RIG_ID NUM_SENSORS REF_TYPE REF_ID (TYPE ID HAS_POSE [QW QX QY QZ TX TY TZ])[]"],
    "frames": ["FRAME_ID RIG_ID QW QX QY QZ TX TY TZ NUM_DATA (TYPE SENSOR_ID DATA_ID)[]"],
}


class _Fields:
    """The words of a line, which are taken one after the other."""

    def __init__(self, source: Source, line: int, text: str, table: str) -> None:
        self._source, self._line, self._table = source, line, table
        self._words = text.split()[::-1]

    def __len__(self) -> int:
        return len(self._words)

    def word(self) -> str:
        if not self._words:
            raise self._error("ends too early", "complete it, or check whether it was cut off")
        return self._words.pop()

    def integer(self) -> int:
        value = parse_integer(self._source, self._line, self.word())
        if value < 0:
            raise self._error(f"has {value} for an id or a count", "correct it")
        return value

    def floats(self, count: int) -> list[float]:
        return _parsed(self._source, [[self.word() for _ in range(count)]], [self._line])

    def end(self) -> None:
        if self._words:
            raise self._error(f"has {counted(len(self), 'field')} too many", "correct its count")

    def _error(self, fault: str, remedy: str) -> FileFormatError:
        cause = f"the line {fault} (its fields are {_COLUMNS[self._table][0]})"
        return self._source.error(self._line, cause, remedy)


class Reader:
    """The lines of one file that are neither blank nor comments."""

    def __init__(self, source: Source) -> None:
        self._source, data = source, source.read_bytes()
        text = source.decode(data) if data.strip() else ""
        stripped = enumerate(map(str.strip, text.split("\n")), 1)
        self._texts = {line: text for line, text in stripped if text and text[0] != "#"}
        self._starts = list(self._texts)  # the line of each record

    def error(self, row: int, cause: str, remedy: str) -> FileFormatError:
        return self._source.error(self._starts[row], cause, remedy)

    def cameras(self) -> list[Camera]:
        return [
            Camera(f.integer(), f.word(), f.integer(), f.integer(), np.array(f.floats(len(f))))
            for f in self._records("cameras")
        ]

    def images(self) -> Images:
        self._starts, keypoint_lines = [], dict[int, int]()
        for line, text in self._texts.items():
            if self._starts and self._starts[-1] not in keypoint_lines and not _is_image(text):
                keypoint_lines[self._starts[-1]] = line
            else:
                self._starts.append(line)
        images, poses, point_ids = [], [], []
        for line, fields in zip(self._starts, self._records("images"), strict=True):
            id, pose, camera_id, _ = (
                fields.integer(),
                fields.floats(7),
                fields.integer(),
                fields.word(),
            )
            name = self._texts[line].split(None, _IMAGE_FIELDS - 1)[-1]  # it may hold spaces
            pixels, ids = self._keypoints(keypoint_lines.get(line, 0))
            images.append(Image(id, name, camera_id, pixels))
            poses.append(pose)
            point_ids.append(ids)
        return Images(images, from_file_order(poses), point_ids)

    def points(self) -> Points:
        lines, heads, tracks = self._starts, [], []
        for line, text in self._texts.items():
            words = text.split()
            if len(words) < _POINT_FIELDS or len(words) % 2:
                cause = f"the line has {counted(len(words), 'field')}, not {_COLUMNS['points'][0]}"
                raise self._source.error(
                    line, cause, "complete it, or check whether it was cut off"
                )
            heads.append(words[:_POINT_FIELDS])
            tracks.append(words[_POINT_FIELDS:])
        ids = self._integers([head[:1] for head in heads], lines)
        numbers = self._floats([head[1:7] for head in heads], lines).reshape(-1, 6)
        # COLMAP writes whatever error it computed, and a solve replaces it.
        errors = [
            ["-1" if head[7].lower().lstrip("+-")[:3] in ("nan", "inf") else head[7]]
            for head in heads
        ]
        return Points(
            ids.view(np.uint64),
            numbers[:, :3].copy(),
            numbers[:, 3:],
            self._floats(errors, lines),
            np.array([len(track) // 2 for track in tracks], dtype=np.int64),
            self._integers(tracks, lines).reshape(-1, 2),
        )

    def rigs(self) -> list[Rig]:
        rigs = []
        for fields in self._records("rigs"):
            id, sensors = fields.integer(), []
            for position in range(fields.integer()):
                kind, sensor_id = fields.word(), fields.integer()
                has_pose = position > 0 and fields.integer()
                pose = from_file_order(fields.floats(7))[0] if has_pose else None
                sensors.append(Sensor(kind, sensor_id, pose))
            fields.end()
            rigs.append(Rig(id, tuple(sensors)))
        return rigs

    def frames(self) -> Frames:
        frames, poses = [], []
        for fields in self._records("frames"):
            id, rig_id = fields.integer(), fields.integer()
            poses.append(fields.floats(7))
            count = fields.integer()
            data = [(fields.word(), fields.integer(), fields.integer()) for _ in range(count)]
            fields.end()
            frames.append(Frame(id, rig_id, tuple(data)))
        return Frames(frames, from_file_order(poses))

    def _records(self, table: str) -> Iterator[_Fields]:
        return (_Fields(self._source, line, self._texts[line], table) for line in self._starts)

    def _keypoints(self, line: int) -> tuple[Doubles, Indices]:
        words = self._texts.get(line, "").split()
        if len(words) % 3:
            cause = f"keypoints take 3 numbers each, but the line has {len(words)}"
            raise self._source.error(line, cause, "complete it, or check whether it was cut off")
        pixels = self._floats([words[0::3], words[1::3]], [line, line]).reshape(2, -1).T
        return pixels.copy(), self._integers([words[2::3]], [line])

    def _floats(self, rows: list[list[str]], lines: Sequence[int]) -> Doubles:
        """The words of all rows, end to end."""
        values = load(itertools.chain.from_iterable(rows), float)
        if values is not None and np.isfinite(values).all():
            return values
        return np.array(_parsed(self._source, rows, lines))

    def _integers(self, rows: list[list[str]], lines: Sequence[int]) -> Indices:
        """The same for integers. Those from 2**63 on wrap around."""
        words = list(itertools.chain.from_iterable(rows))
        if "".join(words).isascii() and (values := load(words, np.int64)) is not None:
            return values
        numbered = ((line, word) for line, row in zip(lines, rows, strict=True) for word in row)
        exact = [parse_integer(self._source, line, word) % 2**64 for line, word in numbered]
        return np.array(exact, dtype=np.uint64).view(np.int64)


def _parsed(source: Source, rows: list[list[str]], lines: Sequence[int]) -> list[float]:
    mark = "," if has_decimal_commas(source, [" ".join(row) for row in rows], lines) else "."
    numbered = ((line, word) for line, row in zip(lines, rows, strict=True) for word in row)
    return [parse_float(source, line, word.replace(mark, ".")) for line, word in numbered]


def _is_image(text: str) -> bool:
    """Whether a line ends in a name, so that the image before it has no keypoints."""
    words = text.split(None, _IMAGE_FIELDS)
    if len(words) <= _IMAGE_FIELDS:
        return len(words) == _IMAGE_FIELDS
    return any(map(str.isalpha, text.rsplit(None, 1)[-1]))


def encode(tables: Tables, name: str) -> Iterator[bytes]:
    """The content of the file of one table."""
    records = _ENCODERS[name](getattr(tables, name))
    for line in itertools.chain((f"# {columns}" for columns in _COLUMNS[name]), records):
        yield f"{line}\n".encode("utf-8", "surrogateescape")


def _line(*fields: object) -> str:
    return " ".join(map(str, fields))


def _cameras(cameras: Sequence[Camera]) -> Iterator[str]:
    return (_line(*camera[:4], *camera.params.tolist()) for camera in cameras)


def _images(table: Images) -> Iterator[str]:
    for image, pose, point_ids in zip(*table, strict=True):
        yield _line(image.id, *to_file_order(pose), image.camera_id, image.name)
        ids = point_ids if point_ids.min(initial=0) >= -1 else _unsigned(point_ids)
        yield " ".join(format_rows(image.keypoints, ids[:, None]))


def _unsigned(point_ids: Indices) -> Any:
    return np.where(point_ids == -1, -1, point_ids.view(np.uint64).astype(object))


def _points(points: Points) -> Iterator[str]:
    heads = format_rows(
        points.ids[:, None], points.positions, points.colours, points.errors[:, None]
    )
    elements = format_rows(points.tracks)
    for head, length in zip(heads, points.track_lengths.tolist(), strict=True):
        yield " ".join([head, *itertools.islice(elements, length)])


def _rigs(rigs: Sequence[Rig]) -> Iterator[str]:
    for rig in rigs:
        fields: list[object] = [rig.id, len(rig.sensors)]
        for position, sensor in enumerate(rig.sensors):
            fields += [sensor.type, sensor.id]
            if position:
                fields += [0] if sensor.pose is None else [1, *to_file_order(sensor.pose)]
        yield _line(*fields)


def _frames(table: Frames) -> Iterator[str]:
    for frame, pose in zip(*table, strict=True):
        data = itertools.chain.from_iterable(frame.data)
        yield _line(frame.id, frame.rig_id, *to_file_order(pose), len(frame.data), *data)


_ENCODERS: dict[str, Any] = {
    "cameras": _cameras,
    "images": _images,
    "points": _points,
    "rigs": _rigs,
    "frames": _frames,
}
