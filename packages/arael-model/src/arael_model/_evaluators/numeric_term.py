"""A residual block that the user's own numerical code computes, with or without its Jacobian."""

from __future__ import annotations

import reprlib
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

import arael_sym as sym
from arael_lm.arrays import Doubles, Floats, Mask
from arael_model._errors import ModelError
from arael_model._evaluators.block_term import BlockTerm
from arael_model._evaluators.term import Point, Rows
from arael_model._indexing.unknowns import Segment, Unknowns
from arael_model._runtime import NumericConstraint
from arael_model._schema.layout import LOWER, STATE, UPPER
from arael_model._storage.links import bound_row
from arael_model._storage.place import Place
from arael_model._storage.store import Store
from arael_sym.differences import slope, typical_noise

_SAME_SLOPE = 1e-3  # loose enough for the finite differences of a float32 function


class NumericTerm(BlockTerm):
    def __init__(self, constraint: NumericConstraint, top: Store, unknowns: Unknowns) -> None:
        located = [bound_row(top, f"item {k}", item) for k, item in enumerate(constraint._items)]
        items = [(unknowns.segments[s], int(r[0])) for s, r in located if s in unknowns.segments]
        super().__init__(top, constraint.name, items)
        self.added = self._constraint = constraint
        self._views = [Place(store, int(store.keys[rows[0]])).view() for store, rows in located]
        self._noise: dict[int, float] = {}  # of the residuals, by column

    def restricted(self, instances: Mask, unknowns: Unknowns) -> NumericTerm:
        return NumericTerm(self._constraint, self.store, unknowns)

    def rows(self, at: Point, with_jacobian: bool) -> Rows:
        # The function reads ordinary items, so they hold the trial values while it runs.
        saved = [segment.store.records[STATE][rows] for segment, rows in self.variables]
        try:
            for segment, rows in self.variables:
                segment.store.records[STATE][rows] = segment.view(at.x)[rows]
            residuals, jacobian = self._evaluate()
            if jacobian is None:
                jacobian = (
                    self._differences(residuals) if with_jacobian else self._no_slopes(residuals)
                )
        finally:
            for (segment, rows), values in zip(self.variables, saved, strict=True):
                segment.store.records[STATE][rows] = values
        self._convert_columns(jacobian, at.x)
        return Rows(residuals[None].astype(at.x.dtype), jacobian[None].astype(at.x.dtype))

    def _evaluate(self) -> tuple[Doubles, Doubles | None]:
        """The residuals at the items' present values, and the Jacobian if the function gives it."""
        answer = self._constraint._function(*self._views)
        if not self._is_pair(answer):
            return self._numbers(answer).ravel(), None
        residuals = self._numbers(answer[0]).ravel()
        if answer[1] is None:
            return residuals, None
        jacobian, shape = self._numbers(answer[1]), (len(residuals), len(self.columns))
        if jacobian.shape != shape and not (1 in shape and jacobian.size == shape[0] * shape[1]):
            raise ModelError(
                f"constraint {self.title}: expected a Jacobian of shape {shape}, a row per "
                "residual and a column per degree of freedom of the items in order, "
                f"got {jacobian.shape}; or return only the residuals, as one array"
            )
        return residuals, jacobian.reshape(shape)

    def _is_pair(self, answer: Any) -> bool:
        """Whether an answer is (residuals, jacobian), rather than two residuals."""
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            return False
        if answer[1] is None or any(np.ndim(part) for part in answer):
            return True
        return len(self.columns) == 1 and self._second_is_slope

    @cached_property
    def _second_is_slope(self) -> bool:
        """Two numbers from one unknown could be either, so see whether one is the other's slope."""
        segment, (row,) = self.variables[0]
        along, at = _along(segment, row, 0, self._call_for_two, 2)
        for point in (at, at + 0.1 * (abs(at) or 1)):  # twice, to rule out a coincidence
            given, rate = along(point)[1], slope(along, point)[0]
            if abs(given - rate) > _SAME_SLOPE * max(abs(given), abs(rate)):
                return False
        return True

    def _call_for_two(self) -> Doubles:
        return self._numbers(self._constraint._function(*self._views))

    def _numbers(self, value: Any) -> Doubles:
        if isinstance(value, sym.Quat | sym.SE2 | sym.SE3 | sym.Sim3):
            raise ModelError(
                f"constraint {self.title} returned {type(value).__name__}; return its .log()"
            )
        with suppress(TypeError, ValueError):
            if (array := np.asarray(value)).dtype.kind in "fiub":
                return array.astype(np.float64)
        raise ModelError(
            f"constraint {self.title}: return real numbers in a regular shape, either the "
            f"residuals or the pair (residuals, jacobian), got {reprlib.repr(value)}"
        )

    def _no_slopes(self, residuals: Doubles) -> Doubles:
        return np.zeros((len(residuals), len(self.columns)))

    def _differences(self, residuals: Doubles) -> Doubles:
        def evaluate() -> Doubles:
            found = self._evaluate()[0]
            if found.shape != residuals.shape:
                raise ModelError(f"constraint {self.title}: the number of its residuals changes")
            return found

        jacobian, seen = self._no_slopes(residuals), set()
        for column, (variable, entry) in enumerate(self.columns):
            segment, (row,) = self.variables[variable]
            member = segment.layout.parameter_at(entry)
            held = segment.fixed[row, entry if member in segment.flat else member.tangent].all()
            if held or (segment, row, entry) in seen:  # an item may be given twice
                continue
            seen.add((segment, row, entry))
            along, at = _along(segment, row, entry, evaluate, len(residuals))
            noise = self._noise.get(column) or typical_noise(along, at)
            jacobian[:, column] = slope(along, at, residuals, noise)
            if jacobian[:, column].any():  # a flat stretch shows no noise
                self._noise[column] = noise
        return jacobian

    def _convert_columns(self, jacobian: Floats, x: Floats) -> None:
        """The function's columns are always those of `T exp(step)`, whatever step is taken."""
        first = 0
        for segment, (row,) in self.variables:
            for pose, chosen in segment.world_axes.items():
                if chosen[row]:
                    size, start = pose.coordinates, first + pose.tangent.start
                    value = pose.manifold.wrap(segment.view(x)[row, pose.state].tolist())
                    axes = np.asarray(value.matrix())[:size, :size]
                    jacobian[:, start : start + size] @= np.linalg.inv(axes)
            for pose in segment.pivoted:
                own, size = jacobian[:, first:][:, pose.tangent], pose.coordinates
                own[:, size:] += own[:, :size] @ segment.levers(pose, row)
            first += segment.layout.dof

    def loss(self, s: Floats) -> list[Floats] | None:
        loss = self.store.losses.get(self.label, self._constraint._loss)
        return None if loss is None else list(loss.evaluate(s))


def _along(
    segment: Segment, row: int, entry: int, evaluate: Callable[[], Doubles], size: int
) -> tuple[Callable[[float], Doubles], float]:
    """`evaluate` as a function of one degree of freedom of an item, and that one's present value.

    It is NaN beyond the item's bounds, where `evaluate` is not called, and outside its domain.
    """
    member, record = segment.layout.parameter_at(entry), segment.store.records[row]
    manifold, within = member.manifold, entry - member.tangent.start
    stored = record[STATE][member.state]
    present, flat = stored.copy(), member in segment.flat

    def along(value: float) -> Doubles:
        try:
            if flat:
                if not record[LOWER][entry] <= value <= record[UPPER][entry]:
                    return np.full(size, np.nan)
                stored[within] = value
            else:
                step = value * np.eye(manifold.dof)[within]
                given = sym.Vec(step) if manifold.dof > 1 else value
                stored[:] = np.ravel(manifold.retract(manifold.wrap(present.tolist()), given))
            return evaluate()
        except ModelError:
            raise
        except (ArithmeticError, ValueError):
            return np.full(size, np.nan)
        finally:
            stored[:] = present

    return along, float(present[within]) if flat else 0.0
