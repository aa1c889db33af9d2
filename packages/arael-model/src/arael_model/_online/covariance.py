"""The covariance after an update, from the smoother's tree. It is cheapest for the newest items."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from arael_lm.arrays import Doubles, Indices
from arael_model._diagnostics.covariance import Covariance, steps_of
from arael_model._errors import ModelError, RefError
from arael_model._online.update import LARGE_MODEL, Minimum
from arael_model._storage.place import stored_place
from arael_model._storage.store import Store
from arael_model._storage.tables import NestedTables, Table

_MOST_TRACE = 1e12  # beyond it, the tree's regularisation of 1e-14 could shrink a variance by 1%
_CHANGED = "the model has changed; call covariance() again"


def tree_covariance(top: Store, of_whole: Callable[[], Covariance]) -> Covariance | None:
    """None unless the model is large, and just as an update has left it."""
    minimum: Minimum | None = top.minimum
    if minimum is None or not minimum.is_regular or minimum.mirror.free_count <= LARGE_MODEL:
        return None
    if not minimum.mirror.is_current():
        return None
    smoother, top.minimum = minimum.mirror.smoother, None
    if not smoother.accept(with_tree=True):
        return None
    top.minimum = minimum
    return _FromTree(top, minimum, of_whole) if smoother.effort.trace < _MOST_TRACE else None


class _FromTree(Covariance):
    """Its Jacobians are those of the smoother's anchors, which lie near the current values."""

    def __init__(self, top: Store, minimum: Minimum, of_whole: Callable[[], Covariance]) -> None:
        self._top, self._minimum, self._of_whole = top, minimum, of_whole
        self._updates = minimum.updates
        self._versions = {store: store.version for store in minimum.mirror.tables}

    def marginals(self, table: Table[Any] | NestedTables[Any], name: str | None = None) -> Doubles:
        return self._whole.marginals(table, name)

    def cross(
        self, first: Any, second: Any, name: str | None = None, second_name: str | None = None
    ) -> Doubles:
        a, rows = self._find(first, name)
        b, columns = self._find(second, second_name or name)
        return self._minimum.mirror.smoother.covariance(a, b)[rows[:, None], columns]

    @cached_property
    def _whole(self) -> Covariance:
        """For many items, one pass through the whole factor is quicker."""
        is_kept = self._top.minimum is self._minimum and self._minimum.updates == self._updates
        if not (is_kept and self._minimum.mirror.is_current()):
            raise ModelError(_CHANGED)
        return self._of_whole()

    def _find(self, item: Any, name: str | None) -> tuple[tuple[int, int], Indices]:
        place = stored_place(item)
        store = place.store
        if store not in self._versions:
            raise RefError(f"{store.node.title} is not part of the model of this covariance")
        if store.version != self._versions[store] or self._minimum.updates != self._updates:
            raise ModelError(_CHANGED)
        if not store.layout.dof:
            raise ModelError(f"{store.layout.cls.__name__} has no parameters, so no covariance")
        steps: Indices = np.asarray(steps_of(store.layout, name, place.prefix))
        return (self._minimum.mirror.tables[store].number, place.row()), steps
