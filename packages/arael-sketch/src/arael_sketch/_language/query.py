"""The commands that only report."""

from __future__ import annotations

import math
from functools import partial

from arael_sketch._constraints.dimensions import DIMENSIONS
from arael_sketch._constraints.geometric import CONSTRAINTS, DERIVED_CONSTRAINTS
from arael_sketch._document import plane
from arael_sketch._document.curves import angles, distance_to
from arael_sketch._document.records import DATUMS, POINTS, Entity, in_order, owner_of
from arael_sketch._errors import SketchError
from arael_sketch._language.call import Call, show
from arael_sketch._language.reference import help_text
from arael_sketch._language.table import command

query = partial(command, "Inspect", effect="read")
_KINDS = "entities, points, lines, arcs, circles, constraints, dims, params, selection"


def _summary(call: Call, name: str) -> str:
    doc = call.doc
    if name in DATUMS and name not in doc.parameters:
        return f"{name}: fixed {DATUMS[name].kind}"
    if entity := doc.entities.get(name):
        return _entity(call, entity)
    if not doc.has(name):
        return f"{name}: {show(doc.position(name))}"
    if name in doc.relations and not doc.has_dimension(name):
        return f"{name}: {doc.relations[name]}"
    text = f"{name}: {doc.relations[name]}" if name in doc.relations else name
    value, quantity = show(call.sketch.value(name)), doc.quantity(name)
    if quantity is None:
        return f"{text} = {value} (derived)"
    steps = dict.fromkeys([text, quantity.text, value])
    return " = ".join(steps) + " (broken)" * quantity.broken


def _entity(call: Call, entity: Entity) -> str:
    points = call.doc.positions(entity.name)
    facts = [f"{part} {show(p)}" for part, p in zip(POINTS[entity.kind], points, strict=True)]
    if entity.kind == "line":
        heading = math.degrees(plane.heading(*points))
        facts += [f"length {show(math.dist(*points))}", f"angle {show(heading)}"]
    if entity.is_round:
        facts.append(f"radius {show(call.doc.x[entity.radius])}")
    if entity.kind == "arc":
        turn = math.degrees(angles(call.doc, entity)[1])
        facts.append(f"sweep {show(abs(turn))}" + " clockwise" * (turn < 0))
    facts += [entity.style] * (entity.style != "solid") + ["construction"] * entity.construction
    return f"{entity.name}: {entity.kind}, {', '.join(facts)}"


@query("print EXPR", "Show the value of an expression.", "dist(P0, L0) * 2")
def _print(call: Call) -> str:
    value = call.value(last=True)
    return _entity(call, value) if isinstance(value, Entity) else show(value)


@query("info NAME", "Describe something, with what is attached to it and what uses it.", "L0")
def _info(call: Call) -> str:
    doc, word = call.doc, call.word()
    if (name := call.resolve(word)) is None:
        return f"{word} = {show(call.sketch.evaluate(word))}"
    lines = [_summary(call, name)]
    if doc.find(owner_of(name)):
        attached = doc.attached[name] if doc.has(name) else [r.name for r in doc.relations_on(name)]
        lines += [f"  {_summary(call, other)}" for other in in_order(attached)]
        movable = call.sketch.freedom().movable.get(owner_of(name), [])
        loose = ", ".join(part for part in movable if part.startswith(f"{name}."))
        lines.append(f"  can move in {loose}" if loose else "  fully constrained")
    if doc.users[name]:
        lines.append(f"  used by {', '.join(in_order(doc.users[name]))}")
    return "\n".join(lines)


@query(
    "list [KIND]",
    f"List everything, or one of: {_KINDS}, or a kind of constraint.",
    "dims",
)
def _list(call: Call) -> str:
    doc, kind = call.doc, call.word("a kind") if call.more else "all"
    entities, relations = in_order(doc.entities), in_order(doc.relations)
    lists = {
        "all": [*entities, *relations, *sorted(doc.parameters)],
        "entities": entities,
        "arcs": [name for name in entities if name[0] == "A"],
        "constraints": [name for name in relations if name[0] == "C"],
        "dims": [name for name in relations if name[0] == "d"],
        "params": sorted(doc.parameters),
        "selection": call.context.selection,
    }
    lists |= {"dimensions": lists["dims"], "parameters": lists["params"]}
    if kind in ("points", "lines", "circles"):
        lists[kind] = [name for name in entities if doc.entities[name].kind == kind[:-1]]
    elif kind in CONSTRAINTS | DERIVED_CONSTRAINTS | DIMENSIONS:
        lists[kind] = [name for name in relations if doc.relations[name].kind == kind]
    elif kind not in lists:
        raise SketchError(f"cannot list {kind!r}; choose from {_KINDS}")
    return "\n".join(_summary(call, name) for name in lists[kind]) or "Nothing"


@query("measure E [E]", "Measure an entity, or the distance and angle between two.", "L0 L1")
def _measure(call: Call) -> str:
    doc, names = call.doc, [call.operand()]
    names += [call.operand()] if call.more else []
    names.sort(key=lambda name: "PAL".index(doc.signature([name])))
    if len(names) == 1:
        return _summary(call, names[0])
    one, other = (doc.positions(n) if doc.find(n) else [doc.position(n)] for n in names)
    radii = [float(doc.x[doc.entities[n].radius]) for n in names if doc.signature([n]) == "A"]
    to_line = len(other) == 2
    apart = abs(plane.offset(one[0], *other)) if to_line else math.dist(one[0], other[0])
    if len(one) == 2:
        turn = abs(math.degrees(plane.turn(*one, *other)))
        parallel = min(turn, 180 - turn) < 1e-7
        return f"angle {show(turn)}" + f", parallel, distance {show(apart)}" * parallel
    if radii:
        nested = 0 if to_line else 2 * max(radii) - sum(radii) - apart
        gap = max(apart - sum(radii), nested, 0)
        return f"distance {show(gap)}, centre distance {show(apart)}"
    dx, dy = plane.minus(other[0], one[0])
    return f"distance {show(apart)}" + f", dx {show(dx)}, dy {show(dy)}" * (not to_line)


@query(
    "find XY [R]",
    "List the entities within R of a place, nearest first. R is 1 by default.",
    "0,0 2",
)
def _find(call: Call) -> str:
    doc, place = call.doc, call.place()
    radius = call.number() if call.more else 1.0
    gaps = {name: distance_to(doc, doc.entities[name], place) for name in in_order(doc.entities)}
    near = sorted((name for name in gaps if gaps[name] <= radius), key=gaps.__getitem__)
    return "\n".join(f"{name} at distance {show(gaps[name])}" for name in near) or "Nothing"


@query("dof [analyze]", "Count the degrees of freedom; `analyze` says what can move.", "analyze")
def _dof(call: Call) -> str:
    dof, movable = call.sketch.freedom()
    lines = [f"DOF: {dof}"]
    if call.accept("analyze"):
        lines += [f"{name} can move in {', '.join(parts)}" for name, parts in movable.items()]
    return "\n".join(lines)


@query("cost", "Show the sum of the squared residuals.", "")
def _cost(call: Call) -> str:
    return f"Cost: {call.sketch.cost:.3g}"


@query("help [COMMAND]", "Describe one command, or list them all.", "tangent")
def _help(call: Call) -> str:
    return help_text(call.word("a command") if call.more else "", files=call.files)
