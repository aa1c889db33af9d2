"""The command table as text."""

from __future__ import annotations

from arael_sketch._language.table import GROUPS, TABLE, Command, lookup

_RULES = (
    "X points right and Y up. Angles are in degrees, counter-clockwise; `sin` and its kin take "
    "radians. Write one command per line or separate them by `;`. `#` starts a comment.",
    "Names count from 0: points `P0`, lines `L0`, arcs and circles `A0`, constraints `C0`, "
    "dimensions `d0`. In a usage, `E` is any entity, and `P` any point: `P0`, `L0.p1`, `L0.p2`, "
    "`A0.center`, `A0.start`, `A0.end`.",
    "`origin`, `xaxis` and `yaxis` are fixed entities, for use in constraints and dimensions.",
    "A number may carry a unit, as in `4mm` or `0.25in`. The sketch's own is mm until `units` "
    "says otherwise.",
    "`XY` is `x,y`, or `@dx,dy` from the cursor (the last point drawn), or an expression such as "
    "`L0.p2 + normal(L0) * 3`. Between arguments `1 -2` is two numbers and `1 - 2` is one.",
    "`V` is a number, a live expression such as `d0 * 2 + width`, or `derived` to measure only. "
    "Repeating a dimension on the same entities changes its value, and `at XY` after it "
    "places the label.",
    "Properties: `L0.length`, `L0.angle`, `A0.radius`, `A0.diameter`, `A0.sweep`, and `.x` and "
    "`.y` of a point.",
    "Functions: `midpoint(L)`, `intersect(L,L)`, `project(P,L)`, `along(L,t)`, `arc_point(A,deg)`, "
    "`rotate(P,P,deg)`, `mirror(P,L)`, `tangent(L)`, `normal(L)`, `dist(P,P)`, `dist(P,L)`, "
    "`angle(L,L)`, and `sqrt`, `sin`, `min`, `where` and the others of arael-sym.",
    "`base = add_line 0,0 5,0` and `a, b, c, d = add_rect 0,0 4,2` capture names. `_` is the last "
    "entity.",
    "A new end point within 0.001 of an existing one is joined to it, unless the command ends in "
    "`noconnect`.",
    "A constraint that is redundant or in conflict is refused with the names of those that block "
    "it, and nothing changes. `force` at the end accepts a redundant one.",
    "Degrees of freedom: point 2, line 4, circle 3, arc 5.",
)


def _members(group: str, files: bool = True) -> list[Command]:
    return [c for c in TABLE.values() if c.group == group and (files or c.effect != "file")]


def help_text(topic: str = "", *, files: bool = True) -> str:
    """Help on one command, or a short reference; without `files`, less the file commands."""
    if topic:
        entry = lookup(topic)
        return f"{entry.usage}\n{entry.summary}\nExample: {entry.example}"
    groups = (f"{g}: " + "; ".join(c.usage for c in _members(g, files)) for g in GROUPS)
    return "\n".join([*_RULES, "", *groups])


def markdown() -> str:
    lines = ["# Sketch commands", ""]
    lines += ["`arael-sketch commands` writes this page. [Sketches](sketch.md) is the manual.", ""]
    lines += [f"- {rule}" for rule in _RULES]
    for group in GROUPS:
        lines += ["", f"## {group}", "", "| Command | Effect | Example |", "|---|---|---|"]
        for entry in _members(group):
            cells = f"`{entry.usage}`", entry.summary, f"`{entry.example}`"
            lines.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
    return "\n".join(lines) + "\n"
