"""The commands that add geometry."""

from __future__ import annotations

import math
from functools import partial
from itertools import pairwise

from arael_sketch._document import plane
from arael_sketch._document.records import XY, Binding, in_order
from arael_sketch._editing.drawing import circle_through
from arael_sketch._language.call import Call
from arael_sketch._language.table import command

draw = partial(command, "Draw", flags="noconnect")


def _added(call: Call, names: list[str], last: XY | None = None) -> str:
    """Report new entities, and put the cursor on their point at `last`."""
    doc, call.created = call.doc, names
    doc.put("names", "_", Binding(names[-1]))
    if last is not None:
        points = [point for name in reversed(names) for point in doc.entities[name].points]
        nearest = min(points, key=lambda point: math.dist(doc.position(point), last))
        doc.set_cursor(doc.position(nearest), nearest)
    joints = {c for name in names for c in doc.attached[name]}
    details = ", ".join(f"{name} {doc.relations[name]}" for name in in_order(joints))
    return f"Added {', '.join(names)}" + f" with {details}" * bool(details)


def _connects(call: Call) -> bool:
    return not call.flag("noconnect")


@draw("add_point XY", "Add a point.", "1,1")
def _add_point(call: Call) -> str:
    at = call.place()
    return _added(call, [call.sketch.add_point(at)], at)


@draw(
    "add_line XY [XY ...]",
    "Add a line, or a chain of them. With one place it starts from the cursor.",
    "0,5 4,5 @0,2",
)
def _add_line(call: Call) -> str:
    places = call.many(call.place)
    if len(places) == 1:
        places.insert(0, call.origin())
    lines = [call.sketch.add_line(a, b, connect=_connects(call)) for a, b in pairwise(places)]
    return _added(call, lines, places[-1])


@command(
    "Draw",
    "add_rect XY XY",
    "Add the bottom, right, top and left of a rectangle. It can turn, unless `hv` is given.",
    "0,5 4,7 hv",
    flags="hv noconnect",
)
def _add_rect(call: Call) -> str:
    a, b = call.place(), call.place()
    return _added(call, call.sketch.add_rect(a, b, hv=call.flag("hv"), connect=_connects(call)), b)


def _circle(call: Call, center: XY, radius: float) -> str:
    return _added(call, [call.sketch.add_circle(center, radius)], center)


@draw("add_circle XY R", "Add a circle by its centre and radius.", "2,1 0.5")
def _add_circle(call: Call) -> str:
    return _circle(call, call.place(), call.number())


@draw("add_circle2 XY XY", "Add a circle by the ends of a diameter.", "0,0 2,0")
def _add_circle2(call: Call) -> str:
    a, b = call.place(), call.place()
    return _circle(call, plane.middle(a, b), math.dist(a, b) / 2)


@draw("add_circle3 XY XY XY", "Add the circle through three places.", "0,0 2,0 1,1")
def _add_circle3(call: Call) -> str:
    return _circle(call, *circle_through(call.place(), call.place(), call.place()))


@draw("add_arc START END THROUGH", "Add an arc by its ends and a place on it.", "9,0 7,0 8,1")
def _add_arc(call: Call) -> str:
    start, end, through = call.place(), call.place(), call.place()
    return _added(call, [call.sketch.add_arc(start, end, through, connect=_connects(call))], end)


@draw(
    "add_arc_center CENTER START END",
    "Add an arc, counter-clockwise from START, which sets its radius, to the direction of END.",
    "8,0 9,0 8,1",
)
def _add_arc_center(call: Call) -> str:
    center, start, end = call.place(), call.place(), call.place()
    return _added(
        call, [call.sketch.add_arc_center(center, start, end, connect=_connects(call))], end
    )


@draw("add_slot XY XY R", "Add two lines and two tangent arcs about these centres.", "0,6 4,6 1")
def _add_slot(call: Call) -> str:
    a, b = call.place(), call.place()
    return _added(call, call.sketch.add_slot(a, b, call.number()), b)


@command(
    "Draw", "fillet L L V", "Round the corner where two lines meet, with this radius.", "L3 L4 1"
)
@command("Draw", "chamfer L L V", "Cut the corner where two lines meet, V along each.", "L3 L4 1")
def _corner(call: Call) -> str:
    edit = call.sketch.fillet if call.command.name == "fillet" else call.sketch.chamfer
    curve, dimension = edit(call.operand(), call.operand(), call.expression())
    reply = _added(call, [curve])
    call.created = [curve, dimension]
    return reply


@command(
    "Draw",
    "pattern E ... around P N | E ... by @dx,dy N",
    "Add copies to make N in all, which stay equal and evenly spaced.",
    "A0 around P0 6",
)
def _pattern(call: Call) -> str:
    names = [call.operand()]
    while not (is_circular := call.accept("around")) and not call.accept("by"):
        names.append(call.operand())
    if is_circular:
        center = call.operand()
        copies = call.sketch.pattern(*names, around=center, count=call.count())
    else:
        call.accept("@")
        step = call.vector()
        copies = call.sketch.pattern(*names, by=step, count=call.count())
    call.created = copies
    call.doc.put("names", "_", Binding(copies[-1]))
    return f"Added {', '.join(copies)}"


@draw("offset_line L D", "Add an unconstrained copy of a line, D to its left.", "L0 -1")
def _offset_line(call: Call) -> str:
    line = call.sketch.offset_line(call.operand(), call.number(), connect=_connects(call))
    return _added(call, [line], call.doc.positions(line)[1])


@draw("mirror E ... about L", "Add mirror images that stay symmetric.", "A0 P0 about L0")
def _mirror(call: Call) -> str:
    names = [call.operand()]
    while not call.accept("about"):
        names.append(call.operand())
    return _added(call, call.sketch.mirror(*names, about=call.operand(), connect=_connects(call)))
