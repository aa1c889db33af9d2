"""Where each parameter stands in the solver's two vectors.

The *state* holds the stored scalars of every item, fixed or not, table after table. The *step* has
one block for each item with anything free. What is fixed within such a block is *held*: it keeps
its entry, so that all blocks of a table have one size and fixing recompiles nothing, and its row
of the normal equations is replaced by that of the identity.
"""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from functools import cached_property, reduce
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arael_lm.arrays import Doubles, Floats, Indices, Mask
from arael_model._compiler.retraction import Stepping
from arael_model._errors import ModelError
from arael_model._indexing.item_function import ItemFunction
from arael_model._manifolds import Euclidean
from arael_model._schema.layout import FIXED, LOWER, STATE, UPPER, Layout
from arael_model._schema.members import ParamField
from arael_model._storage.place import write_rows
from arael_model._storage.store import Store

_NONE: Indices = np.empty(0, np.int64)


def fixed_entries(store: Store, rows: slice | Indices) -> Mask:
    """By row and entry of the step: whether it is fixed, or its optional parameter is absent."""
    records = store.records
    fixed: Mask = records[FIXED][rows].copy()
    for member in store.layout.optional_parameters:
        for part in store.layout.optional_parts(member):
            fixed[:, member.tangent] |= ~records[part.presence][rows, None]
    return fixed


def frozen_scalars(layout: Layout, fixed: Mask) -> Mask:
    """By row and stored scalar: whether the `fixed` entries leave no step that changes it."""
    frozen = np.empty((len(fixed), layout.width), np.bool_)
    for member in layout.parameters:
        own, is_flat = fixed[:, member.tangent], isinstance(member.manifold, Euclidean)
        frozen[:, member.state] = own if is_flat else own.all(1, keepdims=True)
    return frozen


def magnitude_spans(member: ParamField) -> Iterator[tuple[int, int, int]]:
    """For each entry of a step, the stored scalars that it mixes, and its least magnitude.

    A pose's translation comes first. A turn is measured against a radian, at the least.
    """
    first, split = member.state.start, member.state.start + member.coordinates
    for k in range(member.manifold.dof):
        if isinstance(member.manifold, Euclidean):
            yield first + k, first + k + 1, 0
        else:
            yield (first, split, 0) if k < member.coordinates else (split, member.state.stop, 1)


