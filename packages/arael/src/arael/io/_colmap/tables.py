"""The content of a model's files, which is the same in text and in binary, and how it is joined."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arael.io._arrays import Ids, first
from arael_lm.arrays import Doubles, Indices

from .data import Camera, Frame, Image, Reconstruction, RecordError, Rig, keypoint_starts

NO_POINT = -1  # the id of the point of an unmatched keypoint; ids are compared as int64


class Images(NamedTuple):
    images: Sequence[Image]
    poses: Doubles
    point_ids: Sequence[Indices]  # of each image's keypoints


class Points(NamedTuple):
    ids: Ids
    positions: Doubles
    colours: NDArray[np.uint8] | Doubles
    errors: Doubles
    track_lengths: Indices
    tracks: Indices  # (m, 2) image id and keypoint, point after point


class Frames(NamedTuple):
    frames: Sequence[Frame]
    poses: Doubles


class Tables(NamedTuple):
    cameras: Sequence[Camera]
    images: Images
    points: Points
    rigs: Sequence[Rig] = ()
    frames: Frames = Frames((), np.empty((0, 7)))


def from_file_order(poses: ArrayLike) -> Doubles:
    """`x y z qx qy qz qw` from COLMAP's `qw qx qy qz x y z`."""
    return np.asarray(poses, dtype=np.float64).reshape(-1, 7)[:, [4, 5, 6, 1, 2, 3, 0]]


def to_file_order(pose: Doubles) -> list[float]:
    numbers: list[float] = pose[[6, 3, 4, 5, 0, 1, 2]].tolist()
    return numbers


def joined(tables: Tables, binary: bool, warnings: Sequence[str]) -> Reconstruction:
    """Raises `RecordError`."""
    images, points = tables.images, tables.points
    point_rows = np.repeat(np.arange(len(points.ids)), points.track_lengths)
    image_ids = np.array([image.id for image in images.images], dtype=np.uint64).view(np.int64)
    order = np.argsort(image_ids)
    places = np.searchsorted(image_ids[order], points.tracks[:, 0])
    if (unknown := np.append(image_ids[order], -1)[places] != points.tracks[:, 0]).any():
        at = first(unknown)
        cause = f"the track has image {points.tracks[at, 0]}, which is not defined"
        raise RecordError("points", point_rows[at], cause, "add the image, or shorten the track")
    model = Reconstruction(
        cameras=tables.cameras,
        images=images.images,
        poses=tables.frames.poses if tables.frames.frames else images.poses,
        points=points.positions,
        point_ids=points.ids,
        colours=np.asarray(points.colours),
        errors=points.errors,
        image_rows=order[places],
        keypoint_rows=points.tracks[:, 1],
        point_rows=point_rows,
        rigs=tables.rigs,
        frames=tables.frames.frames,
        binary=binary,
        warnings=tuple(warnings),
    )
    for row, (stated, tracked) in enumerate(zip(images.point_ids, _point_ids(model), strict=True)):
        if (differs := (stated != NO_POINT) & (stated != tracked)).any():
            at = first(differs)
            raise RecordError(
                "images",
                row,
                f"keypoint {at} of image {image_ids[row]} has point {stated[at]}, "
                "which is not defined or does not have it in its track",
                "check whether the points were cut off, or give the keypoint the point -1",
            )
    return model


def split(model: Reconstruction) -> Tables:
    """The inverse of `joined`."""
    order = np.argsort(model.point_rows, kind="stable")
    image_ids = np.array([image.id for image in model.images], dtype=np.int64)
    tracks = np.column_stack([image_ids[model.image_rows], model.keypoint_rows])[order]
    lengths = np.bincount(model.point_rows, minlength=len(model.points))
    return Tables(
        model.cameras,
        Images(model.images, model.image_poses(), _point_ids(model)),
        Points(model.point_ids, model.points, model.colours, model.errors, lengths, tracks),
        model.rigs,
        Frames(model.frames, model.poses[: len(model.frames)]),
    )


def _point_ids(model: Reconstruction) -> list[Indices]:
    starts = keypoint_starts(model)
    ids = np.full(starts[-1], NO_POINT)
    observed = starts[model.image_rows] + model.keypoint_rows
    ids[observed] = model.point_ids.view(np.int64)[model.point_rows]
    return np.split(ids, starts[1:])[:-1]
