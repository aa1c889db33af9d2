"""The commands for the view and for files."""

from __future__ import annotations

from functools import partial

from arael_sketch._document import plane
from arael_sketch._document.records import Entity
from arael_sketch._errors import SketchError
from arael_sketch._language.call import Call, show
from arael_sketch._language.table import command
from arael_sketch._output.state import bounds

view = partial(command, "View and files")


@view("center [E | XY]", "Centre the view on something, or fit it to the sketch.", "L0", "session")
def _center(call: Call) -> str:
    target = call.value() if call.more else None
    call.end()
    if isinstance(target, float):
        raise call.error(f"expected an entity or a place, got {show(target)}")
    names = [target.name] if isinstance(target, Entity) else list(call.doc.entities)
    box = bounds(call.doc, names) or [0.0] * 4
    center = target if type(target) is tuple else plane.middle((box[0], box[1]), (box[2], box[3]))
    zoom = None if target is None else call.context.view["zoom"]
    call.context.view = {"center": list(center), "zoom": zoom}
    return f"Centred on {show(center)}"


@view("zoom V", "Set the scale of the view, in pixels per unit.", "80", "session")
def _zoom(call: Call) -> str:
    zoom = call.number()
    call.end()
    if zoom <= 0:
        raise SketchError(f"the zoom must be positive, got {show(zoom)}")
    call.context.view = call.context.view | {"zoom": zoom}
    return f"The zoom is {show(zoom)}"


@view("save PATH", "Write the sketch as JSON.", "part.json", "file")
def _save(call: Call) -> str:
    call.sketch.save(call.path())
    return f"Saved {call.path()}"


@view("load PATH", "Replace the sketch by a saved one.", "part.json", "file")
def _load(call: Call) -> str:
    call.sketch.load(call.path())
    return f"Loaded {call.path()}"


@view("export PATH", "Write a .svg, .dxf or .png file.", "part.svg", "file")
def _export(call: Call) -> str:
    call.sketch.export(call.path())
    return f"Exported {call.path()}"