class Segment:
    """The share of one table."""

    def __init__(self, store: Store, first: int, first_step: int, first_block: int) -> None:
        self.store, self.layout = store, store.layout
        layout, count = store.layout, store.count
        self.state = slice(first, first + count * layout.width)
        self.fixed = fixed_entries(store, slice(None))
        rows = store.ordered_rows()
        self.partly_fixed = False
        if len(entries := self.fixed.ravel().nonzero()[0]):
            fixed_per_row = np.bincount(entries // layout.dof, minlength=count)
            rows = rows[fixed_per_row[rows] < layout.dof]
            self.partly_fixed = bool(fixed_per_row[rows].any())
        self._number(rows, first_step, first_block)
        self.flat = [m for m in layout.parameters if isinstance(m.manifold, Euclidean)]
        self.world_axes = dict(self._on_world_axes())
        self.pivoted: list[ParamField] = []  # the poses that turn about their pivots
        self.jit = False  # whether functions of its items are compiled
        self.retraction: ItemFunction | None = None

    def _number(self, rows: Indices, first_step: int, first_block: int) -> None:
        count, dof = self.store.count, self.layout.dof
        self.rows = rows  # the items that have a block
        self.step = slice(first_step, first_step + len(rows) * dof)
        self.blocks = np.arange(first_block, first_block + len(rows), dtype=np.int64)
        self.steps = np.arange(first_step, self.step.stop, dof, dtype=np.int64)
        if len(rows) < count or not self.store.in_order:
            by_row = np.full((2, count), -1, np.int64)
            by_row[0, rows], by_row[1, rows] = self.blocks, self.steps
            self.blocks, self.steps = by_row
        self.span: slice | Indices = rows  # a slice where possible, which is faster
        if self.store.in_order and len(rows) and rows[-1] - rows[0] < len(rows):
            self.span = slice(rows[0], rows[-1] + 1)

    def restricted(self, kept: Mask, first_step: int, first_block: int) -> Segment:
        """The same state, in which only the items of the `kept` blocks move."""
        segment = copy(self)
        segment._number(self.rows[kept[self.blocks[self.rows]]], first_step, first_block)
        return segment

    def _on_world_axes(self) -> Iterator[tuple[ParamField, Mask]]:
        """By pose and row, whether a coordinate of the translation is bounded, or fixed alone."""
        records = self.store.records
        if not (self.partly_fixed or self.store.may_have_bounds):
            return
        for pose in self.layout.axis_flags:
            axes = slice(pose.tangent.start, pose.tangent.start + pose.coordinates)
            limited = np.isfinite(records[LOWER][:, axes]) | np.isfinite(records[UPPER][:, axes])
            fixed = self.fixed[:, axes]
            if (chosen := (limited | fixed).any(1) & ~fixed.all(1)).any():
                yield pose, chosen

    @property
    def is_curved(self) -> bool:
        return len(self.flat) < len(self.layout.parameters) and len(self.rows) > 0

    @cached_property
    def frozen(self) -> Mask:
        """By row and stored scalar: whether no step may change it."""
        frozen = frozen_scalars(self.layout, self.fixed)
        for pose, chosen in self.world_axes.items():
            for axis in range(pose.coordinates):
                fixed = self.fixed[chosen, pose.tangent.start + axis]
                frozen[chosen, pose.state.start + axis] = fixed
        return frozen

    def levers(self, pose: ParamField, rows: Indices) -> Doubles:
        """For each item, the shift that goes with the rest of its step, to turn about its pivot."""
        pivots = self.store.records[self.layout.pivots[pose].name][rows]
        return np.tensordot(pivots, pose.manifold._levers, 1)

    def view(self, x: Floats) -> Floats:
        return x[self.state].reshape(len(self.blocks), self.layout.width)

    def serialize(self, x: NDArray[Any]) -> NDArray[Any]:
        values = self.view(x)[self.span]
        return (values[~self.frozen[self.span]] if self.partly_fixed else values).ravel()

    def save(self, x: Floats) -> None:
        stored, values = self.store.records[STATE], self.view(x)[self.span]
        if self.partly_fixed:
            values = np.where(self.frozen[self.span], stored[self.span], values)
        write_rows(stored, self.span, values)

    def advance(self, x: Floats, step: Floats) -> None:
        state, steps = self.view(x), step[self.step].reshape(-1, self.layout.dof)
        for pose in self.pivoted:
            steps = steps.copy()
            own, size = steps[:, pose.tangent], pose.coordinates
            own[:, :size] += np.einsum("nak,nk->na", self.levers(pose, self.rows), own[:, size:])
        if self.retraction is None and not self.partly_fixed:
            state[self.span] += steps
            return
        if self.retraction is None:
            moved = state[self.span] + steps
        else:
            moved = self.retraction(state, self.rows, steps)
        for pose, chosen in self.world_axes.items():
            for axis in range(pose.coordinates):
                scalar = pose.state.start + axis
                shifted = state[self.span, scalar] + steps[:, pose.tangent.start + axis]
                np.copyto(moved[:, scalar], shifted, where=chosen[self.span])
        if self.partly_fixed:
            moved = np.where(self.frozen[self.span], state[self.span], moved)
        state[self.span] = moved

    def magnitudes(self, x: Floats) -> Floats:
        """By block and entry of the step: the largest stored scalar among those that it mixes."""
        sizes = np.abs(self.view(x)[self.span])
        found = np.empty((len(sizes), self.layout.dof), x.dtype)
        for member in self.layout.parameters:
            if member in self.flat:
                found[:, member.tangent] = sizes[:, member.state]
                continue
            entry = member.tangent.start
            for (first, end, least), alike in groupby(magnitude_spans(member)):
                largest: Any = reduce(np.maximum, sizes[:, first:end].T, x.dtype.type(least))
                found[:, entry : (entry := entry + len(list(alike)))] = largest[:, None]
        return found


class Box:
    """The bounded unknowns: their places in the step and in the state, and their limits."""

    def __init__(self, segments: list[Segment]) -> None:
        found: list[tuple[Any, ...]] = []
        for segment in segments:
            if not segment.store.may_have_bounds:
                continue
            records = segment.store.records
            for member in segment.layout.parameters:  # only its coordinates can have bounds
                lower, upper = (records[side][:, member.tangent] for side in (LOWER, UPPER))
                bounded = (np.isfinite(lower) | np.isfinite(upper)) & ~segment.fixed[
                    :, member.tangent
                ]
                rows, k = np.nonzero(bounded & (segment.steps >= 0)[:, None])
                in_step = segment.steps[rows] + member.tangent.start + k
                in_state = (
                    segment.state.start + rows * segment.layout.width + member.state.start + k
                )
                found.append((in_step, in_state, lower[rows, k], upper[rows, k]))
        columns = [np.concatenate(column) for column in zip(*found, strict=True)]
        self.in_step, self.in_state, self.lower, self.upper = columns or [_NONE] * 4

    def step_bounds(self, x: Floats, size: int) -> tuple[Floats, Floats] | None:
        if not len(self.in_step):
            return None
        lower, upper = np.full(size, -np.inf, x.dtype), np.full(size, np.inf, x.dtype)
        lower[self.in_step] = self.lower.astype(x.dtype) - x[self.in_state]
        upper[self.in_step] = self.upper.astype(x.dtype) - x[self.in_state]
        return lower, upper

    def clip(self, x: Floats) -> Floats:
        """Undo, in place, the rounding by which a step to a bound may overshoot it."""
        if len(self.in_state):
            x[self.in_state] = np.clip(x[self.in_state], self.lower, self.upper)
        return x


class Unknowns:
    def __init__(self, top: Store, pivoted: frozenset[ParamField] = frozenset()) -> None:
        self.segments: dict[Store, Segment] = {}
        self.state_size = self.size = blocks = 0
        for store in top.walk():
            if store.layout.dof:
                segment = self.segments[store] = Segment(store, self.state_size, self.size, blocks)
                self.state_size, self.size = segment.state.stop, segment.step.stop
                blocks += len(segment.rows)
                segment.pivoted = [pose for pose in store.layout.pivots if pose in pivoted]
        segments = list(self.segments.values())
        world_axes = frozenset(pose for segment in segments for pose in segment.world_axes)
        self.stepping = Stepping(world_axes, pivoted)
        for segment in segments if world_axes else ():  # for the kernels
            for pose, flag in segment.layout.axis_flags.items():
                segment.store.records[flag.name] = segment.world_axes.get(pose, False)
        self._gather()

    def restricted(self, kept: Mask) -> Unknowns:
        """The same state, with a step that has only the `kept` blocks."""
        unknowns = copy(self)
        vars(unknowns).pop("_free_names", None)
        unknowns.segments, unknowns.size, blocks = {}, 0, 0
        for store, whole in self.segments.items():
            segment = unknowns.segments[store] = whole.restricted(kept, unknowns.size, blocks)
            unknowns.size, blocks = segment.step.stop, blocks + len(segment.rows)
        unknowns._gather()
        return unknowns

    def _gather(self) -> None:
        segments = list(self.segments.values())
        self.moving = [segment for segment in segments if len(segment.rows)]
        sizes = np.array([segment.layout.dof for segment in segments], np.int64)
        self.block_sizes = sizes.repeat([len(segment.rows) for segment in segments])
        self.held = np.zeros(self.size, np.bool_)
        for segment in segments:
            if segment.partly_fixed:
                self.held[segment.step] = segment.fixed[segment.rows].ravel()
        self.free_count = self.size - int(np.count_nonzero(self.held))

    def pack(self, dtype: np.dtype[Any]) -> Floats:
        x = np.empty(self.state_size, dtype)
        for segment in self.segments.values():
            segment.view(x)[...] = segment.store.records[STATE]
        return x

    def save(self, x: Floats) -> None:
        for segment in self.moving:
            segment.save(x)

    def advanced(self, x: Floats, step: Floats) -> Floats:
        if x.shape != (self.state_size,) or np.shape(step) != (self.size,):
            raise ModelError(
                f"expected a state of {self.state_size} and a step of {self.size} entries, "
                f"got shapes {x.shape} and {np.shape(step)}"
            )
        moved, step = x.copy(), np.ascontiguousarray(step, x.dtype)
        for segment in self.moving:
            segment.advance(moved, step)
        return moved

    def serialize(self, x: NDArray[Any]) -> NDArray[Any]:
        """The stored scalars of all that is free."""
        return np.concatenate([segment.serialize(x) for segment in self.moving] or [x[:0]])

    def deserialize(self, x: Floats, values: Any) -> Floats:
        """A copy of `x` with `values` in the places that `serialize` takes them from."""
        places = self.serialize(np.arange(self.state_size))
        given = np.asarray(values)
        if given.shape != places.shape or given.dtype.kind not in "fiu":
            raise ModelError(
                f"expected the {len(places)} numbers that serialize() gives for the parameters "
                f"that are free now, got {given.dtype} of shape {given.shape}"
            )
        changed = x.copy()
        changed[places] = given
        return changed

    def name(self, index: int) -> str:
        """Of an entry of the step: `poses[3].pos.x`."""
        segment = next(segment for segment in self.moving if index < segment.step.stop)
        position, k = divmod(index - segment.step.start, segment.layout.dof)
        item = segment.store.item_name(int(segment.rows[position]))
        return f"{item}.{segment.layout.unknown_names[k]}".lstrip(".")

    def free_names(self) -> list[str]:
        return self._free_names.copy()

    @cached_property
    def _free_names(self) -> list[str]:
        names = [
            f"{item}.{unknown}".lstrip(".")
            for segment in self.moving
            for item in segment.store.item_names(segment.rows)
            for unknown in segment.layout.unknown_names
        ]
        return [name for name, held in zip(names, self.held.tolist(), strict=True) if not held]

    def block_name(self, block: int) -> str:
        segment = next(
            segment for segment in self.moving if block <= segment.blocks[segment.rows[-1]]
        )
        row = int(segment.rows[block - segment.blocks[segment.rows[0]]])
        return segment.store.item_name(row) or segment.store.node.title
