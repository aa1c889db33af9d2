"""The commands that edit and select."""

from __future__ import annotations

import math
import re
from functools import partial

from arael_sketch._document import plane
from arael_sketch._document.records import Binding, in_order
from arael_sketch._editing.definitions import require_free_name
from arael_sketch._language.call import Call, show
from arael_sketch._language.table import command
from arael_sketch._output.state import center_of

edit = partial(command, "Edit")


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


@edit("trim E XY", "Remove the piece of a curve nearest to XY, up to its crossings.", "L0 1,0")
def _trim(call: Call) -> str:
    name, before = call.operand(), list(call.doc.relations)
    call.created = call.sketch.trim(name, call.place())
    outcome = f"Trimmed {name}" if call.created else f"Deleted {name}"
    if len(call.created) > 1:
        outcome += f" to {' and '.join(call.created)}"
    return outcome + _losses(call, before)


@edit("extend E XY", "Lengthen the end nearest to XY, up to the next curve.", "L1 1,1")
def _extend(call: Call) -> str:
    name, before = call.operand(), list(call.doc.relations)
    return f"Extended {name} to {call.sketch.extend(name, call.place())}" + _losses(call, before)


def _losses(call: Call, before: list[str]) -> str:
    gone = in_order(name for name in before if name not in call.doc.relations)
    return f", which deleted {', '.join(gone)}" if gone else ""


@edit("units mm|cm|m|in", "Say what one unit is, for exports and for numbers such as `4mm`.", "in")
def _units(call: Call) -> str:
    call.sketch.set_unit(call.word("a unit"))
    return f"The unit is {call.doc.unit}"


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
    elif type(value) is tuple and (alias := re.fullmatch(r"[( ]*([\w.]+)[) ]*", text)):
        target = call.resolve(alias[1])
    call.doc.put("names", name, Binding(target, value))
    return f"{name} = {target if value is None else show(value)}"


def _existing(call: Call) -> str:
    name = call.operand()
    if not (call.doc.has(name) or call.doc.find(name)):
        call.doc.slot(name)
    return name


def _selected(call: Call, names: list[str]) -> str:
    call.end()
    call.context.selected = list(dict.fromkeys(names))
    return "Selected " + (", ".join(call.context.selection) or "nothing")


@edit("select NAME ... | all", "Add to the selection.", "L0 L1.p2", "session")
def _select(call: Call) -> str:
    names = (
        in_order(call.doc.entities) if call.accept("all") else call.many(lambda: _existing(call))
    )
    return _selected(call, call.context.selection + names)


@edit("deselect [NAME ...]", "Empty the selection, or take things out of it.", "", "session")
def _deselect(call: Call) -> str:
    selection = call.context.selection
    dropped = set(call.many(lambda: _existing(call)) if call.more else selection)
    return _selected(call, [name for name in selection if name not in dropped])


@edit("cursor [XY]", "Show or set the place that `@` counts from.", "1,2")
def _cursor(call: Call) -> str:
    if call.more:
        call.doc.set_cursor(call.place())
    cursor = call.doc.cursor
    return f"The cursor is at {show(cursor)}" if cursor else "There is no cursor yet"


def _count(call: Call) -> int:
    count = call.count() if call.more else 1
    call.end()
    return count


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
