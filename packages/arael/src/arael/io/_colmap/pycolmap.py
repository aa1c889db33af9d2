"""To and from the objects of pycolmap, which is never imported unless the caller has done so."""

import sys
from typing import Any

from arael_lm.arrays import Doubles

from .data import Reconstruction
from .folder import read_colmap


def is_pycolmap(value: object) -> bool:
    return "pycolmap" in sys.modules and isinstance(value, sys.modules["pycolmap"].Reconstruction)


def from_pycolmap(reconstruction: Any) -> Reconstruction:
    """The registered images of a `pycolmap.Reconstruction`, with its cameras, rigs and points."""
    import tempfile

    # Its writer is far quicker than a visit to every keypoint from Python.
    with tempfile.TemporaryDirectory() as folder:
        reconstruction.write_binary(folder)
        return read_colmap(folder, max_bytes=sys.maxsize)


def update_pycolmap(reconstruction: Any, model: Reconstruction) -> None:
    """Give a `pycolmap.Reconstruction` the values of a `model` that was made from it."""
    pycolmap = sys.modules["pycolmap"]

    def rigid(pose: Doubles) -> Any:
        return pycolmap.Rigid3d(pycolmap.Rotation3d(pose[3:]), pose[:3])

    for camera in model.cameras:
        reconstruction.camera(camera.id).params = camera.params
    for rig in model.rigs:
        for kind, id, pose in rig.sensors:
            if pose is not None:
                sensor = pycolmap.sensor_t(getattr(pycolmap.SensorType, kind), id)
                reconstruction.rig(rig.id).set_sensor_from_rig(sensor, rigid(pose))
    for frame, pose in zip(model.frames, model.poses, strict=True):
        reconstruction.frame(frame.id).rig_from_world = rigid(pose)
    columns = model.point_ids.tolist(), model.points, model.errors.tolist()
    for id, position, error in zip(*columns, strict=True):
        point = reconstruction.point3D(id)
        point.xyz, point.error = position, error
