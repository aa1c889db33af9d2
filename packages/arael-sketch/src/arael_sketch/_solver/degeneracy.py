"""Solving without flattening an entity or turning it inside out.

The shortest way to a solution may crush a free edge. That edge is then held open by an extra
equation, so that it pushes the rest along, and the search is repeated.
"""

from __future__ import annotations

from itertools import compress
from typing import NamedTuple

from arael_lm.arrays import Doubles
from arael_sketch._document.formulas import Equation
from arael_sketch._solver.continuation import follow
from arael_sketch._solver.dead_centre import sharpened
from arael_sketch._solver.freedom import independent
from arael_sketch._solver.search import search
from arael_sketch._solver.system import LARGE_COMPONENT, System

_RESERVE = 0.25  # of its size is left to an entity that is held open
_CRUSHED = 1e-3  # of its former size, at the place where a path is blocked
_VANISHING = 1e-5  # of its former size and of the extent: about the square root of the tolerance
_STALLED = 1e-3  # of the tolerance; a regular root is met far more exactly
_SINGLE_ROUNDS = 12  # that hold only what has degenerated; a large system gets one
_RIGID_ROUNDS = 3  # that follow them, and hold every free length as well


class Failure(NamedTuple):
    """The last system that was tried, where it ended, and the sizes that had to be held open."""

    system: System
    x: Doubles
    held: list[int]
    first_flattened: int | None


def solve_undistorted(system: System) -> Doubles | Failure:
    """A solution in which nothing has collapsed. An edge reverses only if there is no other."""
    start, shapes = system.start(), system.shapes
    single_rounds = _SINGLE_ROUNDS if system.is_small else 1
    # Squeezing one edge after another would leave a run of them shorter at every edit.
    round_to_push = 2 if len(system.free) <= LARGE_COMPONENT else 0
    held: dict[int, Equation] = {}
    attempt, reversed_solution, first_flattened = system, None, None
    for number in range(single_rounds + _RIGID_ROUNDS):
        solved, x = search(attempt)
        if solved:
            x = sharpened(attempt, x)
        flattened = _collapsed(attempt, x) if solved else shapes.shrunk(start, x, _CRUSHED)
        degenerate = flattened + (shapes.reversed(start, x) if solved else [])
        if solved and not degenerate:
            return x

        should_push = number == round_to_push if solved else flattened and not held
        if should_push and (pushed := solve_rigidly(system, [*held, *degenerate])) is not None:
            return pushed

        if flattened and not held:
            first_flattened = flattened[0]
        if solved and not flattened and reversed_solution is None:
            reversed_solution = x
        if held.keys() >= set(degenerate):
            break  # there is nothing more to hold
        held |= shapes.holding(degenerate, start, _RESERVE)
        others = _free_lengths(system, held) if number >= single_rounds else []
        attempt = system.including([*held.values(), *others])
    if reversed_solution is not None:
        return reversed_solution
    return Failure(attempt, x, list(held), first_flattened)


def _collapsed(system: System, x: Doubles) -> list[int]:
    """At a multiple root, the equations hold within tolerance while a size is not quite zero."""
    start, shapes = system.start(), system.shapes
    if collapsed := shapes.collapsed(start, x):
        return collapsed
    shrunk = shapes.shrunk(start, x, _VANISHING)
    if not (vanishing := shrunk and sorted({*shrunk} & {*shapes.tiny(x, _VANISHING)})):
        return []
    at = system.linearize(x)
    has_stalled = at.error > _STALLED * system.tolerance(x)
    return vanishing if has_stalled or at.dependency() is not None else []


def solve_rigidly(system: System, sizes: list[int]) -> Doubles | None:
    """A solution in which `sizes`, and all lines that are free to, stay as they are."""
    start, shapes = system.start(), system.shapes
    held = shapes.holding(sizes, start, 1)
    solved, x = follow(system.including([*held.values(), *_free_lengths(system, held)]))
    return x if solved and not (shapes.collapsed(start, x) or shapes.reversed(start, x)) else None


def _free_lengths(system: System, held: dict[int, Equation]) -> list[Equation]:
    """Equations that keep the length of every other line that is free to do so."""
    shapes, lines = system.shapes, range(system.shapes.line_count)
    taken = [held[size] for size in lines if size in held]
    others = [*shapes.holding([k for k in lines if k not in held], system.start(), 1).values()]
    if not others:
        return []
    return list(compress(others, independent(system, taken + others)[len(taken) :]))
