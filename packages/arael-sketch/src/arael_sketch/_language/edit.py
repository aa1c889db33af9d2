"""The commands that edit, select, look and use files."""

from __future__ import annotations

import math
from functools import partial

from arael_sketch import _plane as plane
from arael_sketch._errors import SketchError
from arael_sketch._language.call import Call, show
from arael_sketch._language.evaluate import Binding
from arael_sketch._language.syntax import parse
from arael_sketch._language.table import command
from arael_sketch._live import require_free_name
from arael_sketch._output.state import bounds, center_of
from arael_sketch._records import Entity, in_order

edit = partial(command, "Edit")
view = partial(command, "View and files")


@edit(
    "drag P XY | E @dx,dy | A.radius R",
    "Pull a point or an entity as far as the constraints allow. `@` counts from where it is.",
    "L0.p2 @0,1",
)
def _drag(call: Call) -> str:
    handle = call.operand()
    if handle.endswith(".radius"):
        call.sketch.drag_radius(handle.removesuffix(".radius"), call.number())
        return f"{handle} is {show(call.sketch.evaluate(handle))}"
    start = center_of(call.doc, handle)
    goal = plane.shifted(start, call.vector()) if call.accept("@") else call.vector()
    call.sketch.drag(handle, goal)
    end = center_of(call.doc, handle)
    short = math.dist(end, goal) > 1e-6 * math.dist(start, goal)
    return f"{handle} is at {show(end)}" + ", as near as the constraints allow" * short


@edit("delete NAME ...", "Delete things, and the constraints and dimensions on them.", "L0")
def _delete(call: Call) -> str:
    return "Deleted " + ", ".join(call.sketch.delete(*call.many(call.operand)))


@edit("style E solid|dashed|dashdot", "Set how an entity is drawn.", "L0 dashed")
def _style(call: Call) -> str:
    name, style = call.operand(), call.word("a style")
    call.sketch.set_style(name, style)
    return f"{name} is {style}"


@edit("constr E [on|off]", "Switch an entity to construction geometry, or back.", "L0")
def _constr(call: Call) -> str:
    entity = call.doc.entity(call.operand())
    on = call.accept("on") or not (call.accept("off") or entity.construction)
    call.sketch.set_style(entity.name, construction=on)
    return f"{entity.name} is {'construction' if on else 'ordinary'} geometry"


@edit("let NAME = EXPR", "Name the present value of an expression, or an entity.", "p = L0.p2")
def _let(call: Call) -> str:
    require_free_name(name := call.word(), call.doc.parameters)
    if not call.accept("="):
        raise call.error("expected '='")
    text = call.expression()
    value, target = call.sketch.evaluate(text), None
    if isinstance(value, str):
        value, target = None, value
    elif type(value) is tuple and (tree := parse(text))[0] == "name":
        target = call.resolve(tree[1])
    call.doc.put("names", name, Binding(target, value))
    return f"{name} = {target if value is None else show(value)}"


def _existing(call: Call) -> str:
    name = call.operand()
    if not call.doc.has(name):
        call.doc.slot(name)
    return name


def _selected(call: Call, names: list[str]) -> str:
    call.end()
    call.session._selection = list(dict.fromkeys(names))
    return "Selected " + (", ".join(call.session.selection) or "nothing")


@edit("select NAME ... | all", "Add to the selection.", "L0 L1.p2", "session")
def _select(call: Call) -> str:
    names = (
        in_order(call.doc.entities) if call.accept("all") else call.many(lambda: _existing(call))
    )
    return _selected(call, call.session.selection + names)


@edit("deselect [NAME ...]", "Empty the selection, or take things out of it.", "", "session")
def _deselect(call: Call) -> str:
    selection = call.session.selection
    dropped = set(call.many(lambda: _existing(call)) if call.more else selection)
    return _selected(call, [name for name in selection if name not in dropped])


@edit("cursor [XY]", "Show or set the place that `@` counts from.", "1,2")
def _cursor(call: Call) -> str:
    if call.more:
        call.set_cursor(call.place())
    return f"The cursor is at {show(call.cursor)}" if call.cursor else "There is no cursor yet"


def _count(call: Call) -> int:
    count = call.number() if call.more else 1.0
    call.end()
    if not count.is_integer():
        raise call.error(f"expected a whole number, got {show(count)}")
    return int(count)


@edit("undo [N]", "Revert the last N edits.", "2", "session")
def _undo(call: Call) -> str:
    return "\n".join(f"Undid {label}" for label in call.sketch.undo(_count(call)))


@edit("redo [N]", "Repeat N edits that were undone.", "", "session")
def _redo(call: Call) -> str:
    return "\n".join(f"Redid {label}" for label in call.sketch.redo(_count(call)))


@edit("history", "List the edits.", "", "read")
def _history(call: Call) -> str:
    done, undone = call.sketch.history()
    labels = done + [f"{label} (undone)" for label in undone]
    return "\n".join(f"{k}: {label}" for k, label in enumerate(labels, 1)) or "No edits yet"


@edit("clear", "Start an empty sketch, whose names count from 0 again.", "")
def _clear(call: Call) -> str:
    call.sketch.clear()
    return "Cleared"


@view("center [E | XY]", "Centre the view on something, or fit it to the sketch.", "L0", "session")
def _center(call: Call) -> str:
    target = call.value() if call.more else None
    call.end()
    if isinstance(target, float):
        raise call.error(f"expected an entity or a place, got {show(target)}")
    names = [target.name] if isinstance(target, Entity) else list(call.doc.entities)
    box = bounds(call.doc, names) or [0.0] * 4
    center = target if type(target) is tuple else plane.middle((box[0], box[1]), (box[2], box[3]))
    zoom = None if target is None else call.session._view["zoom"]
    call.session._view = {"center": list(center), "zoom": zoom}
    return f"Centred on {show(center)}"


@view("zoom V", "Set the scale of the view, in pixels per unit.", "80", "session")
def _zoom(call: Call) -> str:
    zoom = call.number()
    call.end()
    if zoom <= 0:
        raise SketchError(f"the zoom must be positive, got {show(zoom)}")
    call.session._view = call.session._view | {"zoom": zoom}
    return f"The zoom is {show(zoom)}"


@view("save PATH", "Write the sketch as JSON.", "part.json", "file")
def _save(call: Call) -> str:
    call.sketch.save(call.path())
    return f"Saved {call.path()}"


@view("load PATH", "Replace the sketch by a saved one.", "part.json", "file")
def _load(call: Call) -> str:
    with call.sketch.group(f"load {call.path()}"):
        call.sketch.load(call.path())
    return f"Loaded {call.path()}"


@view("export PATH", "Write a .svg, .dxf or .png file.", "part.svg", "file")
def _export(call: Call) -> str:
    call.sketch.export(call.path())
    return f"Exported {call.path()}"
