"""A marginal prior as a term of the cost. It needs no kernel of its own, however wide it is."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from arael_lm.arrays import Doubles, Floats, Indices, Mask
from arael_model._evaluators.block_term import BlockTerm
from arael_model._evaluators.gauge_chart import GaugeChart, displacement
from arael_model._evaluators.square_root import eliminate, independent_rows
from arael_model._evaluators.term import Point, Rows
from arael_model._indexing.features import features
from arael_model._indexing.unknowns import Segment, Unknowns
from arael_model._storage.prior import Prior
from arael_model._storage.store import Store

LABEL = "marginalized"


class _Group(NamedTuple):
    """The prior's items in one table."""

    segment: Segment
    rows: Indices
    points: Doubles


class PriorTerm(BlockTerm):
    def __init__(self, prior: Prior, top: Store, unknowns: Unknowns) -> None:
        self.prior = prior
        segments = {store.node.path: segment for store, segment in unknowns.segments.items()}
        self._groups = [
            _Group(segments[path], segments[path].store.rows_of(keys), prior.points[path])
            for path, keys in prior.keys.items()
        ]
        items = [(segment, row) for segment, rows, _ in self._groups for row in rows.tolist()]
        super().__init__(top, LABEL, items)
        self._origin = [prior.points[path] for path in prior.keys]
        self._projections = [prior.projections[path] for path in prior.keys]
        self._chart = None
        if prior.generators:
            generators = [prior.generators[path] for path in prior.keys]
            weights = np.linalg.norm(prior.matrix, axis=0)
            chart = GaugeChart(self._origin, self._projections, generators, weights)
            # It changes nothing if the items have no shape, or if nothing moves them.
            self._chart = chart if 0 < chart.count < len(self.columns) else None
        self._last: tuple[bytes, Rows] | None = None

    def restricted(self, instances: Mask, unknowns: Unknowns) -> PriorTerm:
        return PriorTerm(self.prior, self.store, unknowns)

    def rows(self, at: Point, with_jacobian: bool) -> Rows:
        states = [segment.view(at.x)[rows].astype(np.float64) for segment, rows, _ in self._groups]
        key = b"".join(state.tobytes() for state in states)
        if self._last is None or self._last[0] != key:  # a trial point is often linearised next
            with np.errstate(all="ignore"):
                self._last = key, self._rows_at(self._comparable(states))
        return self._last[1]

    def loss(self, s: Floats) -> None:
        return None

    def _comparable(self, states: list[Doubles]) -> list[Doubles]:
        """A rotation may have been stored another way since: negated, or a full turn on."""
        nearest = self._nearest(states)
        if self._chart is None or all(map(np.array_equal, states, nearest)):
            return nearest
        # Or else all the items have turned together, by more than half a turn.
        back = self._chart.moved_back(self._features(states)[0])
        return states if all(map(np.array_equal, back, self._nearest(back))) else nearest

    def _nearest(self, states: list[Doubles]) -> list[Doubles]:
        nearest = [state.copy() for state in states]
        for (segment, _, points), state in zip(self._groups, nearest, strict=True):
            for member in segment.layout.parameters:
                member.manifold._approach(state[:, member.state], points[:, member.state])
        return nearest

    def _features(self, states: list[Doubles]) -> tuple[list[Doubles], list[Doubles]]:
        found = [features(g.segment, s, g.rows) for g, s in zip(self._groups, states, strict=True)]
        return [values for values, _ in found], [tangents for _, tangents in found]

    def _rows_at(self, states: list[Doubles]) -> Rows:
        values, tangents = self._features(states)
        matrix = self.prior.matrix
        if self._chart is not None and (aligned := self._chart.aligned(values, tangents, matrix)):
            difference, tangents, slopes = aligned
        else:
            difference, slopes = displacement(values, self._origin, self._projections), matrix
        columns, first = [], 0
        for tangent, projection in zip(tangents, self._projections, strict=True):
            count, dof, _ = projection.shape
            own = slopes[:, first : first + count * dof].reshape(len(matrix), count, dof)
            columns += list(own.transpose(1, 0, 2) @ (projection @ tangent))
            first += count * dof
        residuals = matrix @ difference + self.prior.residuals
        return Rows(residuals[None], np.hstack(columns)[None])


def without_removed(prior: Prior, top: Store) -> Prior | None:
    """The prior on those of its items that still exist, with the others marginalised."""
    stores = {store.node.path: store for store in top.walk()}
    there = {path: stores[path].rows_of(keys) >= 0 for path, keys in prior.keys.items()}
    if all(mask.all() for mask in there.values()):
        return prior
    kept = np.concatenate(
        [np.repeat(there[path], p.shape[1]) for path, p in prior.projections.items()]
    )
    norms = np.linalg.norm(prior.matrix, axis=0)
    staying = np.column_stack([prior.matrix[:, kept], prior.residuals])
    rows = independent_rows(eliminate(prior.matrix[:, ~kept], staying, norms[~kept]), norms[kept])
    if not len(rows):
        return None

    def remaining(by_table: dict[str, Any]) -> dict[str, Any]:
        return {path: own[there[path]] for path, own in by_table.items() if there[path].any()}

    return prior._replace(
        keys=remaining(prior.keys),
        points=remaining(prior.points),
        projections=remaining(prior.projections),
        matrix=rows[:, :-1],
        residuals=rows[:, -1],
    )
