"""A parameter's step as expressions: where it leads, and in which directions it starts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import arael_sym as sym
from arael_model._compiler.standins import Field, Recorder, Slot
from arael_model._errors import ModelError
from arael_model._manifolds import Euclidean
from arael_model._schema.members import ParamField
from arael_sym import Expr, Scalar


class Stepping(NamedTuple):
    """The poses of which some items take another step than `T exp(step)`."""

    world_axes: frozenset[ParamField] = frozenset()  # see `Layout.axis_flags`
    pivoted: frozenset[ParamField] = frozenset()  # see `Layout.pivots`

    def directions(
        self, recorder: Recorder, slot: Slot, member: ParamField, state: list[Expr]
    ) -> list[sym.Vec]:
        """`step_directions`, where each item's record says which step it takes."""
        rates = [sym.Vec(direction) for direction in step_directions(member, state)]
        layout, size = slot.node.layout, member.manifold._translation
        if member in self.pivoted:
            pivot = recorder.scalars(slot, layout.pivots[member])
            for (j, axis, k), sign in np.ndenumerate(member.manifold._levers):
                rates[size + k] += rates[axis] * (pivot[j] * float(sign))
        if member in self.world_axes:
            flag = layout.axis_flags[member]
            chosen = recorder.input(f"{slot.label}.{flag.name}", Field(slot, flag, 0)) != 0
            for axis, unit in enumerate(np.eye(size, len(state))):
                rates[axis] = sym.Vec(sym.where(chosen, sym.Vec(unit), rates[axis]))
        return rates


USUAL_STEPPING = Stepping()


def step_directions(member: ParamField, state: list[Expr]) -> Sequence[Sequence[Scalar]]:
    """For each entry of the step, the rate of each stored scalar at step zero."""
    dof = member.manifold.dof
    if isinstance(member.manifold, Euclidean):
        return [[float(i == j) for i in range(dof)] for j in range(dof)]
    step = [sym.symbol(f"step[{k}]") for k in range(dof)]
    moved = _traced(member, state, step, exact=False)
    rates = sym.substitute(
        [rate for entry in step for rate in sym.derivative(moved, {entry: 1})],
        dict.fromkeys(step, 0.0),
    )
    return [rates[k : k + len(state)] for k in range(0, len(rates), len(state))]


def stepped(member: ParamField, state: list[Expr], step: list[Expr]) -> list[Expr]:
    """The stored scalars after a step."""
    return sym.inline(_traced(member, state, step, exact=True))


def _traced(member: ParamField, state: list[Expr], step: list[Expr], exact: bool) -> list[Expr]:
    manifold = member.manifold
    try:
        argument = step[0] if len(step) == 1 else sym.Vec(step)
        retract = manifold.retract if exact else manifold._first_order
        moved = sym.flatten(retract(manifold.wrap(state), argument))
        if exact and len(moved) == manifold.size:
            moved = sym.flatten(manifold.normalize(manifold.wrap(moved)))
        if len(moved) != manifold.size:
            raise ValueError(f"it must give {manifold.size} scalars, got {len(moved)}")
    except Exception as cause:
        raise ModelError(f"{member.title}: {type(manifold).__name__}.retract: {cause}") from cause
    return moved
