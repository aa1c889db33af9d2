"""A small model as kernels on fixed buffers, so that a native descent never calls Python."""

from __future__ import annotations

from collections.abc import Iterator
from math import inf

import numpy as np

from arael_lm import Task
from arael_lm.arrays import Doubles, Floats, Indices
from arael_lm.native import COORDINATE, Kernels, dense_places
from arael_model._evaluators.compiled_term import CompiledTerm
from arael_model._indexing.unknowns import Box, Segment, magnitude_spans
from arael_model._native.buffers import address
from arael_model._solving.structure import Structure

_Coordinate = tuple[int, int, int, float, float, float]
_HELD: _Coordinate = (-1, 0, 0, 0.0, -inf, inf)


def kernels_of(structure: Structure, start: Floats, box: Box, threads: int) -> Kernels | None:
    """For a solve from `start`. None if it needs Python, or repays several threads."""
    for term in structure.terms:
        if not (isinstance(term, CompiledTerm) and term.runs_alone(threads)):
            return None
    for segment in structure.unknowns.moving:
        if segment.pivoted or (segment.retraction and not segment.retraction.runs_alone):
            return None
    if structure.kernels is None:
        structure.kernels = _build(structure)
    kernels, start_buffer = structure.kernels
    start_buffer[:] = start
    if not len(box.in_step):
        return kernels
    coordinates = kernels.coordinates.copy()
    coordinates["lower"][box.in_step], coordinates["upper"][box.in_step] = box.lower, box.upper
    return kernels._replace(coordinates=coordinates, derived=None)


def _build(structure: Structure) -> tuple[Kernels, Doubles]:
    """The sums are the gradient, the Hessian's values, a zero and a one."""
    unknowns, pattern, item = structure.unknowns, structure.pattern, structure.dtype.itemsize
    size, width, cleared = pattern.size, unknowns.state_size, pattern.size + pattern.value_count
    memory = np.zeros(3 * width + size + cleared + 2)
    memory[-1] = 1
    start = address(memory, np.float64)
    state, moved, step = (start + k * width * item for k in (1, 2, 3))
    sums = step + size * item

    owner: list[object] = [memory]
    linearize, cost, retract = [], [], []
    for term in structure.terms:
        assert isinstance(term, CompiledTerm)
        of_cost, of_model = term.tasks(state, start, sums, sums + size * item)
        cost.append(of_cost)
        linearize.append(of_model)
    coordinates: list[_Coordinate] = []
    frozen = [np.empty(0, np.int64)]
    for segment in unknowns.moving:
        coordinates += _coordinates(segment)
        if segment.retraction is not None:
            first, steps = segment.state.start * item, step + segment.step.start * item
            tasks: list[Task]
            tasks, kept = segment.retraction.tasks(
                segment.rows, state + first, steps, moved + first
            )
            retract += tasks
            owner.append(kept)
            if segment.partly_fixed:
                frozen.append(segment.state.start + np.flatnonzero(segment.frozen))
    kernels = Kernels(
        owner=owner,
        linearize=linearize,
        state=state,
        sums=sums,
        cleared=cleared,
        places=_places(structure, zero=cleared, one=cleared + 1),
        coordinates=np.array(coordinates, COORDINATE),
        cost=cost,
        retract=retract,
        step=step,
        moved=moved,
        frozen=np.concatenate(frozen, dtype=np.int64),
        derived={},
    )
    return kernels, memory[:width]


def _places(structure: Structure, zero: int, one: int) -> Indices:
    """A held unknown has the row of the identity, and no gradient."""
    size = structure.pattern.size
    places = np.concatenate([size + dense_places(structure.pattern), [range(size)]], dtype=np.int64)
    if len(structure.held_diagonal):
        held = np.flatnonzero(structure.unknowns.held)
        places[held] = places[:, held] = zero
        places[held, held] = one
    return places


def _coordinates(segment: Segment) -> Iterator[_Coordinate]:
    """They describe what `Segment.advance` and `Segment.magnitudes` do."""
    for row, fixed in zip(segment.rows.tolist(), segment.fixed[segment.rows].tolist(), strict=True):
        for member in segment.layout.parameters:
            item = segment.state.start + row * segment.layout.width
            is_added = member in segment.flat or (
                member in segment.world_axes and segment.world_axes[member][row]
            )
            for k, (first, end, least) in enumerate(magnitude_spans(member)):
                place = item + member.state.start + k if is_added and not least else -1
                own = place, item + first, item + end, float(least), -inf, inf
                yield _HELD if fixed[member.tangent.start + k] else own
