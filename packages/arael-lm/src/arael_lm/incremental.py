"""How a problem that changes a little at a time is kept at its minimum, in native code.

A back end may offer a `Smoother`. It holds *items*, the rows of some tables, and *factors*, the
residual blocks that join them. It keeps a Cholesky factor of `H = sum w J'J` in the form of a tree,
of which an update eliminates again only the part above the factors that have changed.

For that, `J` must stay the same while the items move. It is taken at each item's *anchor*, an
earlier value that all its factors share, so that H is blind to whatever they are all blind to. The
residuals are always those at the *estimate*. An update has converged when the exact gradient
promises no further decrease, and anchors move to the estimates when they keep it from that.
"""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple, Protocol

from arael_lm._threads import Task
from arael_lm.arrays import Doubles, Indices, Mask

__all__ = ["BATCH", "Effort", "Ending", "Smoother", "SmootherFactory", "Table", "Term"]

BATCH = 64
"""The most instances that a kernel is asked for at once."""


class Table(NamedTuple):
    """Items of one kind. Arrays are contiguous, have a row for each item, and are not checked."""

    spans: Indices
    """For each entry of a step, `(first, end, least)`: its magnitude is the largest of `least` and
    `|estimate[first:end]|`."""
    estimate: Doubles
    anchor: Doubles
    held: Mask
    """By entry of the step. An item with all of them held is a constant."""
    frozen: Mask
    """The stored scalars that keep their value whatever `retract` writes."""
    destination: Doubles
    """Receives the estimates that a successful update has changed. Its rows may lie apart."""
    rows: Indices
    steps: Doubles
    moved: Doubles
    retract: Task | None
    """Writes to `moved` where `steps` take `estimate[rows]`; those three have `BATCH` rows.

    Without it, steps are added."""


class Term(NamedTuple):
    """Factors of one kind. Each has an item in every slot; the last is the item that owns it."""

    height: int
    """The number of residuals."""
    tables: Indices
    """The table of each slot."""
    columns: Indices
    """The slot and the entry of its step, for each column of the Jacobian, slot after slot."""
    rows: Indices
    """By slot, the rows of `BATCH` instances, which the tasks read."""
    outputs: Doubles
    """For each instance: its cost, its weight `w`, its residuals and its Jacobian by columns."""
    at_estimate: Task
    at_anchor: Task


class Ending(IntEnum):
    GAVE_UP = 0
    """The destinations are untouched, and the smoother is of no more use."""
    EXTENDED = 1
    """The new items meet their factors exactly, and nothing else has moved."""
    SETTLED = 2


class Effort(Protocol):
    """What the last update found and did."""

    start_cost: float
    cost: float
    trace: float
    """After `accept`, roughly that of the inverse of H, with H scaled to a unit diagonal."""
    iterations: int
    accepted_steps: int
    eliminated: int
    """Items, each as often as it was eliminated."""
    linearized: int
    """Factors whose part of H was renewed."""


class Smoother(Protocol):
    effort: Effort

    def attach(self, tables: Sequence[Table], terms: Sequence[Term]) -> None:
        """Say where the arrays are now. The tables stay the same, and terms are only added."""

    def add_items(self, table: int, count: int) -> None:
        """Take in the rows of a table up to `count`."""

    def edit_items(self, table: int, rows: Indices, removed: Mask) -> None:
        """These items have changed, or are gone. The factors that they own are dropped."""

    def add_factors(self, term: int, rows: Indices) -> None:
        """`rows` has a row for each slot, and a column for each factor."""

    def accept(self, with_tree: bool) -> bool:
        """Take the estimate for a minimum, and factor H if asked to. False if that fails."""

    def update(self, precision: float) -> Ending:
        """Step until at most that part of the cost is left to gain. With 0, only extend."""

    def covariance(self, first: tuple[int, int], second: tuple[int, int]) -> Doubles:
        """The block of the inverse of H for two items, each a table and a row, after `accept`."""


class SmootherFactory(Protocol):
    def __call__(self, table_count: int) -> Smoother: ...
