"""The commands for constraints, dimensions and parameters."""

from __future__ import annotations

from arael_sketch._constraints.dimensions import DIMENSIONS
from arael_sketch._editing.definitions import require_parameter
from arael_sketch._language.call import Call, show
from arael_sketch._language.table import command

_CONSTRAINTS = [
    ("horizontal L ... | P P", "Make lines horizontal, or put two points level.", "L0"),
    ("vertical L ... | P P", "Make lines vertical, or put one point above another.", "L1"),
    ("parallel L L", "Make lines parallel.", "L0 L2"),
    ("perpendicular L L", "Make lines perpendicular.", "L0 L1"),
    ("collinear L L", "Put two lines on one straight line.", "L0 L2"),
    ("equal L L | A A", "Make lengths or radii equal.", "L0 L1"),
    ("tangent L A | A A", "Make curves touch; at a shared point, join them smoothly.", "L0 A0"),
    ("coincident P P", "Join two points.", "P0 L0.p2"),
    ("concentric A A", "Give two arcs or circles one centre.", "A0 A1"),
    ("midpoint P L | P A", "Put a point at the middle of a line or an arc.", "P0 L0"),
    ("point_on P L | P A", "Put a point on a line or a circle, both taken whole.", "P0 A0"),
    ("symmetry X L X", "Mirror two points, lines or arcs about the line between them.", "L0 L1 L2"),
]
_DIMENSIONS = [
    ("length L V", "The length of a line.", "L0 width + 1"),
    ("radius A V", "The radius of an arc or a circle.", "A0 2"),
    ("diameter A V", "The diameter of an arc or a circle.", "A0 3"),
    ("sweep A V", "The angle that an arc covers.", "A1 90"),
    (
        "angle L L V [at XY]",
        "The angle between two lines, on the side where it is, or of the wedge that holds XY.",
        "L0 L1 60",
    ),
    ("xangle L V", "The direction of a line from p1 to p2, against the x axis.", "L0 30"),
    (
        "distance P P V | P L V | L L V | L A V",
        "A distance, on the side where it is. It makes two lines parallel, "
        "and ends at a circle's edge.",
        "P0 L0 2.5",
    ),
    ("hdistance P P V", "The distance along x, on the side where it is.", "L0.p1 P0 3"),
    ("vdistance P P V", "The distance along y, on the side where it is.", "L0.p1 P0 derived"),
]


def _constrain(call: Call) -> str:
    kind, operands = call.command.name, call.many(call.operand)
    each = kind in ("horizontal", "vertical") and set(call.doc.signature(operands)) == {"L"}
    for chosen in [[operand] for operand in operands] if each else [operands]:
        call.created.append(call.sketch.constrain(kind, *chosen, force=call.flag("force")))
    return "Added " + ", ".join(f"{name} {call.doc.relations[name]}" for name in call.created)


for _entry in _CONSTRAINTS:
    command("Constrain", *_entry, flags="force")(_constrain)


@command("Constrain", "lock P [XY]", "Hold a point where it is, or at XY.", "P0 1,2", flags="force")
def _lock(call: Call) -> str:
    point = call.operand()
    name = call.sketch.lock(point, call.place() if call.more else None, force=call.flag("force"))
    call.created = [name]
    return f"{name} locks {point} at {show(call.doc.position(point))}"


@command("Constrain", "unlock P", "Delete the lock on a point.", "L0.p1")
def _unlock(call: Call) -> str:
    return "Deleted " + ", ".join(call.sketch.unlock(call.operand()))


def _target(call: Call) -> str | None:
    text = call.expression(until="at")
    return None if text == "derived" else text


def _report(call: Call, name: str) -> str:
    call.created = [name]
    return f"{name} {call.doc.relations[name]} = {show(call.sketch.value(name))}"


def _dimension(call: Call) -> str:
    kind = call.command.name
    operands = [call.operand() for _ in next(iter(DIMENSIONS[kind]))]
    value, at = _target(call), call.place() if call.accept("at") else None
    name = call.sketch.dimension(kind, *operands, value=value, force=call.flag("force"), at=at)
    return _report(call, name)


for _entry in _DIMENSIONS:
    command("Dimension", *_entry, flags="force")(_dimension)


@command("Dimension", "set_derived d", "Let a dimension measure only.", "d0")
def _set_derived(call: Call) -> str:
    call.sketch.set_dimension(name := call.operand(), None)
    return _report(call, name)


@command(
    "Dimension",
    "set_driven d [V]",
    "Let a dimension drive the geometry, by default to its present value.",
    "d0 5",
    flags="force",
)
def _set_driven(call: Call) -> str:
    name = call.operand()
    if call.doc.dimension(name).quantity is None or call.more:
        value = _target(call) if call.more else call.sketch.value(name)
        call.sketch.set_dimension(name, value, force=call.flag("force"))
    return _report(call, name)


@command(
    "Dimension",
    "dim_pos d offset|along V | d at XY",
    "Move an annotation away from the geometry, along it by a share of its length, or to a place.",
    "d0 offset 1.5",
)
def _dim_pos(call: Call) -> str:
    name, way = call.operand(), call.word("offset, along or at")
    if way == "at":
        call.sketch.place_dimension(name, at=call.place())
    elif way in ("offset", "along"):
        call.sketch.place_dimension(name, at=None, **{way: call.number()})
    else:
        raise call.error(f"expected offset, along or at, got {way!r}")
    return f"Moved {name}"


@command("Parameters", "param NAME EXPR", "Define or change a parameter.", "height width / 2")
def _param(call: Call) -> str:
    name = call.word()
    call.accept("=")
    call.sketch.set_parameter(name, call.expression())
    return f"{name} = {show(call.sketch.value(name))}"


@command(
    "Parameters", "del_param NAME", "Delete a parameter; its users keep their values.", "width"
)
def _del_param(call: Call) -> str:
    require_parameter(call.doc, name := call.word())
    return "Deleted " + ", ".join(call.sketch.delete(name))


@command("Parameters", "rename_param OLD NEW", "Rename a parameter everywhere.", "width w")
def _rename_param(call: Call) -> str:
    old, new = call.word(), call.word()
    call.sketch.rename_parameter(old, new)
    return f"Renamed {old} to {new}"
