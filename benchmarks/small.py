"""A camera's pose from 50 points, beside OpenCV's `solvePnPRefineLM`.

    python -m benchmarks.small [--frames 300]

Each frame has new points and a rough start. The times are medians, and include putting the data
into the model and reading the pose. `python -m benchmarks.fits small` has the repeated small fit.
"""

import argparse
from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

import arael as ar
from arael_lm.arrays import Doubles

REUSED, NEW = "reused model", "new model"
POINTS = 50
FOCAL_LENGTH = 500.0


class Frame(NamedTuple):
    points: Doubles
    pixels: Doubles
    rotation_vector: Doubles  # of the start
    translation: Doubles
    start: ar.SE3


@ar.model
class Sighting(ar.Item):
    point: ar.Vec3
    pixel: ar.Vec2

    @ar.constraint
    def reprojection(self, root: Any) -> Any:
        seen = root.pose * self.point
        return ar.Vec2(seen.x, seen.y) * (FOCAL_LENGTH / seen.z) - self.pixel


@ar.model
class Camera(ar.Root):
    pose: ar.Param[ar.SE3]
    sightings: ar.Table[Sighting] = ar.field()


def make_frame(random: np.random.Generator) -> Frame:
    points = random.uniform([-2, -2, 4], [2, 2, 8], (POINTS, 3))
    pixels = random.normal(FOCAL_LENGTH * points[:, :2] / points[:, 2:], 0.5)
    turn, shift = random.normal(0, 0.05, 3), random.normal(0, 0.1, 3)
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = ar.Mat3.exp(turn), shift
    return Frame(points, pixels, turn, shift, ar.SE3.from_matrix(matrix))


def new_model(frame: Frame) -> Camera:
    model = Camera(pose=frame.start)
    model.sightings.extend(point=frame.points, pixel=frame.pixels)
    return model


def race(count: int) -> dict[str, tuple[list[float], Doubles]]:
    """For each way, the seconds of each frame and the translations found."""
    import cv2

    random = np.random.default_rng(0)
    frames = [make_frame(random) for _ in range(count)]
    reused, intrinsics = new_model(frames[0]), np.diag([FOCAL_LENGTH, FOCAL_LENGTH, 1])
    cv2.setNumThreads(1)

    def by_opencv(frame: Frame) -> Any:
        start = frame.rotation_vector.reshape(3, 1).copy(), frame.translation.reshape(3, 1).copy()
        return cv2.solvePnPRefineLM(frame.points, frame.pixels, intrinsics, np.zeros(4), *start)[1]

    def in_reused_model(frame: Frame) -> Any:
        reused.pose = frame.start
        reused.sightings["point"], reused.sightings["pixel"] = frame.points, frame.pixels
        reused.solve()
        return reused.pose.translation

    def in_new_model(frame: Frame) -> Any:
        model = new_model(frame)
        model.solve()
        return model.pose.translation

    ways: dict[str, Callable[[Frame], Any]] = {
        "OpenCV": by_opencv,
        REUSED: in_reused_model,
        NEW: in_new_model,
    }
    seconds, found = np.empty((len(ways), len(frames))), np.empty((len(ways), len(frames), 3))
    for k, way in enumerate(ways.values()):
        for number, frame in enumerate(frames):
            started = perf_counter()
            translation = way(frame)
            seconds[k, number], found[k, number] = perf_counter() - started, np.ravel(translation)
    return {way: (seconds[k].tolist(), found[k]) for k, way in enumerate(ways)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=300)
    runs = race(parser.parse_args().frames)
    theirs, expected = np.median(runs["OpenCV"][0]), runs["OpenCV"][1]
    for name, (seconds, translations) in runs.items():
        median = np.median(seconds)
        print(
            f"{name:13} {1e6 * median:6.0f} us, {median / theirs:5.2f} times OpenCV's; "
            f"translations differ from it by up to {np.abs(translations - expected).max():.0e}"
        )


if __name__ == "__main__":
    main()
