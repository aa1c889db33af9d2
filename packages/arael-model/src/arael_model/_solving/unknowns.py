"""Where each parameter stands in the solver's two vectors.

The *state* holds the stored scalars of every item, fixed or not, table after table. The *step* has
one block for each item with anything free. What is fixed within such a block is *held*: it keeps
its entry, so that all blocks of a table have one size and fixing recompiles nothing, and its row
of the normal equations is replaced by that of the identity.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arael_model._errors import ModelError
from arael_model._manifolds import Euclidean
from arael_model._schema.layout import FIXED, LOWER, STATE, UPPER
from arael_model._solving.stepper import Stepper
from arael_model._storage.place import present
from arael_model._storage.store import Indices, Store

Floats = NDArray[Any]


class Part:
    """The share of one table."""

    def __init__(self, store: Store, first: int, first_step: int, first_block: int) -> None:
        self.store, self.layout = store, store.layout
        layout, count = store.layout, store.count
        self.state = slice(first, first + count * layout.width)
        self.fixed = store.records[FIXED].copy()
        for member in layout.parameters:
            if layout.optional_parts(member):
                self.fixed[:, member.tangent] |= ~present(store, member)[:, None]
        rows = store.ordered_rows()
        free_per_row = layout.dof - self.fixed.view(np.uint8) @ np.ones(layout.dof, np.int64)
        self.rows = rows[free_per_row[rows] > 0]  # the items that have a block
        self.step = slice(first_step, first_step + len(self.rows) * layout.dof)
        self.blocks = np.full(count, -1)
        self.blocks[self.rows] = first_block + np.arange(len(self.rows))
        self.steps = np.full(count, -1)
        self.steps[self.rows] = first_step + layout.dof * np.arange(len(self.rows))
        self.partly_fixed = bool((free_per_row[self.rows] < layout.dof).any())
        self.flat = [m for m in layout.parameters if isinstance(m.manifold, Euclidean)]
        self.stepper: Stepper | None = None
        self.span: slice | Indices = self.rows  # a slice where possible, which is faster
        if store.in_order and len(self.rows) and self.rows[-1] - self.rows[0] < len(self.rows):
            self.span = slice(self.rows[0], self.rows[-1] + 1)

    @property
    def is_curved(self) -> bool:
        return len(self.flat) < len(self.layout.parameters) and len(self.rows) > 0

    @cached_property
    def frozen(self) -> NDArray[np.bool_]:
        """By row and stored scalar: whether no step may change it."""
        frozen = np.empty((len(self.fixed), self.layout.width), np.bool_)
        for member in self.layout.parameters:
            fixed = self.fixed[:, member.tangent]
            frozen[:, member.state] = fixed if member in self.flat else fixed.all(1, keepdims=True)
        return frozen

    def view(self, x: Floats) -> Floats:
        return x[self.state].reshape(len(self.blocks), self.layout.width)

    def save(self, x: Floats) -> None:
        stored, values = self.store.records[STATE], self.view(x)[self.span]
        if self.partly_fixed:
            values = np.where(self.frozen[self.span], stored[self.span], values)
        stored[self.span] = values

    def advance(self, x: Floats, step: Floats) -> None:
        state, steps = self.view(x), step[self.step].reshape(-1, self.layout.dof)
        if self.stepper is None:
            moved = state[self.span] + steps
        else:
            moved = self.stepper(state, self.rows, steps)
        if self.partly_fixed:
            moved = np.where(self.frozen[self.span], state[self.span], moved)
        state[self.span] = moved

    def magnitudes(self, x: Floats) -> Floats:
        """By block and entry of the step; on a manifold, the largest of the stored scalars."""
        sizes = np.abs(self.view(x)[self.span])
        found = np.empty((len(sizes), self.layout.dof), x.dtype)
        for member in self.layout.parameters:
            own = sizes[:, member.state]
            found[:, member.tangent] = own if member in self.flat else own.max(1, keepdims=True)
        return found


class Box:
    """The bounded unknowns: their places in the step and in the state, and their limits."""

    def __init__(self, parts: list[Part]) -> None:
        found: list[tuple[Any, ...]] = []
        for part in parts:
            records = part.store.records
            if not (np.isfinite(records[LOWER]).any() or np.isfinite(records[UPPER]).any()):
                continue
            for member in part.flat:
                lower, upper = (records[side][:, member.tangent] for side in (LOWER, UPPER))
                bounded = (np.isfinite(lower) | np.isfinite(upper)) & ~part.fixed[:, member.tangent]
                rows, k = np.nonzero(bounded)
                in_step = part.steps[rows] + member.tangent.start + k
                in_state = part.state.start + rows * part.layout.width + member.state.start + k
                found.append((in_step, in_state, lower[rows, k], upper[rows, k]))
        columns = [np.concatenate(column) for column in zip(*found, strict=True)]
        self.in_step, self.in_state, self.lower, self.upper = columns or [np.empty(0, int)] * 4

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
    def __init__(self, top: Store) -> None:
        self.parts: dict[Store, Part] = {}
        self.state_size = self.size = blocks = 0
        for store in top.walk():
            if store.layout.dof:
                part = self.parts[store] = Part(store, self.state_size, self.size, blocks)
                self.state_size, self.size = part.state.stop, part.step.stop
                blocks += len(part.rows)
        parts = list(self.parts.values())
        self.moving = [part for part in parts if len(part.rows)]
        self.block_sizes = np.repeat(
            np.array([part.layout.dof for part in parts], np.int64),
            np.array([len(part.rows) for part in parts], np.int64),
        )
        self.held = np.zeros(self.size, np.bool_)
        for part in parts:
            if part.partly_fixed:
                self.held[part.step] = part.fixed[part.rows].ravel()
        self.free_count = self.size - int(np.count_nonzero(self.held))

    def pack(self, dtype: np.dtype[Any]) -> Floats:
        x = np.empty(self.state_size, dtype)
        for part in self.parts.values():
            part.view(x)[...] = part.store.records[STATE]
        return x

    def save(self, x: Floats) -> None:
        for part in self.moving:
            part.save(x)

    def advanced(self, x: Floats, step: Floats) -> Floats:
        if x.shape != (self.state_size,) or np.shape(step) != (self.size,):
            raise ModelError(
                f"expected a state of {self.state_size} and a step of {self.size} entries, "
                f"got shapes {x.shape} and {np.shape(step)}"
            )
        moved, step = x.copy(), np.ascontiguousarray(step, x.dtype)
        for part in self.moving:
            part.advance(moved, step)
        return moved

    def serialize(self, x: Floats) -> Floats:
        """The stored scalars of all that is free."""
        return np.concatenate(
            [x[:0]]
            + [
                part.view(x)[part.span][
                    ~part.frozen[part.span] if part.partly_fixed else ...
                ].ravel()
                for part in self.moving
            ]
        )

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
        part = next(part for part in self.moving if index < part.step.stop)
        position, k = divmod(index - part.step.start, part.layout.dof)
        item = part.store.item_name(int(part.rows[position]))
        return f"{item}.{part.layout.unknown_names[k]}".lstrip(".")

    def free_names(self) -> list[str]:
        return self._free_names.copy()

    @cached_property
    def _free_names(self) -> list[str]:
        names = [
            f"{item}.{unknown}".lstrip(".")
            for part in self.moving
            for item in part.store.item_names(part.rows)
            for unknown in part.layout.unknown_names
        ]
        return [name for name, held in zip(names, self.held.tolist(), strict=True) if not held]

    def block_name(self, block: int) -> str:
        part = next(part for part in self.moving if block <= part.blocks[part.rows[-1]])
        row = int(part.rows[block - part.blocks[part.rows[0]]])
        return part.store.item_name(row) or part.store.node.title
