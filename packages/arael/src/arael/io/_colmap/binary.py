"""COLMAP's binary files. Each is a count and that many records, in little-endian order."""

import struct
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arael._wording import counted
from arael.io._errors import FileFormatError
from arael.io._text.source import Source
from arael_lm.arrays import Indices, Mask

from .data import SENSOR_TYPES, Camera, Frame, Image, Rig, Sensor, parameter_counts
from .tables import Frames, Images, Points, Tables, from_file_order, to_file_order

SUFFIX = ".bin"
_COUNT = struct.Struct("<Q")
_CAMERA = struct.Struct("<IiQQ")  # id, model, width, height
_IMAGE = struct.Struct("<I7dI")  # id, pose, camera
_RIG = struct.Struct("<II")  # id, number of sensors
_SENSOR = struct.Struct("<iI")  # type, id
_FLAG = struct.Struct("<?")
_POSE = struct.Struct("<7d")
_FRAME = struct.Struct("<II7dI")  # id, rig, pose, number of data
_DATUM = struct.Struct("<iIQ")  # sensor type, sensor id, image id
_KEYPOINT = np.dtype([("pixel", "<f8", 2), ("point", "<i8")])
_POINT = np.dtype(
    [
        ("id", "<u8"),
        ("position", "<f8", 3),
        ("colour", "u1", 3),
        ("error", "<f8"),
        ("length", "<u8"),
    ]
)
_TRACK_ELEMENT = np.dtype(("<u4", 2))
_CUT_OFF = "check whether the file was cut off or damaged"


class Reader:
    """A cursor in one file. Nothing is allocated for a count that the rest cannot hold."""

    def __init__(self, source: Source) -> None:
        self._source, self._data = source, source.read_bytes(decompress=False)
        self._at = 0
        self._starts: list[int] = []  # of the records so far

    def error(self, row: int, cause: str, remedy: str) -> FileFormatError:
        return self._error_at(self._starts[row], cause, remedy)

    def cameras(self) -> list[Camera]:
        cameras = []
        for _ in self._records(_CAMERA.size, "camera"):
            id, number, width, height = self._take(_CAMERA)
            model = self._named(number, list(parameter_counts()), "camera model")
            params = self._array(np.dtype("<f8"), parameter_counts()[model], "parameter")
            cameras.append(Camera(id, model, width, height, params.copy()))
        return cameras

    def images(self) -> Images:
        images, poses, point_ids = [], [], []
        for _ in self._records(_IMAGE.size + 1 + _COUNT.size, "image"):
            id, *pose, camera_id = self._take(_IMAGE)
            name = self._name()
            keypoints = self._array(_KEYPOINT, self._take(_COUNT)[0], "keypoint")
            images.append(Image(id, name, camera_id, keypoints["pixel"].copy()))
            poses.append(pose)
            point_ids.append(keypoints["point"])
        return Images(images, from_file_order(poses), point_ids)

    def points(self) -> Points:
        lengths = []
        for _ in self._records(_POINT.itemsize, "point"):
            self._at += _POINT.itemsize - _COUNT.size
            (length,) = self._take(_COUNT)
            self._require(length, _TRACK_ELEMENT.itemsize, "observation")
            self._at += length * _TRACK_ELEMENT.itemsize
            lengths.append(length)
        track_lengths = np.array(lengths, dtype=np.int64)
        body, in_head = np.frombuffer(self._data, np.uint8)[_COUNT.size :], _in_head(track_lengths)
        heads, tracks = body[in_head].view(_POINT), body[~in_head].view("<u4").reshape(-1, 2)
        columns = (heads[name].copy() for name in ("id", "position", "colour", "error"))
        return Points._make([*columns, track_lengths, tracks.astype(np.int64)])

    def rigs(self) -> list[Rig]:
        rigs = []
        for _ in self._records(_RIG.size, "rig"):
            id, count = self._take(_RIG)
            self._require(count, _SENSOR.size, "sensor")
            sensors = []
            for position in range(count):
                kind, sensor_id = self._take(_SENSOR)
                has_pose = position > 0 and self._take(_FLAG)[0]
                pose = from_file_order(self._take(_POSE))[0] if has_pose else None
                sensors.append(Sensor(self._sensor_type(kind), sensor_id, pose))
            rigs.append(Rig(id, tuple(sensors)))
        return rigs

    def frames(self) -> Frames:
        frames, poses = [], []
        for _ in self._records(_FRAME.size, "frame"):
            id, rig_id, *pose, count = self._take(_FRAME)
            self._require(count, _DATUM.size, "image")
            data = [self._take(_DATUM) for _ in range(count)]
            named = tuple((self._sensor_type(kind), sensor, image) for kind, sensor, image in data)
            frames.append(Frame(id, rig_id, named))
            poses.append(pose)
        return Frames(frames, from_file_order(poses))

    def _records(self, least_size: int, noun: str) -> Iterator[None]:
        (count,) = self._take(_COUNT)
        self._require(count, least_size, noun)
        for _ in range(count):
            self._starts.append(self._at)
            yield
        if extra := len(self._data) - self._at:
            cause = f"the file goes on for {counted(extra, 'byte')} after its last {noun}"
            raise self._error_at(self._at, cause, "check whether its count was damaged")

    def _take(self, layout: struct.Struct) -> tuple[Any, ...]:
        try:
            values = layout.unpack_from(self._data, self._at)
        except struct.error:
            raise self._error_at(len(self._data), "the file ends too early", _CUT_OFF) from None
        self._at += layout.size
        return values

    def _array(self, dtype: np.dtype[Any], count: int, noun: str) -> NDArray[Any]:
        self._require(count, dtype.itemsize, noun)
        array = np.frombuffer(self._data, dtype, count, self._at)
        self._at += array.nbytes
        return array

    def _name(self) -> str:
        begin, end = self._at, self._data.find(b"\0", self._at)
        if end < 0:
            raise self._error_at(begin, "the image's name has no end", _CUT_OFF)
        self._at = end + 1
        return self._data[begin:end].decode("utf-8", "surrogateescape")

    def _require(self, count: int, size: int, noun: str) -> None:
        if count * size > (left := len(self._data) - self._at):
            cause = f"{counted(count, noun)} cannot fit in the {counted(left, 'byte')} that remain"
            raise self._error_at(self._at, cause, _CUT_OFF)

    def _sensor_type(self, number: int) -> str:
        return self._named(number, SENSOR_TYPES, "sensor type")

    def _named(self, number: int, names: Sequence[str], what: str) -> str:
        if not 0 <= number < len(names):
            remedy = f"the known ones are 0 to {len(names) - 1}; check whether the file is damaged"
            raise self.error(-1, f"there is no {what} {number}", remedy)
        return names[number]

    def _error_at(self, offset: int, cause: str, remedy: str) -> FileFormatError:
        return self._source.error(None, f"at byte {offset}, {cause}", remedy)


