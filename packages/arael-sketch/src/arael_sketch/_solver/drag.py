"""Dragging: among the states that satisfy every equation, move towards the pointer."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from arael_lm.arrays import Doubles
from arael_sketch._document.document import Document
from arael_sketch._solver.continuation import MOST_ROTATION, correct, without_perturbation
from arael_sketch._solver.dead_centre import sharpened
from arael_sketch._solver.linear import Linearization
from arael_sketch._solver.preferences import while_dragging
from arael_sketch._solver.system import System, component

_SQUEEZED, _FLAT = 1e-2, 1e-4  # of its size before the drag
_VANISHING = 1e-6  # of the extent; below it, rounding starts to hide the direction of a line
_MOST_HELD = 20  # squeezed entities
_STUCK = 1e-7  # of the extent
_TIPPING_STRAIN = 1e-3  # enough to give a dead centre a usable slope
_REAL_GAIN = 1e-6  # of the distance to the pointer
_MOST_ANGLE_ERROR = 1e-11  # radians
_IMMOBILE = 1e-13  # the compliance of a handle that cannot move
_MOST_STEPS, _MOST_STEPS_IF_LARGE = 300, 60
_ARRIVED = 1e-3  # of the tolerance
_ROUNDING = 1e-15  # of the largest coordinate
_BACKTRACKING = 0.7  # mild, because the new curvature shortens the next step too
_MOST_OVERSHOOT = 20  # times the Gauss-Newton step, where the curvature is negative


@dataclass(frozen=True)
class _Handle:
    """The columns that the pointer pulls, and where to."""

    columns: list[int]
    goal: Doubles

    def gap(self, x: Doubles) -> Doubles:
        return self.goal - x[self.columns]

    def distance(self, x: Doubles) -> float:
        return float(np.linalg.norm(self.gap(x)))


def drag(doc: Document, variables: list[int], targets: list[float]) -> None:
    """Bring `variables` as near to `targets` as the equations allow."""
    system = component(doc, variables)
    columns = np.array([system.column[i] for i in variables])
    is_free = columns < system.width  # a point that is joined to the origin is not
    if not is_free.any():
        return
    handle = _Handle(columns[is_free].tolist(), np.array(targets)[is_free])
    with np.errstate(all="ignore"):
        if (x := _keeping_preferences(system, handle)) is None:
            x = _past_squeezed_entities(system, handle)
        if handle.distance(x) > system.tolerance(x):
            x = sharpened(system, x, remember=False)
    system.commit(x)


def _keeping_preferences(system: System, handle: _Handle) -> Doubles | None:
    """A state that reaches the pointer and changes nothing that is expected to stay."""
    start = system.start()
    for preferred in while_dragging(system, handle.columns) if system.is_small else ():
        steady = system.including(preferred)
        x = _approach(steady, steady.linearize(start), handle).x
        arrived = handle.distance(x) <= 10 * system.tolerance(x)
        if arrived and not system.shapes.shrunk(start, x, _SQUEEZED):
            return x
    return None


def _past_squeezed_entities(system: System, handle: _Handle) -> Doubles:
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
    unsqueezed = holding(start)
    gain = handle.distance(unsqueezed) - handle.distance(x)
    vanishing = not set(held).isdisjoint(shapes.tiny(x, _VANISHING))
    return unsqueezed if vanishing or gain <= _REAL_GAIN * handle.distance(start) else x


def _nearest(system: System, x: Doubles, handle: _Handle) -> Doubles:
    start = system.linearize(x)
    end = _approach(system, start, handle).x
    stuck = np.abs(end - x).max() <= _STUCK * system.shapes.extent(x)
    arrived = np.abs(handle.gap(end)).max() <= system.tolerance(x)
    if arrived or not (system.is_small and stuck):
        return end
    # A pull along a stiff arm, or at a dead centre, moves nothing until something has tipped it.
    motion = start.rows.null_space_part(system.random_direction())
    tipped = correct(system, x, system.perturbed(x, motion, _TIPPING_STRAIN))
    if tipped is None:
        return end
    over = _approach(system, tipped, handle).x
    if handle.distance(over) > (1 - _REAL_GAIN) * handle.distance(x):
        return end
    perturbation = (tipped.x - x)[: system.width] / system.column_scale
    restored = without_perturbation(system, over, perturbation)
    return _approach(system, system.linearize(restored), handle).x


def _approach(system: System, here: Linearization, handle: _Handle) -> Linearization:
    """Newton's method along the constraints, whose curvature is estimated from the last step."""
    origin, shapes, columns = here.x, system.shapes, handle.columns
    pulls = np.zeros((system.width, len(columns)))
    pulls[columns, np.arange(len(columns))] = system.column_scale[columns]
    most_angle_error = max(_MOST_ANGLE_ERROR, system.angle_error(here))

    def is_sound(at: Linearization) -> bool:
        flat = shapes.collapsed(origin, at.x) or shapes.shrunk(origin, at.x, _FLAT)
        return not flat and system.angle_error(at) <= most_angle_error

    curvature, fraction, motions = 0.0, 1.0, None
    for _ in range(_MOST_STEPS if system.is_small else _MOST_STEPS_IF_LARGE):
        gap, precision = handle.gap(here.x), system.tolerance(here.x)
        if np.abs(gap).max() <= _ARRIVED * precision:
            break
        if motions is None:
            motions = here.rows.null_space_part(pulls)
            compliance, axes = np.linalg.eigh(motions.T @ motions)
            mobile = compliance > _IMMOBILE
            compliance, axes = compliance[mobile], axes[:, mobile]
        response = np.maximum(compliance + curvature, compliance / _MOST_OVERSHOOT)
        step = fraction * (motions @ (axes @ (axes.T @ gap / response)))
        x = system.advanced(here.x, step)
        advance = (x - here.x)[columns]
        if np.abs(advance).max() <= precision:
            break
        reached = None
        if shapes.rotation(here.x, x) <= MOST_ROTATION:
            reached = correct(system, here.x, x)
        if reached is None or not is_sound(reached):
            fraction /= 2
            continue
        if advance @ gap <= _ROUNDING * np.linalg.norm(gap) * np.abs(x).max():
            return reached  # rounding hides any further gain
        actual = (reached.x - here.x)[columns]
        reduction = actual @ (2 * gap - actual)  # of the squared distance
        predicted = advance @ (2 * gap - advance)
        curvature = float((predicted - reduction) / (step @ step))
        if reduction > 0:
            here, motions = reached, None
            fraction = min(1.0, 2 * fraction)
        else:
            fraction *= _BACKTRACKING
    return here
