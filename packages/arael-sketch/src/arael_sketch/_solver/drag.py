"""Dragging: among the states that satisfy every equation, move towards the pointer."""

from __future__ import annotations

import numpy as np

from arael_lm.arrays import Doubles
from arael_sketch._document.document import Document
from arael_sketch._solver.approach import Handle, approach
from arael_sketch._solver.continuation import without_perturbation
from arael_sketch._solver.corrector import correct
from arael_sketch._solver.dead_centre import sharpened
from arael_sketch._solver.preferences import while_dragging
from arael_sketch._solver.system import System, component

_SQUEEZED = 1e-2  # of its size before the drag
_VANISHING = 1e-6  # of the extent; below it, rounding starts to hide the direction of a line
_MOST_HELD = 20  # squeezed entities
_STUCK = 1e-7  # of the extent
_TIPPING_STRAIN = 1e-3  # enough to give a dead centre a usable slope
_REAL_GAIN = 1e-6  # of the distance to the pointer


def drag(doc: Document, variables: list[int], targets: list[float]) -> None:
    """Bring `variables` as near to `targets` as the equations allow."""
    system = component(doc, variables)
    columns = np.array([system.column[i] for i in variables])
    is_free = columns < system.width  # a point that is joined to the origin is not
    if not is_free.any():
        return
    handle = Handle(columns[is_free].tolist(), np.array(targets)[is_free])
    with np.errstate(all="ignore"):
        if (x := _keeping_preferences(system, handle)) is None:
            x = _past_squeezed_entities(system, handle)
        if handle.distance(x) > system.tolerance(x):
            x = sharpened(system, x, remember=False)
    system.commit(x)


def _keeping_preferences(system: System, handle: Handle) -> Doubles | None:
    """A state that reaches the pointer and changes nothing that is expected to stay."""
    start = system.start()
    for preferred in while_dragging(system, handle.columns) if system.is_small else ():
        steady = system.including(preferred)
        x = approach(steady, steady.linearize(start), handle).x
        arrived = handle.distance(x) <= 10 * system.tolerance(x)
        if arrived and not system.shapes.shrunk(start, x, _SQUEEZED):
            return x
    return None


def _past_squeezed_entities(system: System, handle: Handle) -> Doubles:
    """An entity that is squeezed flat must not stop the rest, so it is held from there on."""
    start, shapes = system.start(), system.shapes
    held: list[int] = []

    def holding(x: Doubles) -> Doubles:
        return _nearest(system.including([*shapes.holding(held, x, 1).values()]), x, handle)

    x = _nearest(system, start, handle)
    while handle.distance(x) > system.tolerance(x) and len(held) < _MOST_HELD:
        if not (more := set(shapes.shrunk(start, x, _SQUEEZED)) - set(held)):
            break
        held += sorted(more)
        x = holding(x)
    if not held:
        return x
    # Each move of a pointer would squeeze it further, so squeezing has to be worth it.
    vanishing = not set(held).isdisjoint(shapes.tiny(x, _VANISHING))
    unsqueezed = holding(start)
    if more := set(shapes.shrunk(start, unsqueezed, _SQUEEZED)) - set(held):  # others gave way
        held += sorted(more)
        unsqueezed = min(holding(start), unsqueezed, key=handle.distance)
    gain = handle.distance(unsqueezed) - handle.distance(x)
    return unsqueezed if vanishing or gain <= _REAL_GAIN * handle.distance(start) else x


def _nearest(system: System, x: Doubles, handle: Handle) -> Doubles:
    start = system.linearize(x)
    end = approach(system, start, handle).x
    stuck = np.abs(end - x).max() <= _STUCK * system.shapes.extent(x)
    arrived = np.abs(handle.gap(end)).max() <= system.tolerance(x)
    if arrived or not (system.is_small and stuck):
        return end
    # A pull along a stiff arm, or at a dead centre, moves nothing until something has tipped it.
    motion = start.rows.null_space_part(system.random_direction())
    tipped = correct(system, x, system.perturbed(x, motion, _TIPPING_STRAIN))
    if tipped is None:
        return end
    over = approach(system, tipped, handle).x
    if handle.distance(over) > (1 - _REAL_GAIN) * handle.distance(x):
        return end
    perturbation = (tipped.x - x)[: system.width] / system.column_scale
    restored = without_perturbation(system, over, perturbation)
    return approach(system, system.linearize(restored), handle).x
