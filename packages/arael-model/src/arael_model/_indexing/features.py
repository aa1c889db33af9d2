"""An item's parameters as a vector on which rigid motions, and most other symmetries, are linear.

The features are the stored scalars, then the entries of each rotation's matrix, and last a 1.
"""

from __future__ import annotations

import numpy as np

import arael_sym as sym
from arael_lm.arrays import Doubles, Floats, Indices
from arael_model._compiler.retraction import step_directions
from arael_model._indexing.item_function import ItemFunction, state_symbols
from arael_model._indexing.unknowns import Segment
from arael_model._schema.layout import Layout

_FLOAT64 = np.dtype(np.float64)


def features(segment: Segment, states: Floats, rows: Indices) -> tuple[Doubles, Doubles]:
    """The features of the items `rows` if their scalars were `states`, and their rates.

    The shapes are (items, features), and (items, features, degrees of freedom).
    """
    layout, count = segment.layout, len(states)
    if len(segment.flat) == len(layout.parameters):
        rates = np.eye(layout.width + 1, layout.dof)
        return np.hstack([states, np.ones((count, 1))]), np.broadcast_to(
            rates, (count, *rates.shape)
        )
    functions, key = segment.store.node.functions, ("features", segment.jit)
    if key not in functions:
        functions[key] = ItemFunction(layout, _with_rates(layout), _FLOAT64, segment.jit)
    table = functions[key](np.ascontiguousarray(states), np.arange(count))
    table = table.reshape(count, 1 + layout.dof, table.shape[1] // (1 + layout.dof))
    values, tangents = table[:, 0], table[:, 1:].transpose(0, 2, 1)
    for member, chosen in segment.world_axes.items():
        for axis in range(member.manifold._translation):
            unit = np.arange(values.shape[1]) == member.state.start + axis
            tangents[chosen[rows], :, member.tangent.start + axis] = unit
    for pose in segment.pivoted:
        own, size = tangents[:, :, pose.tangent], pose.coordinates
        own[:, :, size:] += own[:, :, :size] @ segment.levers(pose, rows)
    return values, tangents


def _with_rates(layout: Layout) -> list[sym.Expr]:
    state = state_symbols(layout)
    matrices = [member.manifold._matrix(state[member.state]) for member in layout.parameters]
    values = sym.flatten([state, matrices, 1])
    rates = [
        sym.derivative(values, dict(zip(state[member.state], direction, strict=True)))
        for member in layout.parameters
        for direction in step_directions(member, state[member.state])
    ]
    return sym.inline(sym.flatten([values, rates]))
