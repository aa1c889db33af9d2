"""Making room in a large component by pushing all that lies beyond an edit along as one body.

Only the edit's neighbourhood is solved. Whatever hangs on it and is not tied to the ground takes
part through its bordering entities, which must move alike; the rest then gets the same shift.
"""

from __future__ import annotations

from itertools import chain

import numpy as np

from arael_lm.arrays import Indices
from arael_sketch._document import formulas as f
from arael_sketch._document.document import GROUND, Document, node_of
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
    body_of = _bodies(doc, [node_of(entity.name) for entity in near])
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


def _bodies(doc: Document, removed: list[int]) -> Indices:
    """For each unknown its connected piece, once the nodes `removed` are gone; or `GROUND`."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = np.fromiter(chain.from_iterable(doc.links.values()), np.int64)
    names = np.concatenate([[GROUND], doc.layout["entity"], links])
    nodes, numbers = np.unique(names, return_inverse=True)
    of_unknowns, linked = np.split(numbers[1:], [len(doc.layout)])
    # A relation on a removed entity is solved for, so only the others hold a piece together.
    linked = linked.reshape(len(doc.links), -1)
    linked = linked[~np.isin(nodes[linked], removed).any(axis=1)].astype(np.int32)
    edges = linked[:, :-1].ravel(), linked[:, 1:].ravel()
    graph = coo_array((np.ones(len(edges[0])), edges), shape=(len(nodes), len(nodes)))
    pieces = connected_components(graph, directed=False)[1]
    return np.where(pieces == pieces[numbers[0]], GROUND, pieces)[of_unknowns]


def _moving_with(doc: Document, entity: Entity, handle: Slot) -> list[f.Equation]:
    ties = [
        f.GAP(leader, i, 1, doc.x[i] - doc.x[leader])
        for slot in entity.slots
        if slot != handle
        for leader, i in zip(handle, slot, strict=True)
    ]
    return [*ties, f.VALUE(entity.radius, doc.x[entity.radius])] if entity.is_round else ties
