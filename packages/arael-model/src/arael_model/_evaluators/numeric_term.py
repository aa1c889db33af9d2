"""A residual block whose values and derivatives come from the user's own numerical code."""

from __future__ import annotations

import numpy as np

from arael_lm.arrays import Floats
from arael_model._errors import ModelError
from arael_model._evaluators.block_term import BlockTerm
from arael_model._evaluators.term import Point, Rows
from arael_model._indexing.unknowns import Unknowns
from arael_model._runtime import NumericConstraint
from arael_model._schema.layout import STATE
from arael_model._storage.links import bound_row
from arael_model._storage.place import Place
from arael_model._storage.store import Store


class NumericTerm(BlockTerm):
    def __init__(self, constraint: NumericConstraint, top: Store, unknowns: Unknowns) -> None:
        located = [bound_row(top, f"item {k}", item) for k, item in enumerate(constraint._items)]
        items = [(unknowns.segments[s], int(r[0])) for s, r in located if s in unknowns.segments]
        super().__init__(top, constraint.name, items)
        self.added = self._constraint = constraint
        self._views = [Place(store, int(store.keys[rows[0]])).view() for store, rows in located]

    def rows(self, at: Point, with_jacobian: bool) -> Rows:
        # The function reads ordinary items, so they hold the trial values while it runs.
        saved = [segment.store.records[STATE][rows] for segment, rows in self.variables]
        try:
            for segment, rows in self.variables:
                segment.store.records[STATE][rows] = segment.view(at.x)[rows]
            answer = self._constraint._function(*self._views)
        finally:
            for (segment, rows), values in zip(self.variables, saved, strict=True):
                segment.store.records[STATE][rows] = values
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise ModelError(f"constraint {self.title}: return the pair (residuals, jacobian)")
        residuals, jacobian = np.array(answer[0], at.x.dtype), np.array(answer[1], at.x.dtype)
        shape = residuals.size, len(self.columns)
        if jacobian.shape != shape and not (1 in shape and jacobian.size == shape[0] * shape[1]):
            raise ModelError(
                f"constraint {self.title}: expected a Jacobian of shape {shape}, a row per "
                "residual and a column per degree of freedom of the items in order, "
                f"got {jacobian.shape}"
            )
        jacobian = jacobian.reshape(shape)
        self._turn_to_world_axes(jacobian, at.x)
        return Rows(residuals.reshape(1, -1), jacobian[None])

    def _turn_to_world_axes(self, jacobian: Floats, x: Floats) -> None:
        """The function's columns are always those of a step along a pose's own axes."""
        first = 0
        for segment, (row,) in self.variables:
            for pose, chosen in segment.world_axes.items():
                if chosen[row]:
                    size, start = pose.coordinates, first + pose.tangent.start
                    value = pose.manifold.wrap(segment.view(x)[row, pose.state].tolist())
                    axes = np.asarray(value.matrix())[:size, :size]
                    jacobian[:, start : start + size] @= np.linalg.inv(axes)
            first += segment.layout.dof

    def loss(self, s: Floats) -> list[Floats] | None:
        loss = self.store.losses.get(self.label, self._constraint._loss)
        return None if loss is None else list(loss.evaluate(s))
