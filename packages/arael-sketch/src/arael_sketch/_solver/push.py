"""Making room in a large component by pushing all that lies beyond an edit along as one body.

Only the edit's neighbourhood is solved. Whatever hangs on it and is not tied to the ground takes
part through its bordering entities, which must move alike; the rest then gets the same shift.
"""

from __future__ import annotations

from itertools import chain

import numpy as np

from arael_sketch._document import formulas as f
from arael_sketch._document.document import Document
from arael_sketch._document.links import GROUND
from arael_sketch._document.records import Entity, Slot
from arael_sketch._solver.degeneracy import solve_rigidly
from arael_sketch._solver.preferences import rigidity
from arael_sketch._solver.system import NEIGHBOURHOOD, System, reach


def push(doc: Document, seeds: list[int], owners: list[str]) -> bool:
    """Solve for `owners` by shifting what is free to shift; False if that is not enough."""
    if doc.readers:  # an expression may change when what it reads is shifted
        return False
    near = _entities(doc, reach(doc, seeds, NEIGHBOURHOOD).variables)
    free = [i for entity in near for i in entity.variables]
    equations = {name: doc.equations[name] for i in free for name in sorted(doc.equations_at[i])}
    mentioned = _entities(doc, f.variables_of(chain.from_iterable(equations.values())))
    # A relation on a near entity is solved for, so only the others hold a body together.
    body_of = doc.links.pieces(entity.name for entity in near)[doc.layout["entity"]]
    handles: dict[int, Slot] = {}  # a point of each body that can move
    ties = []
    for entity in mentioned:
        body = int(body_of[entity.first])
        if not entity.is_datum and entity not in near and body != GROUND:
            free += entity.variables
            ties += _moving_with(doc, entity, handles.setdefault(body, entity.slots[0]))
    if not handles:
        return False
    system = System(doc, free, equations).including(ties)
    x = solve_rigidly(system.including(rigidity(system, owners)), [])
    if x is None:
        return False
    outside = np.ones(len(body_of), np.bool_)
    outside[free] = False
    for body, handle in handles.items():
        for axis, i in enumerate(handle):
            moved = np.flatnonzero(outside & (body_of == body) & (doc.layout["axis"] == axis))
            if abs(shift := x[system.column[i]] - doc.x[i]) > 0:
                doc.move(moved, doc.x[moved] + shift)
    system.commit(x)
    return True


def _entities(doc: Document, variables: list[int]) -> list[Entity]:
    return list(dict.fromkeys(doc.entity_at[i] for i in variables))


def _moving_with(doc: Document, entity: Entity, handle: Slot) -> list[f.Equation]:
    ties = [
        f.GAP(leader, i, 1, doc.x[i] - doc.x[leader])
        for slot in entity.slots
        if slot != handle
        for leader, i in zip(handle, slot, strict=True)
    ]
    return [*ties, f.VALUE(entity.radius, doc.x[entity.radius])] if entity.is_round else ties
