"""The SLAM model's data as plain tables, for Ceres, and its cost written again in NumPy."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.problems.files import Floats


class Scene(NamedTuple):
    """Each row is one of the structs of `peers/ceres/slam.cc`. Matrices are row-major."""

    settings: Floats  # gamma, and one over the sigmas of tilt, position drift and angle drift
    poses: Floats  # position, then roll, pitch and yaw
    landmarks: Floats
    tilts: Floats
    fixes: Floats  # pose, position, whitening matrix
    motions: Floats  # two poses, shift, its whitening matrix, rotation matrix, its whitening matrix
    sightings: Floats  # pose, landmark, ray origin, ray frame, two weights

    @classmethod
    def of(cls, model: Any) -> "Scene":
        poses, pairs, sightings = model.poses, model.pose_pairs, model.landmarks["sightings"]

        def whitening(noise: str) -> Any:
            axes, weights = poses[f"info.{noise}.axes"], poses[f"info.{noise}.isigma"]
            return weights[:, :, None] * axes.transpose(0, 2, 1)

        located = np.flatnonzero(poses["info.gps"])
        before, after = (np.asarray(pairs[end], int) for end in ("prev", "cur"))
        turns = Rotation.from_euler("xyz", np.array(poses["info.delta_angles"])).as_matrix()
        shifts = _table(poses["info.delta_pos"], whitening("delta_pos_noise"))
        rays = [sighting.feature for sighting in sightings]
        weights = model.tilt_isigma, model.drift_pos_isigma, model.drift_angle_isigma
        return cls(
            np.array([[model.gamma, *weights]]),
            _table(poses["pos"], poses["angles"]),
            _table(model.landmarks["pos"]),
            _table(poses["info.tilt"]),
            _table(located, poses["info.gps.pos"][located], whitening("gps.noise")[located]),
            _table(before, after, _table(shifts, turns, whitening("delta_angles_noise"))[after]),
            _table(
                np.asarray(sightings["pose"], int),
                np.asarray(sightings.parents, int),
                [ray.origin for ray in rays],
                [ray.frame for ray in rays],
                np.array([ray.isigma for ray in rays]) * model.bearing_weight,
            ),
        )

    def write(self, path: Path) -> Path:
        """Raw float64: for each table, its number of rows and then its rows."""
        np.concatenate([np.append(len(table), table) for table in self]).tofile(path)
        return path

    def cost(self, values: Floats) -> float:
        """`values` holds the poses, then the landmarks."""
        gamma, tilt_weight, position_drift, angle_drift = self.settings[0]
        poses = values[: self.poses.size].reshape(-1, 6)
        landmarks = values[self.poses.size :].reshape(-1, 3)
        positions, rotations = poses[:, :3], Rotation.from_euler("xyz", poses[:, 3:])

        at, fix, whiten_fix = np.split(self.fixes, [1, 4], axis=1)
        gps = _times(whiten_fix, positions[at[:, 0].astype(int)] - fix)

        ends, shift, whiten_shift, turn, whiten_turn = np.split(self.motions, [2, 5, 14, 23], 1)
        a, b = ends.T.astype(int)
        moved = rotations[a].inv().apply(positions[b] - positions[a])
        twist = (rotations[a] * Rotation.from_matrix(turn.reshape(-1, 3, 3))).inv() * rotations[b]

        ends, origin, frame, weights = np.split(self.sightings, [2, 5, 14], axis=1)
        seer, seen = ends.T.astype(int)
        offset = rotations[seer].inv().apply(landmarks[seen] - positions[seer]) - origin
        ray = np.einsum("kij,ki->kj", frame.reshape(-1, 3, 3), offset)

        residuals = [
            gamma * np.arctan(gps / gamma),
            gamma * np.arctan(np.arctan2(ray[:, 1:], ray[:, :1]) * weights / gamma),
            _times(whiten_shift, moved - shift),
            _times(whiten_turn, twist.as_euler("xyz")),
            (poses[:, 3:5] - self.tilts) * tilt_weight,
            (poses - self.poses) * np.repeat([position_drift, angle_drift], 3),
            (landmarks - self.landmarks) * position_drift,
        ]
        return float(sum(np.sum(block**2) for block in residuals))


def _table(*columns: Any) -> Floats:
    return np.hstack([np.array(column, np.float64).reshape(len(column), -1) for column in columns])


def _times(matrices: Floats, vectors: Floats) -> Any:
    return np.einsum("kij,kj->ki", matrices.reshape(-1, 3, 3), vectors)
