"""The model classes of a COLMAP reconstruction, which depend on its camera models."""

from functools import cache
from typing import Any

import arael as ar
from arael.problems._classes import DynamicRoot, Param, Ref, item_class, root_class
from arael.sensors import CAMERA_MODELS

from .scene import FromWorld, Point

_NAME = "Reconstruction"


@ar.model
class Frame(ar.Item):
    pose: ar.Param[FromWorld]


@ar.model
class Sensor(ar.Item):
    pose: ar.Param[FromWorld]  # from the rig


def table_name(table: str, kind: int, kinds: tuple[int, ...]) -> str:
    """Where camera models are mixed, each has its own cameras and observations."""
    return table if len(kinds) == 1 else f"{table}_{CAMERA_MODELS[kind].colmap_name}".lower()


@cache
def reconstruction_class(kinds: tuple[int, ...], single: bool) -> type[DynamicRoot]:
    """`kinds` are COLMAP's ids of the camera models."""
    tables: dict[str, type] = {"frames": Frame, "sensors": Sensor}
    for kind in kinds:
        tables[table_name("cameras", kind, kinds)] = _classes(kind)[0]
    tables["points"] = Point
    for kind in kinds:
        tables[table_name("observations", kind, kinds)] = _classes(kind)[1]
        tables[table_name("rig_observations", kind, kinds)] = _classes(kind)[2]
    name = "_".join([_NAME + ("32" if single else ""), *map(str, kinds)])
    return root_class(name, __name__, tables, single)


def __getattr__(name: str) -> type[DynamicRoot]:
    """Pickle asks for the classes by name."""
    stem, *kinds = name.split("_")
    if stem not in (_NAME, f"{_NAME}32"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return reconstruction_class(tuple(map(int, kinds)), stem != _NAME)


@cache
def _classes(kind: int) -> tuple[type, type, type]:
    camera = item_class("Camera", {"params": Param[CAMERA_MODELS[kind]]})
    fields = {"frame": Ref[Frame], "camera": Ref[camera], "point": Ref[Point], "pixel": ar.Vec2}
    on_rig = fields | {"sensor": Ref[Sensor]}
    return (
        camera,
        item_class("Observation", fields, observations=_reprojection),
        item_class("RigObservation", on_rig, observations=_reprojection_on_rig),
    )


def _reprojection(self: Any) -> Any:
    return self.camera.params.residual(self.frame.pose * self.point.position, self.pixel)


def _reprojection_on_rig(self: Any) -> Any:
    local = self.sensor.pose * (self.frame.pose * self.point.position)
    return self.camera.params.residual(local, self.pixel)
