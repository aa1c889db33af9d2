"""The commands for the view and for files."""

from __future__ import annotations

from functools import partial

from arael_sketch._document import plane
from arael_sketch._document.records import Entity
from arael_sketch._errors import SketchError
from arael_sketch._language.call import Call, show
from arael_sketch._language.table import command
from arael_sketch._output.dxf_import import Imported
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
    if call.context.save and not call.files:
        return call.context.save(call.path() if call.text else "")
    call.sketch.save(call.path())
    return f"Saved {call.path()}"


@view("load PATH", "Replace the sketch by a saved one.", "part.json", "file")
def _load(call: Call) -> str:
    call.sketch.load(call.path())
    return f"Loaded {call.path()}"


@view(
    "import PATH",
    "Add a DXF's lines, arcs, circles and polylines, joined and constrained as they were drawn.",
    "part.dxf",
    "file",
)
def _import(call: Call) -> str:
    imported = call.sketch.import_dxf(call.path())
    call.created = imported.entities
    return import_report(imported, call.doc.unit)


def import_report(imported: Imported, unit: str) -> str:
    names, skipped = imported
    lines = [f"Imported {len(names)} {'entity' if len(names) == 1 else 'entities'}, in {unit}"]
    if skipped:
        kinds = ", ".join(f"{count} {kind}" for kind, count in sorted(skipped.items()))
        lines.append(f"Warning: skipped {sum(skipped.values())} that a sketch cannot hold: {kinds}")
    return "\n".join(lines)


@view(
    "export PATH [geometry]",
    "Write a .svg, .dxf or .png file. `geometry` leaves out dimensions and construction geometry.",
    "part.svg",
    "file",
)
def _export(call: Call) -> str:
    *head, last = call.text.rsplit(None, 1) or [""]
    geometry = bool(head) and last == "geometry"
    path = call.path(head[0] if geometry else None)
    call.sketch.export(path, geometry=geometry)
    return f"Exported {path}"
