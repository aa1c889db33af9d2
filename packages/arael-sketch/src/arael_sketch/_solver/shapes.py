"""What a step may do to the geometry of a system, and what has gone wrong with it."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from arael_lm.arrays import Doubles
from arael_sketch._document import formulas as f
from arael_sketch._document.records import Entity

COLLAPSING = 1e-2  # of its former size; what has kept more has not collapsed, however small
_ROUNDING = 1e-14  # of the largest coordinate
_LEAST_LENGTH, _LEAST_SWEEP = 1e-10, 1e-7  # of the extent; in radians


def vectors(x: Doubles, spans: Any) -> Any:
    """For rows of columns (ax, ay, bx, by), b - a as complex numbers."""
    corners = x[spans]
    return corners[..., 2] - corners[..., 0] + 1j * (corners[..., 3] - corners[..., 1])


class _Origin(NamedTuple):
    """A point, the spans that have a direction there with their conjugates, and its sweeps."""

    x: Doubles
    spans: Any
    conjugates: Any
    sweeps: Any


class Shapes:
    """A size is the length of a line, a radius or the opening of an arc, and goes by its number."""

    def __init__(self, entities: list[Entity], column: dict[int, int]) -> None:
        def table(members: list[Entity], offsets: list[int]) -> Any:
            rows = [column[e.first + k] for e in members for k in offsets]
            return np.array(rows, np.int64).reshape(-1, len(offsets))

        lines = [e for e in entities if e.kind == "line"]
        rounds = [e for e in entities if e.is_round]
        arcs = [e for e in rounds if e.kind == "arc"]
        self._measured, self._first_arc = lines + rounds + arcs, len(lines) + len(rounds)
        self._spans, self._lines = np.empty((0, 4), np.int64), table(lines, [0, 1, 2, 3])
        self.line_count = len(lines)  # their sizes come first
        self.curves = rounds
        self._origin: _Origin | None = None
        self._radii = table(rounds, [2])[:, 0]
        self._rays = table(arcs, [0, 1, 3, 4, 0, 1, 5, 6]).reshape(-1, 2, 4)
        self._senses = np.array([arc.sense for arc in arcs])
        self._points = (
            np.array([column[i] for e in entities for slot in e.slots for i in slot], np.int64)
            .reshape(-1, 2)
            .T.copy()
        )

    def watching(self, spans: list[Any]) -> Shapes:
        """The same entities, with these tables of spans as the ones whose turning counts."""
        other = copy.copy(self)
        other._spans = np.concatenate([self._spans[:0], *spans])
        other._origin = None
        return other

    def extent(self, x: Doubles) -> float:
        points = x[self._points]
        across = (points.max(axis=1) - points.min(axis=1)).max()
        return float(max(across, 2 * x[self._radii].max(initial=0)))

    def rotation(self, old: Doubles, new: Doubles) -> float:
        """The most that any span turns; infinite if a radius or a sweep passes through zero."""
        if not np.isfinite(new).all() or (new[self._radii] <= 0).any():
            return math.inf
        if self._origin is None or self._origin.x is not old:  # many steps leave from one point
            before = vectors(old, self._spans)
            directed = np.abs(before) > _ROUNDING * np.abs(old).max()
            sweeps = self._sweeps(old) if len(self._rays) else None
            self._origin = _Origin(old, self._spans[directed], before[directed].conj(), sweeps)
        _, spans, conjugates, sweeps = self._origin
        if sweeps is not None and np.abs(self._sweeps(new) - sweeps).max() > math.pi:
            return math.inf
        return float(np.abs(np.angle(vectors(new, spans) * conjugates)).max(initial=0))

    def strain(self, old: Doubles, new: Doubles) -> float:
        """The largest change of a line or a span, as a share of its length."""
        spans = np.concatenate([self._spans, self._lines, self._rays.reshape(-1, 4)])
        before = np.abs(vectors(old, spans))
        return float(
            (np.abs(vectors(new - old, spans)) / np.where(before, before, np.inf)).max(initial=0)
        )

    def shrunk(self, old: Doubles, new: Doubles, ratio: float) -> list[int]:
        """The sizes that have fallen below `ratio` of what they were."""
        return list(np.flatnonzero(self._sizes(new) < ratio * self._sizes(old)))

    def tiny(self, x: Doubles, share: float) -> list[int]:
        """The sizes below `share` of the whole, or for a sweep, of a radian."""
        sizes = self._sizes(x)
        sizes[: self._first_arc] /= self.extent(x)
        return list(np.flatnonzero(sizes < share))

    def collapsed(self, old: Doubles, new: Doubles) -> list[int]:
        sizes = self._sizes(new)
        least = np.full(
            len(sizes), max(_LEAST_LENGTH * self.extent(new), _ROUNDING * np.abs(old).max())
        )
        least[self._first_arc :] = _LEAST_SWEEP
        return list(np.flatnonzero((sizes <= least) & (sizes < COLLAPSING * self._sizes(old))))

    def reversed(self, old: Doubles, new: Doubles) -> list[int]:
        """The horizontal and vertical lines whose ends have changed places."""
        lines = self._lines
        aligned = (lines[:, 0] == lines[:, 2]) | (lines[:, 1] == lines[:, 3])
        opposed = (vectors(old, lines) * vectors(new, lines).conj()).real < 0
        return list(np.flatnonzero(aligned & opposed))

    def arcs_under(self, x: Doubles, sweep: float) -> list[str]:
        """The arcs that cover less than an angle."""
        arcs = self._measured[self._first_arc :]
        return [arc.name for arc in compress(arcs, self._sweeps(x) < sweep)]

    def name(self, size: int) -> str:
        return self._measured[size].name

    def holding(self, sizes: Sequence[int], x: Doubles, share: float) -> dict[int, f.Equation]:
        """For each of `sizes`, an equation that holds it at a share of what it is."""
        goals, sweeps, found = share * self._sizes(x), self._sweeps(x), {}
        for size in sizes:
            entity, goal = self._measured[size], goals[size]
            if size >= self._first_arc:
                wide = sweeps[size - self._first_arc] > math.pi
                sweep = math.tau - goal if wide else goal
                found[size] = f.SWEEP(*entity.slots, entity.sense, sweep)
            elif entity.is_round:
                found[size] = f.VALUE(entity.radius, goal)
            else:
                found[size] = f.DISTANCE(*entity.slots, goal)
        return found

    def _sizes(self, x: Doubles) -> Doubles:
        """Lengths, radii, and how far each sweep is from none or a full turn."""
        lengths = np.abs(vectors(x, self._lines))
        if not self.curves:
            return np.asarray(lengths)
        openings = math.pi - np.abs(self._sweeps(x) - math.pi)
        return np.concatenate([lengths, x[self._radii], openings])

    def _sweeps(self, x: Doubles) -> Any:
        rays = vectors(x, self._rays)
        return (self._senses * np.angle(rays[:, 1] * rays[:, 0].conj())) % math.tau
