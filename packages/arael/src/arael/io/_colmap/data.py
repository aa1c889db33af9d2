"""A COLMAP model: cameras, rigs, images and points."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from arael._wording import counted
from arael.io import _arrays
from arael.io._arrays import Ids, assign, first, unset
from arael.io._errors import quoted
from arael_lm.arrays import Doubles, Indices
from arael_sym import SE3, unit_rows
from arael_sym.spelling import did_you_mean

SENSOR_TYPES = ("CAMERA", "IMU")  # in the order of their ids in binary files
_ID_LIMIT = 2**32  # of all but points


class RecordError(ValueError):
    """A row of one of a model's tables is faulty. A reader knows where that row was."""

    def __init__(self, table: str, row: int, cause: str, remedy: str) -> None:
        super().__init__(table, row, cause, remedy)
        self.table, self.row, self.cause, self.remedy = table, int(row), cause, remedy

    def __str__(self) -> str:
        return f"{self.table}[{self.row}]: {self.cause}; {self.remedy}"


class Camera(NamedTuple):
    """The intrinsics that some images share. `params` are in the order of COLMAP's `model`."""

    id: int
    model: str
    width: int
    height: int
    params: Doubles


class Image(NamedTuple):
    """`keypoints` are (k, 2) pixels, whether or not they belong to a point."""

    id: int
    name: str
    camera_id: int
    keypoints: Doubles


class Sensor(NamedTuple):
    """`pose` leads from the rig to the sensor. It is None for the reference, and where unknown."""

    type: str
    id: int
    pose: Doubles | None = None


class Rig(NamedTuple):
    """Sensors that move together. The first is the reference, whose pose is the rig's."""

    id: int
    sensors: tuple[Sensor, ...]


class Frame(NamedTuple):
    """What a rig took at one instant: (sensor type, sensor id, image id) for each of its `data`."""

    id: int
    rig_id: int
    data: tuple[tuple[str, int, int], ...]


