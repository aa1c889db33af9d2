"""Dragging: among the states that satisfy every equation, move towards the pointer."""

from __future__ import annotations

import numpy as np

from arael_sketch._document import Document
from arael_sketch._solver.continuation import MOST_ROTATION, calmed, correct
from arael_sketch._solver.linear import Floats, Linearisation
from arael_sketch._solver.steady import headings, readings
from arael_sketch._solver.system import System, component


def drag(doc: Document, variables: list[int], targets: list[float]) -> None:
    """Bring `variables` as near to `targets` as the equations allow."""
    system = component(doc, variables)
    columns, goal = [system.column[i] for i in variables], np.array(targets)
    start, shapes = system.start(), system.shapes

    def miss(x: Floats) -> float:
        return float(np.linalg.norm(goal - x[columns]))

    def holding(sizes: list[int], x: Floats) -> Floats:
        props = shapes.props(sizes, x, 1).values()
        return _nearest(system.including([*props]), x, columns, goal)

    with np.errstate(all="ignore"):
        if system.is_small and (wishes := headings(system) + readings(system, columns)):
            steady = system.including(wishes)
            x = _approach(steady, steady.linearise(start), columns, goal).x
            if miss(x) <= 10 * system.tolerance(x) and not shapes.shrunk(start, x, 1e-2):
                return system.commit(x)
        x = _nearest(system, start, columns, goal)
        jammed: list[int] = []
        # An entity that is squeezed flat must not stop the rest, so it is held from there on.
        while miss(x) > system.tolerance(x) and len(jammed) < 20:
            if not (more := set(shapes.shrunk(start, x, 1e-2)) - set(jammed)):
                break
            jammed += sorted(more)
            x = holding(jammed, x)
        if jammed:
            unsqueezed = holding(jammed, start)
            # Each move of a pointer would squeeze it further, until rounding hid its direction.
            vanishing = not set(jammed).isdisjoint(shapes.tiny(x, 1e-6))
            if vanishing or miss(unsqueezed) <= miss(x) + 1e-6 * miss(start):
                x = unsqueezed
    system.commit(x)


def _nearest(system: System, x: Floats, columns: list[int], goal: Floats) -> Floats:
    start = system.linearise(x)
    end = _approach(system, start, columns, goal)
    gap = goal - start.x[columns]
    stuck = np.abs(end.x - start.x).max() <= 1e-7 * system.shapes.extent(x)
    arrived = np.abs(goal - end.x[columns]).max() <= system.tolerance(x)
    if arrived or not (system.is_small and stuck):
        return end.x
    # A pull along a stiff arm, or at a dead centre, moves nothing until something has tipped it.
    motion = start.free_part(np.random.default_rng(0).uniform(-1, 1, system.width))
    tipped = correct(system, x, system.nudged(x, motion, 1e-3))
    if tipped is None:
        return end.x
    over = _approach(system, tipped, columns, goal).x
    if np.linalg.norm(goal - over[columns]) > (1 - 1e-6) * np.linalg.norm(gap):
        return end.x
    shake = (tipped.x - x)[: system.width] / system.mobility
    return _approach(system, system.linearise(calmed(system, over, shake)), columns, goal).x


def _approach(
    system: System, here: Linearisation, columns: list[int], goal: Floats
) -> Linearisation:
    """Newton's method along the constraints, whose curvature is estimated from the last step."""
    origin, shapes, mobility = here.x, system.shapes, system.mobility[columns]
    handles = np.zeros((system.width, len(columns)))
    handles[columns, np.arange(len(columns))] = mobility
    most_skew = max(1e-11, system.skew(here))

    def is_sound(at: Linearisation) -> bool:
        flat = shapes.collapsed(origin, at.x) or shapes.shrunk(origin, at.x, 1e-4)
        return not flat and system.skew(at) <= most_skew

    curvature, fraction, motions = 0.0, 1.0, None
    for _ in range(300 if system.is_small else 60):
        gap, precision = goal - here.x[columns], system.tolerance(here.x)
        if np.abs(gap).max() <= 1e-3 * precision:
            break
        if motions is None:
            motions = here.free_part(handles)
            ease, axes = np.linalg.eigh(motions.T @ motions)
            ease, axes = ease[ease > 1e-13], axes[:, ease > 1e-13]
        force = axes @ (axes.T @ gap / np.maximum(ease + curvature, 0.05 * ease))
        step = fraction * (motions @ force)
        x = system.advanced(here.x, step)
        advance = (x - here.x)[columns]
        if np.abs(advance).max() <= precision:
            break
        rotation = shapes.rotation(here.x, x)
        reached = correct(system, here.x, x) if rotation <= MOST_ROTATION else None
        if reached is None or not is_sound(reached):
            fraction *= 0.5
            continue
        actual = (reached.x - here.x)[columns]
        gain, expected = actual @ (2 * gap - actual), advance @ (2 * gap - advance)
        if advance @ gap <= 1e-15 * np.linalg.norm(gap) * np.abs(x).max():
            return reached  # rounding hides any further gain
        curvature = float((expected - gain) / (step @ step))
        if gain > 0:
            here, motions, fraction = reached, None, min(1.0, 2 * fraction)
        else:
            fraction *= 0.7
    return here
