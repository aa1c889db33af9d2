"""Finding a solution: by continuation if possible, and otherwise by restarts."""

from __future__ import annotations

import numpy as np

from arael_sketch._document.records import LARGEST
from arael_sketch._solver.continuation import Outcome, follow, without_perturbation
from arael_sketch._solver.dead_centre import side_of_arrival
from arael_sketch._solver.descent import descend
from arael_sketch._solver.system import System

_STUCK = 1e-6  # of the extent: a path that ends within this never left its start
_STEEP = 10  # a step this many times the error shows a nearly singular Jacobian
_TIPPING_STRAIN = 1e-3  # enough to give a dead centre a usable slope
_PERTURBATION = 1e-4  # of the extent: breaks a symmetry without changing the branch
_VANISHED = 1e-4  # of its former size
_FARTHEST = 10 * LARGEST  # a coordinate that a few of the largest dimensions add up to
_RUNAWAY = 1e3  # times the extent


def search(system: System) -> Outcome:
    """A solution near the present geometry, or else the place where the direct path is blocked."""
    path = follow(system)
    if path.solved:
        return Outcome(bool(np.abs(path.x).max() < _FARTHEST), path.x)
    start, shapes = system.start(), system.shapes
    here, extent = system.linearize(start), shapes.extent(start)
    if np.abs(path.x - start).max() <= _STUCK * extent:
        side = side_of_arrival(system)
        if not side.any():  # what is left of the error may still tell it
            side = here.step(-here.residuals)
            side *= np.abs(side).max(initial=0) > _STEEP * here.error
        if side.any():
            tipped = system.perturbed(start, side / np.abs(side).max(), _TIPPING_STRAIN)
            if (outcome := follow(system, tipped)).solved:
                return outcome
    noise = _PERTURBATION * extent * system.random_direction()
    for method, is_perturbed in ((descend, False), (descend, True), (follow, True)):
        solved, x = method(system, system.advanced(start, noise) if is_perturbed else start)
        if not solved:
            continue
        if is_perturbed:
            x = without_perturbation(system, x, noise)
        # Shrinking to nothing and flying apart are ways to satisfy almost any equation.
        vanished = method is descend and shapes.shrunk(start, x, _VANISHED)
        if not vanished and np.abs(x - start).max() < _RUNAWAY * (extent + here.error):
            return Outcome(True, x)
    return path
