"""A marginal prior as a term of the cost. It needs no kernel of its own, however wide it is."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from arael_lm.arrays import Doubles, Floats, Indices, Mask
from arael_model._evaluators.block_term import BlockTerm
from arael_model._evaluators.gauge_chart import gauge_chart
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
        self._points = np.concatenate([group.points.ravel() for group in self._groups])
        self._chart = None
        if prior.generators:
            self._chart = gauge_chart(
                [features(segment, points, rows)[0] for segment, rows, points in self._groups],
                [prior.generators[path] for path in prior.keys],
                [segment.layout.width for segment, _, _ in self._groups],
                np.linalg.norm(prior.matrix, axis=0),
                len(self.columns),
            )
        self._last: tuple[bytes, Rows] | None = None

    def restricted(self, instances: Mask, unknowns: Unknowns) -> PriorTerm:
        return PriorTerm(self.prior, self.store, unknowns)

    def rows(self, at: Point, with_jacobian: bool) -> Rows:
        states = [segment.view(at.x)[rows].astype(np.float64) for segment, rows, _ in self._groups]
        key = b"".join(state.tobytes() for state in states)
        if self._last is None or self._last[0] != key:  # a trial point is often linearised next
            with np.errstate(all="ignore"):
                self._last = key, self._rows_at(states)
        return self._last[1]

    def loss(self, s: Floats) -> None:
        return None

    def _rows_at(self, states: list[Doubles]) -> Rows:
        values, tangents = [], []
        for (segment, rows, points), state in zip(self._groups, states, strict=True):
            for member in segment.layout.parameters:
                member.manifold._approach(state[:, member.state], points[:, member.state])
            value, tangent = features(segment, state, rows)
            values.append(value)
            tangents.append(tangent)
        matrix = self.prior.matrix
        if self._chart is not None and (aligned := self._chart.aligned(values, tangents, matrix)):
            difference, tangents, slopes = aligned
        else:
            difference, slopes = np.concatenate([s.ravel() for s in states]) - self._points, matrix
        columns, first = [], 0
        for tangent, (_, _, points) in zip(tangents, self._groups, strict=True):
            count, width = points.shape
            own = slopes[:, first : first + points.size].reshape(len(matrix), count, width)
            columns += list(own.transpose(1, 0, 2) @ tangent[:, :width])
            first += points.size
        residuals = matrix @ difference + self.prior.residuals
        return Rows(residuals[None], np.hstack(columns)[None])


def without_removed(prior: Prior, top: Store) -> Prior | None:
    """The prior on those of its items that still exist, with the others marginalised."""
    stores = {store.node.path: store for store in top.walk()}
    there = {path: stores[path].rows_of(keys) >= 0 for path, keys in prior.keys.items()}
    if all(mask.all() for mask in there.values()):
        return prior
    kept = np.concatenate([np.repeat(there[path], p.shape[1]) for path, p in prior.points.items()])
    norms = np.linalg.norm(prior.matrix, axis=0)
    staying = np.column_stack([prior.matrix[:, kept], prior.residuals])
    rows = independent_rows(eliminate(prior.matrix[:, ~kept], staying, norms[~kept]), norms[kept])
    if not len(rows):
        return None
    return prior._replace(
        keys={path: keys[there[path]] for path, keys in prior.keys.items() if there[path].any()},
        points={path: p[there[path]] for path, p in prior.points.items() if there[path].any()},
        matrix=rows[:, :-1],
        residuals=rows[:, -1],
    )
