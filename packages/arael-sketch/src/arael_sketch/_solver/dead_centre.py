"""Dead centres, where two solutions meet: a semicircle on a fixed chord, or a flat triangle.

The root is double there, so residuals at rounding level still leave an error of 1e-8. The Jacobian
loses rank in proportion to that error, which gives a simple root to solve for instead.
"""

from __future__ import annotations

import numpy as np

from arael_lm.arrays import Doubles
from arael_sketch._solver.system import System

_PROBE = 1e-6  # of the extent: the step of the secant
_FARTHEST = 1e-4  # of the extent; above the square root of the tolerance
_EXACT = 1e-12  # a slope that the damping of the factorisation can account for
_MOST_STRAIN = 1e-2  # far more than the way to a dead centre within tolerance causes
_MOST_STEPS = 4


def sharpened(system: System, x: Doubles, remember: bool = True) -> Doubles:
    """The solution `x`, moved exactly onto a dead centre if it lies within tolerance of one."""
    reached = x
    for _ in range(_MOST_STEPS if system.is_small and not system.is_linear else 0):
        at = system.linearize(x)
        if (weights := at.dependency()) is None:
            break
        direction = at.matrix.T @ weights
        if not (slope := float(np.linalg.norm(direction))) > _EXACT:
            break
        direction, extent = direction / slope, system.shapes.extent(x)
        probe = system.linearize(system.advanced(x, _PROBE * extent * direction))
        change = weights @ (probe.matrix @ direction) - slope
        if not _PROBE * slope < _FARTHEST * abs(change):
            break
        closer = system.linearize(system.advanced(x, -_PROBE * extent * slope / change * direction))
        repair = closer.step(-closer.residuals, damping=_FARTHEST**2)  # in the regular directions
        repaired = system.linearize(system.advanced(closer.x, repair))
        if not repaired.error <= system.tolerance(x):  # NaN where a line has no length left
            break
        if not system.shapes.strain(reached, repaired.x) <= _MOST_STRAIN:
            break  # a very short line makes the Jacobian nearly singular too
        x = repaired.x
    if remember and (offset := (reached - x)[system.columns]).any():
        sides = dict(zip(system.variables.tolist(), offset / np.abs(offset).max(), strict=True))
        doc = system.doc
        if np.abs(offset).max() > system.tolerance(x):
            sides = {i: side for i, side in sides.items() if abs(side) > _FARTHEST}
            doc.put("settings", "sides", doc.settings.get("sides", {}) | sides)
    return x


def side_of_arrival(system: System) -> Doubles:
    """The direction from which the present dead centres were reached, as far as that is known."""
    sides, direction = system.doc.settings.get("sides", {}), np.zeros(system.width)
    for i in system.free.keys() & sides.keys():
        if system.column[i] < system.width:
            direction[system.column[i]] = sides[i]
    return direction
