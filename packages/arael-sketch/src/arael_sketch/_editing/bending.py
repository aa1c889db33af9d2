"""Dragging that can bend an arc through a straight line.

As an arc flattens, its centre runs off to infinity and a drag stalls. It goes on from a shallow bow
between the same ends, on whichever side leads nearer to the pointer.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from arael_sketch._constraints import dimensions, geometric, tangency
from arael_sketch._document import plane
from arael_sketch._document.document import Document
from arael_sketch._document.formulas import VALUE
from arael_sketch._document.records import Entity
from arael_sketch._errors import SketchError
from arael_sketch._expressions.live import propagate
from arael_sketch._solver.continuation import follow
from arael_sketch._solver.drag import drag
from arael_sketch._solver.system import component

_FLAT, _BOWED = 0.02, 0.06  # sweeps, in radians
_MOST_ARCS = 4  # that one drag tries to bend


def drag_bending(doc: Document, variables: list[int], targets: list[float]) -> None:
    """`drag`, and where that falls short at a flat arc, on through it or back out of it."""

    def miss() -> float:
        return math.dist(doc.x[variables], targets)

    drag(doc, variables, targets)
    system = component(doc, variables)
    flat = [doc.entities[name] for name in system.shapes.arcs_under(system.start(), _FLAT)]
    flat = [arc for arc in flat if arc.first not in variables]  # bending would throw the handle
    flat.sort(key=lambda arc: math.dist(targets[:2], plane.middle(*doc.positions(arc.name)[1:])))
    for arc in flat[:_MOST_ARCS]:
        slack = 1e-6 * math.dist(*doc.positions(arc.name)[1:])
        for sense in (-arc.sense, arc.sense):
            before, mark = miss(), len(doc.journal)
            if before <= slack or _sweep(doc, arc.name) >= _FLAT:
                break
            if bowed := _bow(doc, arc.name, sense):
                drag(doc, variables, targets)
            if not bowed or miss() > before - slack:
                doc.roll_back(mark)


def _sweep(doc: Document, arc: str) -> float:
    center, start, end = doc.positions(arc)
    return float(plane.sweep(center, start, end, doc.entities[arc].sense))


def _bow(doc: Document, name: str, sense: float) -> bool:
    """Bend a flat arc to one side; False if its constraints do not let it stay so."""
    arcs, flip = _with_images(doc, name), sense * doc.entities[name].sense
    for arc in arcs:
        start, end = doc.positions(arc.name)[1:]
        radius = math.dist(start, end) / (2 * math.sin(_BOWED / 2))
        rise = flip * arc.sense * radius * math.cos(_BOWED / 2)
        center = plane.shifted(plane.middle(start, end), plane.normal(start, end), rise)
        doc.move(arc.variables[:3], [*center, radius])
        doc.put("entities", arc.name, replace(arc, sense=flip * arc.sense))
    try:
        _restate(doc, [arc.name for arc in arcs])
    except SketchError:  # an expression that reads the arc has no valid value there
        return False
    bowed = arcs[0]
    system = component(doc, bowed.variables).including([VALUE(bowed.radius, doc.x[bowed.radius])])
    with np.errstate(all="ignore"):
        solved, x = follow(system)
    if not solved or system.shapes.collapsed(system.start(), x):
        return False
    system.commit(x)
    return _sweep(doc, name) > 2 * _FLAT


def _with_images(doc: Document, name: str) -> list[Entity]:
    """An arc and those that mirror it, which have to bend together."""
    found = [name]
    for member in found:
        for relation in doc.relations_on(member):
            if relation.kind == "symmetry":
                images = (o for o in relation.operands if doc.entities[o].kind == "arc")
                found += [image for image in images if image not in found]
    return [doc.entities[member] for member in found]


def _restate(doc: Document, arcs: list[str]) -> None:
    """Write again every equation and expression that has the sense of these arcs in it."""
    attached = [relation for arc in arcs for relation in doc.relations_on(arc)]
    for relation in attached:
        if relation.is_dimension:
            dimensions.store(doc, relation)
        elif relation.kind == "tangent":
            geometric.store(doc, tangency.sided(doc, relation))
        else:
            geometric.store(doc, relation)
    propagate(doc, [*arcs, *(relation.name for relation in attached)])