class Mounts(NamedTuple):
    """For each image, the rows of its camera, of its pose, and of `sensors` (-1 for a reference).

    `sensors` lists, as (row of the rig, position in it), those that are not their rig's reference.
    """

    camera_rows: Indices
    pose_rows: Indices
    sensor_rows: Indices
    sensors: list[tuple[int, int]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reconstruction:
    """A COLMAP model. Shapes, ids, row numbers and finiteness are checked (`ValueError`).

    A pose is `x y z qx qy qz qw`, and leads from the world to a camera or a rig.

    Attributes:
        cameras: each has `id`, `model`, `width`, `height` and `params`.
        images: each has `id`, `name`, `camera_id` and (k, 2) `keypoints`.
        poses: (f, 7), one for each frame; or one for each image, if there are no frames.
        points: (p, 3), with `point_ids`, 8-bit `colours` and mean reprojection `errors`.
        image_rows, keypoint_rows, point_rows: (m,) for each observation the image, the keypoint
            in that image, and the point.
        rigs, frames: empty in a model from before COLMAP 3.12.
        binary: whether it was read from binary files.
        warnings: what the reader noticed.
    """

    cameras: Sequence[Camera]
    images: Sequence[Image]
    poses: Doubles
    points: Doubles
    image_rows: Indices
    keypoint_rows: Indices
    point_rows: Indices
    point_ids: Ids = field(default_factory=unset)
    colours: NDArray[np.uint8] = field(default_factory=unset)
    errors: Doubles = field(default_factory=unset)
    rigs: Sequence[Rig] = ()
    frames: Sequence[Frame] = ()
    binary: bool = True
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        assign(
            self,
            cameras=tuple(_checked_camera(row, Camera(*c)) for row, c in enumerate(self.cameras)),
            images=tuple(_checked_image(row, Image(*i)) for row, i in enumerate(self.images)),
            rigs=tuple(_checked_rig(row, Rig(*rig)) for row, rig in enumerate(self.rigs)),
            frames=tuple(Frame(*frame) for frame in self.frames),
        )
        for table in ("cameras", "images", "rigs", "frames"):
            _check_ids(table, [record.id for record in getattr(self, table)])
        owners = "frames" if self.frames else "images"
        poses = _arrays.shaped(
            "poses", np.asarray(self.poses, float), (len(getattr(self, owners)), 7)
        )
        _check_poses(owners, poses)
        assign(self, poses=poses)
        self.mounts()
        self._check_points()
        self._check_observations()

    @property
    def pixels(self) -> Doubles:
        """(m, 2) the keypoint of each observation."""
        keypoints = np.concatenate([np.empty((0, 2)), *(image.keypoints for image in self.images)])
        return keypoints.take(keypoint_starts(self)[self.image_rows] + self.keypoint_rows, axis=0)

    def image_poses(self) -> Doubles:
        """(n, 7) poses from the world to the camera of each image."""
        mounts = self.mounts()
        poses, mounted = self.poses[mounts.pose_rows], mounts.sensor_rows >= 0
        if mounted.any():
            sensors = np.array([self.rigs[rig].sensors[k].pose for rig, k in mounts.sensors])
            poses[mounted] = SE3.compose(
                unit_poses(sensors)[mounts.sensor_rows[mounted]], unit_poses(poses[mounted])
            )
        return poses

    def camera_centres(self) -> Doubles:
        """(n, 3) positions in the world from which the images were taken."""
        return np.asarray(SE3.inverse(unit_poses(self.image_poses()))[:, :3])

    def mounts(self) -> Mounts:
        """How the images hang together with the cameras, the poses and the rigs' sensors."""
        row_of = {camera.id: row for row, camera in enumerate(self.cameras)}
        for row, image in enumerate(self.images):
            if image.camera_id not in row_of:
                cause = f"image {image.id} has camera {image.camera_id}, which is not defined"
                raise RecordError("images", row, cause, "add the camera, or correct the id")
        camera_rows = np.array([row_of[image.camera_id] for image in self.images], dtype=np.int64)
        count = len(self.images)
        if not self.frames:
            return Mounts(camera_rows, np.arange(count), np.full(count, -1), [])
        pose_rows, sensor_rows = np.full((2, count), -1)
        sensors: dict[tuple[int, int], int] = {}
        for image_row, frame_row, (rig, position) in self._framed_images():
            if pose_rows[image_row] >= 0:
                cause = f"image {self.images[image_row].id} is listed for the second time"
                raise RecordError("frames", frame_row, cause, "keep each image in one frame")
            pose_rows[image_row] = frame_row
            if position:
                sensor_rows[image_row] = sensors.setdefault((rig, position), len(sensors))
        if (pose_rows < 0).any():
            row = first(pose_rows < 0)
            cause = f"image {self.images[row].id} is in no frame"
            raise RecordError("images", row, cause, "add its frame, or remove the rigs and frames")
        return Mounts(camera_rows, pose_rows, sensor_rows, list(sensors))

    def __repr__(self) -> str:
        counts: dict[str, Any] = {
            "camera": self.cameras,
            "image": self.images,
            "point": self.points,
        }
        parts = ", ".join(counted(len(rows), noun) for noun, rows in counts.items())
        return f"<Reconstruction: {parts} and {counted(len(self.point_rows), 'observation')}>"

    def _framed_images(self) -> list[tuple[int, int, tuple[int, int]]]:
        """The rows of each image and of its frame, and the rig and position of its sensor."""
        image_rows = {image.id: row for row, image in enumerate(self.images)}
        rig_ids = {rig.id for rig in self.rigs}
        places = {
            (rig.id, sensor.type, sensor.id): (row, position)
            for row, rig in enumerate(self.rigs)
            for position, sensor in enumerate(rig.sensors)
        }
        found = []
        for row, frame in enumerate(self.frames):
            if frame.rig_id not in rig_ids:
                cause = f"frame {frame.id} has rig {frame.rig_id}, which is not defined"
                raise RecordError("frames", row, cause, "add the rig, or correct the id")
            for kind, sensor_id, image_id in frame.data:
                if (place := places.get((frame.rig_id, kind, sensor_id))) is None:
                    cause = f"rig {frame.rig_id} has no {kind} {sensor_id}"
                    raise RecordError("frames", row, cause, "add the sensor, or correct the id")
                if not 0 <= image_id < 2**64:
                    raise RecordError("frames", row, f"{image_id} is no id", "correct it")
                if kind != "CAMERA" or image_id not in image_rows:
                    continue
                if self.images[image_rows[image_id]].camera_id != sensor_id:
                    cause = f"image {image_id} has another camera than {sensor_id}"
                    raise RecordError("frames", row, cause, "correct one of the two ids")
                if place[1] and self.rigs[place[0]].sensors[place[1]].pose is None:
                    cause = f"camera {sensor_id} took image {image_id}, but has no pose in the rig"
                    raise RecordError("rigs", place[0], cause, "give it one")
                found.append((image_rows[image_id], row, place))
        return found

    def _check_points(self) -> None:
        points = _arrays.shaped("points", np.asarray(self.points, float), (None, 3))
        _refuse("points", ~np.isfinite(points), "the position is not finite", "remove the point")
        count = len(points)
        given = self.point_ids if np.size(self.point_ids) else np.arange(1, count + 1)
        ids = _arrays.integers("point_ids", given, (count,))
        _refuse(
            "points", (ids < 0) | (ids.view(np.int64) == -1), "the id is negative", "correct it"
        )
        _refuse("points", _repeats(ids), "an earlier point has this id", "give each its own")
        given_colours = self.colours if np.size(self.colours) else np.zeros((count, 3))
        colours = _arrays.shaped("colours", np.asarray(given_colours), (count, 3))
        faulty = ~((colours >= 0) & (colours <= 255))
        _refuse("points", faulty, "the colour is out of range", "give numbers from 0 to 255")
        errors = self.errors if np.size(self.errors) else np.full(count, -1.0)  # COLMAP's "unknown"
        assign(
            self,
            points=points,
            point_ids=ids,
            colours=colours.astype(np.uint8, copy=False),
            errors=_arrays.shaped("errors", np.asarray(errors, float), (count,)),
        )

    def _check_observations(self) -> None:
        points = _arrays.rows_into("point_rows", self.point_rows, None, "points", len(self.points))
        count, starts = len(points), keypoint_starts(self)
        images = _arrays.rows_into("image_rows", self.image_rows, count, "images", len(self.images))
        keypoints = _arrays.integers("keypoint_rows", self.keypoint_rows, (count,)).astype(np.int64)
        faulty = (keypoints < 0) | (keypoints >= np.diff(starts)[images])
        problem = "has no keypoint {}"
        if not faulty.any():
            rows = starts[images] + keypoints
            faulty, problem = np.bincount(rows)[rows] > 1, "has its keypoint {} in two observations"
        if faulty.any():
            at = first(faulty)
            cause = f"image {self.images[images[at]].id} {problem.format(keypoints[at])}"
            raise RecordError("points", points[at], cause, "correct the point's track")
        assign(self, image_rows=images, keypoint_rows=keypoints, point_rows=points)


def keypoint_starts(model: Reconstruction) -> Indices:
    """Where each image's keypoints begin among those of all images, and where the last end."""
    return np.cumsum([0, *(len(image.keypoints) for image in model.images)], dtype=np.int64)


def unit_poses(poses: Doubles) -> Doubles:
    """With quaternions of length 1, which those of a text file have only to its digits."""
    return np.hstack([poses[:, :3], unit_rows(poses[:, 3:])])


@cache
def parameter_counts() -> dict[str, int]:
    """For each of COLMAP's camera models, in the order of their ids."""
    from arael.sensors import CAMERA_MODELS  # other formats need not wait for this import

    return {str(model.colmap_name): len(model.names) for model in CAMERA_MODELS}


def _refuse(table: str, faulty: NDArray[Any], cause: str, remedy: str) -> None:
    if faulty.any():
        raise RecordError(table, first(faulty), cause, remedy)


def _repeats(ids: NDArray[Any]) -> NDArray[np.bool_]:
    repeated = np.ones(len(ids), dtype=bool)
    repeated[np.unique(ids, return_index=True)[1]] = False
    return repeated


def _check_ids(table: str, ids: list[int]) -> None:
    outside = np.array([not 0 <= id < _ID_LIMIT for id in ids])
    _refuse(table, outside, "the id is out of range", f"give one from 0 to {_ID_LIMIT - 1}")
    _refuse(table, _repeats(np.array(ids)), "an earlier record has this id", "give each its own")


def _check_poses(table: str, poses: Doubles, row: int | None = None) -> None:
    with np.errstate(all="ignore"):
        lengths = np.linalg.norm(poses[:, 3:], axis=1)
    faulty = ~(np.isfinite(poses).all(axis=1) & (lengths > 0) & np.isfinite(lengths))
    if faulty.any():
        cause = "the pose is not finite, or its quaternion is zero"
        raise RecordError(table, first(faulty) if row is None else row, cause, "correct it")


def _checked_camera(row: int, camera: Camera) -> Camera:
    counts = parameter_counts()
    if camera.model not in counts:
        remedy = did_you_mean(camera.model, counts, otherwise=f"choose from {', '.join(counts)}")
        raise RecordError(
            "cameras", row, f"there is no camera model {quoted(camera.model)}", remedy
        )
    params, count = np.asarray(camera.params, dtype=np.float64), counts[camera.model]
    if params.shape != (count,):
        cause = f"{camera.model} takes {count} parameters, but the camera has {params.size}"
        raise RecordError("cameras", row, cause, "correct the model or the parameters")
    if not (np.isfinite(params).all() and min(camera.width, camera.height) >= 0):
        cause = "a parameter is not finite, or the size is negative"
        raise RecordError("cameras", row, cause, "correct it")
    return camera._replace(params=params)


def _checked_image(row: int, image: Image) -> Image:
    name = f"images[{row}].keypoints"
    keypoints = _arrays.shaped(name, np.asarray(image.keypoints, dtype=np.float64), (None, 2))
    if not np.isfinite(keypoints).all():
        cause = f"keypoint {first(~np.isfinite(keypoints))} of image {image.id} is not finite"
        raise RecordError("images", row, cause, "correct it")
    if "\0" in image.name:
        raise RecordError("images", row, "the name holds a zero character", "rename the image")
    return image._replace(keypoints=keypoints)


def _checked_rig(row: int, rig: Rig) -> Rig:
    sensors = []
    for kind, id, pose in (Sensor(*sensor) for sensor in rig.sensors):
        if kind not in SENSOR_TYPES or not 0 <= id < _ID_LIMIT:
            cause = f"there can be no sensor {kind[:40]!r} {id}"
            raise RecordError("rigs", row, cause, "give CAMERA or IMU, and its id")
        if pose is not None:
            pose = _arrays.shaped(f"a pose of rigs[{row}]", np.asarray(pose, float), (7,))
            _check_poses("rigs", pose[None], row)
        sensors.append(Sensor(kind, id, pose))
    return Rig(rig.id, tuple(sensors))