def encode(tables: Tables, name: str) -> Iterator[bytes]:
    """The content of the file of one table."""
    table = getattr(tables, name)
    if name == "points":
        yield from _points(table)
        return
    records = list(zip(*table, strict=True)) if name in ("images", "frames") else table
    yield _COUNT.pack(len(records))
    for record in records:
        yield from _ENCODERS[name](*record)


def _camera(id: int, model: str, width: int, height: int, params: NDArray[Any]) -> Iterator[bytes]:
    yield _CAMERA.pack(id, list(parameter_counts()).index(model), width, height)
    yield params.astype("<f8").tobytes()


def _image(image: Image, pose: NDArray[Any], point_ids: Indices) -> Iterator[bytes]:
    yield _IMAGE.pack(image.id, *to_file_order(pose), image.camera_id)
    yield image.name.encode("utf-8", "surrogateescape") + b"\0"
    keypoints = np.empty(len(point_ids), _KEYPOINT)
    keypoints["pixel"], keypoints["point"] = image.keypoints, point_ids
    yield _COUNT.pack(len(keypoints))
    yield keypoints.tobytes()


def _rig(id: int, sensors: Sequence[Sensor]) -> Iterator[bytes]:
    yield _RIG.pack(id, len(sensors))
    for position, sensor in enumerate(sensors):
        yield _SENSOR.pack(SENSOR_TYPES.index(sensor.type), sensor.id)
        if position:
            yield _FLAG.pack(sensor.pose is not None)
            yield b"" if sensor.pose is None else _POSE.pack(*to_file_order(sensor.pose))


def _frame(frame: Frame, pose: NDArray[Any]) -> Iterator[bytes]:
    yield _FRAME.pack(frame.id, frame.rig_id, *to_file_order(pose), len(frame.data))
    for kind, sensor_id, image_id in frame.data:
        yield _DATUM.pack(SENSOR_TYPES.index(kind), sensor_id, image_id)


def _points(points: Points) -> Iterator[bytes]:
    heads = np.empty(len(points.ids), _POINT)
    for name, column in zip(_POINT.names or (), points, strict=False):
        heads[name] = column
    in_head = _in_head(points.track_lengths)
    body = np.empty(len(in_head), np.uint8)
    body[in_head] = heads.view(np.uint8)
    body[~in_head] = points.tracks.astype("<u4").ravel().view(np.uint8)
    yield _COUNT.pack(len(heads))
    yield body.tobytes()


def _in_head(track_lengths: Indices) -> Mask:
    """For each byte of the points, whether it is in a record's fixed part, and not in its track."""
    sizes = np.column_stack(
        [np.full(len(track_lengths), _POINT.itemsize), track_lengths * _TRACK_ELEMENT.itemsize]
    )
    return np.repeat(np.tile([True, False], len(sizes)), sizes.ravel())


_ENCODERS: dict[str, Any] = {"cameras": _camera, "images": _image, "rigs": _rig, "frames": _frame}
