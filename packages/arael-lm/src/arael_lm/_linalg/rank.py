"""Finding the unknowns that the cost does not determine."""

from __future__ import annotations

from math import inf, sqrt

import numpy as np

from arael_lm._linalg.partition import dot
from arael_lm._linalg.step import barely_damped
from arael_lm._linalg.system import System
from arael_lm.arrays import Floats, Indices

_MOST_SOLVES = 8
_MOST_DAMPING = 1e-5  # under more, few problems stand out from singular ones
_ULPS = 64  # the rounding error allowed to an entry of H
_LOCAL = 64  # a direction that involves more unknowns than this is a mode of the whole problem


def find_loose(system: System, check_rank: bool) -> Indices:
    """Unknowns without influence, then those of a null direction, the largest component first."""
    loose = np.flatnonzero(system.untouched)
    if not check_rank or system.held.all() or not getattr(system.solver, "direct", True):
        return loose
    direction = _dropped_direction(system) if system.is_orthogonal else _null_direction(system)
    if direction is None:
        return loose
    size, moved = np.abs(direction), _moved(direction)
    # Rounded, so that equal components keep the order of the unknowns.
    order = np.argsort(-np.round(size[moved] / size.max(), 3), kind="stable")
    return np.concatenate([loose, moved[order]])


def _dropped_direction(system: System) -> Floats | None:
    """The QR factorisation has found the null space already, and more sharply."""
    system.factor_and_solve(np.zeros(1), system.diagonal, system.held, system.descent)
    null_space: Floats = system.solver.null_space
    return np.sqrt((null_space**2).sum(axis=0)) if len(null_space) else None


def _null_direction(system: System) -> Floats | None:
    """Inverse iteration on `A + shift I`, where A is H scaled to a unit diagonal."""
    scale = np.where(system.held, 0, np.sqrt(system.diagonal))
    vector = _probe(system.size).astype(system.dtype)
    vector /= sqrt(dot(vector, vector))
    if _cleared_by_last_factor(system, scale, vector):
        return None
    if (first := _barely_damped_solve(system, scale * vector)) is None:
        return None
    (shift, solution), null_part = first, 1.0
    for solves in range(1, _MOST_SOLVES + 1):
        image = scale * (solution if solves == 1 else system.solve(scale * vector))
        growth = sqrt(dot(image, image))
        if not 0 < growth < inf:
            return None
        eigenvalue = dot(vector, image) / growth**2 - shift  # the Rayleigh quotient of the image
        vector = image / growth
        # In float32 the slowest modes of any large, healthy graph have eigenvalue zero.
        if system.dtype == np.float32 and len(_moved(vector)) > _LOCAL:
            if solves > 1:
                return None
        elif eigenvalue < system.eps * _rounding_in_ulps(vector):
            return vector
        null_part = min(null_part, 1.0) * _relative_growth(system, growth, shift)
        if _is_negligible(system, null_part):
            return None
    return None


def _cleared_by_last_factor(system: System, scale: Floats, vector: Floats) -> bool:
    """A damped factor cannot find a null direction, but a few solves with it may rule one out."""
    shift, null_part = system.factored_lambda, 1.0
    if shift is None or shift <= barely_damped(system) or shift > _MOST_DAMPING:
        return False
    while not _is_negligible(system, null_part):
        image = scale * system.solve(scale * vector)
        growth = sqrt(dot(image, image))
        shrinkage = _relative_growth(system, growth, shift)
        if not 0 < shrinkage < 0.2:
            return False  # a new factorisation is quicker
        vector, null_part = image / growth, null_part * shrinkage
    return True


def _relative_growth(system: System, growth: float, shift: float) -> float:
    """A null vector grows by 1 / shift per solve, so less growth bounds its part in the probe."""
    return growth * (shift + _ULPS * system.eps)


def _is_negligible(system: System, null_part: float) -> bool:
    """A random probe has a part of about 1 / sqrt(n) in any direction."""
    return null_part < 1e-3 / sqrt(system.size)


def _moved(direction: Floats) -> Indices:
    size = np.abs(direction)
    return np.flatnonzero(size >= 0.01 * size.max())


def _rounding_in_ulps(direction: Floats) -> float:
    """The rounding error of an eigenvalue: less for a wide direction, where errors average out."""
    squares = direction * direction
    return max(1.0, _ULPS * dot(squares, squares))


def _barely_damped_solve(system: System, rhs: Floats) -> tuple[float, Floats] | None:
    """Lambda and the solution, reusing the factor of the last step if that will do."""
    if system.factored_lambda is not None and system.factored_lambda <= barely_damped(system):
        return system.factored_lambda, system.solve(rhs)
    for shift in (16 * system.eps, 1e3 * system.eps, 1e5 * system.eps):
        lam = np.full(system.parts.count, shift)
        solution = system.factor_and_solve(lam, system.diagonal, system.held, rhs)
        if solution is not None:
            return system.factored_lambda or shift, solution
    return None


def _probe(size: int) -> Floats:
    """Fixed pseudo-random numbers in [-1, 1), without the import of `numpy.random`."""
    bits = np.arange(1, size + 1, dtype=np.uint64)
    for _ in range(2):
        bits *= np.uint64(0x9E3779B97F4A7C15)
        bits ^= bits >> np.uint64(29)
    return bits.view(np.int64) / 2.0**63
