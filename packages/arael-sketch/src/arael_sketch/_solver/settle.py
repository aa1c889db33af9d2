"""Making new or changed equations hold."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from arael_sketch._document.document import Document
from arael_sketch._document.formulas import Equation, variables_of
from arael_sketch._errors import SketchError
from arael_sketch._solver.blame import conflict
from arael_sketch._solver.continuation import follow
from arael_sketch._solver.dead_centre import sharpened
from arael_sketch._solver.degeneracy import Failure, solve_undistorted
from arael_sketch._solver.preferences import headings, resized, with_preferences
from arael_sketch._solver.push import push
from arael_sketch._solver.system import (
    NEIGHBOURHOOD,
    System,
    component,
    is_large,
    reach,
)

_CLEARLY_MET, _CLEARLY_UNMET = 1e-15, 1e-3  # of the coordinates; in between, the tolerance decides
_SQUEEZED = 0.1  # of its former size
_MOST_LEVERAGE = 4  # a local solution may move a point this many times the error
_TILT = 1e-9  # radians


def holds(doc: Document, equation: Equation) -> bool:
    """Whether it holds so exactly that solving would gain nothing."""
    residual = equation.at(doc.x)
    if not math.isfinite(residual):
        return False
    if residual == 0:
        return True
    entities = {doc.entity_at[i].first: doc.entity_at[i] for i in equation.variables}
    coordinates = doc.x[[i for entity in entities.values() for i in entity.variables]]
    magnitude = 1 if equation.formula.angular else np.abs(coordinates).max()
    if abs(residual) <= _CLEARLY_MET * magnitude:
        return True
    if abs(residual) > _CLEARLY_UNMET * magnitude:
        return False
    system = System(doc, (), {"": [equation]}, merge=False)
    x = system.start()
    return system.linearize(x).error <= system.tolerance(x)


def settle(doc: Document, owners: Iterable[str], subject: str, once: bool = False) -> None:
    """Move the geometry until the equations of `owners` hold.

    `once` says that the equations are new, so that setting up a large component would not pay.
    """
    owners = list(owners)
    unmet = [e for owner in owners for e in doc.equations.get(owner, ()) if not holds(doc, e)]
    if not unmet:
        return
    seeds = variables_of(unmet)
    with np.errstate(all="ignore"):
        if is_large(doc, seeds) and _settle_nearby(doc, seeds, owners, once):
            return
        system = component(doc, seeds)
        solution = solve_undistorted(system)
        if isinstance(solution, Failure):
            raise conflict(solution, owners[0], subject)
        x = with_preferences(system, owners, solution)
        system.commit(x if x is solution else sharpened(system, x))


def guide(doc: Document, owner: str, equations: Sequence[Equation]) -> bool:
    """Prepare for `owner` by solving `equations` in place of its own, if that is possible."""
    mark, own = len(doc.journal), doc.equations.get(owner)
    try:
        doc.put("equations", owner, tuple(equations))
        settle(doc, [owner], owner)
        doc.put("equations", owner, own)
    except SketchError:
        doc.roll_back(mark)
        return False
    return True


def _settle_nearby(doc: Document, seeds: list[int], owners: list[str], once: bool) -> bool:
    """In a large component, a change that its surroundings can absorb goes no further."""
    is_resizing, tilting = bool(resized(doc, owners)), None
    # A cached system costs less to solve again than a wider neighbourhood does to set up.
    for limit in (NEIGHBOURHOOD,) if doc.systems else (NEIGHBOURHOOD, 3 * NEIGHBOURHOOD):
        system = System(doc, *reach(doc, seeds, limit)[:2])
        if is_resizing and (directions := headings(system)):
            tilting = tilting or system
            system = system.including(directions)
        if _absorb(system, owners):
            return True
    if once and is_resizing and push(doc, seeds, owners):
        return True
    # Pushing the whole component along is better than tilting a part of it.
    if tilting and _would_tilt(whole := component(doc, seeds)):
        return _absorb(whole.including(headings(whole)), owners) or _absorb(tilting, owners)
    return False


def _absorb(system: System, owners: list[str]) -> bool:
    """Solve `system` and commit it, unless that squeezes something or moves it far."""
    start, shapes = system.start(), system.shapes
    solved, x = follow(system)
    if not solved or shapes.shrunk(start, x, _SQUEEZED) or shapes.reversed(start, x):
        return False
    if np.abs(x - start).max() > _MOST_LEVERAGE * system.linearize(start).error:
        return False
    system.commit(sharpened(system, with_preferences(system, owners, x)))
    return True


def _would_tilt(system: System) -> bool:
    here = system.linearize(system.start())
    moved = system.advanced(here.x, here.step(-here.residuals))
    return system.shapes.rotation(here.x, moved) > _TILT
