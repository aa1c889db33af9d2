"""The uncertainty of the parameters, from the sparse factor: the inverse is never formed."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from arael_lm import BackendError, BlockMatrix, LmConfig, Status, minimize, prepare_backend
from arael_lm.arrays import Doubles, Indices
from arael_model._errors import ModelError, NonFiniteError, RefError, SingularError
from arael_model._hard.active import ActiveSet
from arael_model._hard.rows import HardRows
from arael_model._indexing.unknowns import Segment
from arael_model._schema.layout import Layout
from arael_model._solving.problem import ModelProblem
from arael_model._storage.place import stored_place
from arael_model._storage.store import Store
from arael_model._storage.tables import NestedTables, Table


class Ellipsoid(NamedTuple):
    """Semi-axes in descending order, and in the columns of `directions` where each points."""

    semi_axes: Doubles
    directions: Doubles


def ellipsoid(covariance: ArrayLike, sigmas: float = 1.0) -> Ellipsoid:
    """The uncertainty ellipsoid of a covariance block, or of each in a stack of them."""
    variances, directions = np.linalg.eigh(np.asarray(covariance, np.float64))
    return Ellipsoid(sigmas * np.sqrt(np.maximum(variances[..., ::-1], 0)), directions[..., ::-1])


class Covariance:
    """Blocks of `2 H^-1`, which is `(J'J)^-1`, at the values that the model had when asked.

    It takes residuals to be in units of their standard deviation. Blocks are over the step, so for
    a rotation they are over a rotation vector in the item's own frame. A fixed parameter has zero
    variance. `name` picks a field of an item; None takes all its parameters. There is no variance
    across an equality, nor across an inequality that is at its limit.
    """

    def __init__(self, problem: ModelProblem) -> None:
        self._structure, self._pattern = problem.structure, problem.pattern
        self._versions = {store: store.version for store in problem.structure.top.walk()}
        active = ActiveSet(HardRows(problem), problem.x0) if problem.structure.hard else None
        problem = problem if active is None else active.problem
        try:
            backend = prepare_backend("sparse", self._pattern)
        except BackendError:
            backend = prepare_backend("auto", self._pattern)
        probe = minimize(problem, problem.x0, LmConfig(max_iters=0), backend=backend)
        if probe.status is Status.NON_FINITE:
            raise NonFiniteError(probe.message)
        self._solver = backend.solver
        if active is not None and not active.is_small:
            problem, active = active.rigid(), None
        if probe.loose or not self._solver.factor(problem.linearized(problem.x0)[1]):
            loose = ", ".join(probe.loose) or "some combination of the parameters"
            raise SingularError(
                f"there is no covariance, as the problem is rank-deficient: {loose} can move "
                "without changing the cost. Fix a parameter or add a prior for each such "
                "direction; calc_jacobian().free_directions() lists them all"
            )
        self._reduction = None if active is None else active.reduction(self._solver.solve)

    def marginal(self, item: Any, name: str | None = None) -> Doubles:
        """The covariance of one item's parameters."""
        return self.cross(item, item, name, name)

    def marginals(self, table: Table[Any] | NestedTables[Any], name: str | None = None) -> Doubles:
        """`marginal` for every item of a table, as one array of shape (items, d, d)."""
        if not isinstance(table, Table | NestedTables):
            raise ModelError(f"marginals takes a table, got {table!r}; marginal takes one item")
        segment = self._segment(table._store)
        rows, steps = table._row_array(), steps_of(segment.layout, name, "")
        return self._blocks(segment, rows, steps, segment, rows, steps)

    def cross(
        self, first: Any, second: Any, name: str | None = None, second_name: str | None = None
    ) -> Doubles:
        """The block with the rows of `first` and the columns of `second`.

        `name` applies to both unless `second_name` is given.
        """
        a, b = self._locate(first, name), self._locate(second, second_name or name)
        block: Doubles = self._blocks(*a, *b)[0]
        return block

    def relative(
        self, first: Any, second: Any, name: str | None = None, second_name: str | None = None
    ) -> Doubles:
        """The covariance of `first - second`, in which the uncertainty that they share cancels."""
        cross = self.cross(first, second, name, second_name)
        if cross.shape[0] != cross.shape[1]:
            raise ModelError(
                f"a difference needs equal sizes, got {cross.shape[0]} and {cross.shape[1]}; "
                'name the fields, as in relative(landmark, pose, "pos")'
            )
        own = self.marginal(first, name) + self.marginal(second, second_name or name)
        return own - cross - cross.T

    @cached_property
    def _selected(self) -> BlockMatrix | None:
        """The inverse where the Hessian has blocks, if the back end can give it."""
        method = getattr(self._solver, "selected_inverse", None)
        return method() if method and self._pattern.size else None

    def _segment(self, store: Store) -> Segment:
        if store not in self._versions:
            raise RefError(f"{store.node.title} is not part of the model of this covariance")
        if store.version != self._versions[store]:
            raise ModelError(f"{store.node.title} has changed; call covariance() again")
        if store not in self._structure.unknowns.segments:
            raise ModelError(f"{store.layout.cls.__name__} has no parameters, so no covariance")
        return self._structure.unknowns.segments[store]

    def _locate(self, item: Any, name: str | None) -> tuple[Segment, Indices, Indices]:
        place = stored_place(item)
        segment = self._segment(place.store)
        return segment, np.array([place.row()]), steps_of(segment.layout, name, place.prefix)

    def _blocks(
        self,
        a: Segment,
        rows_a: Indices,
        steps_a: Indices,
        b: Segment,
        rows_b: Indices,
        steps_b: Indices,
    ) -> Doubles:
        found = np.zeros((len(rows_a), len(steps_a), len(steps_b)))
        moving = np.flatnonzero((a.blocks[rows_a] >= 0) & (b.blocks[rows_b] >= 0))
        first, second = a.blocks[rows_a[moving]], b.blocks[rows_b[moving]]
        starts = self._stored(first, second)
        if starts is not None and self._selected is not None:
            lower = steps_a[:, None] * b.layout.dof + steps_b
            upper = steps_a[:, None] + steps_b * a.layout.dof  # stored as its transpose
            offsets = np.where((first >= second)[:, None, None], lower, upper)
            found[moving] = self._selected.values[starts[:, None, None] + offsets]
        else:
            for k in moving:
                columns = [self._column(b.steps[rows_b[k]] + step) for step in steps_b]
                found[k] = np.array(columns)[:, a.steps[rows_a[k]] + steps_a].T
        if self._reduction is not None:
            left = (a.steps[rows_a[moving], None] + steps_a)[:, :, None]
            right = (b.steps[rows_b[moving], None] + steps_b)[:, None, :]
            taken = self._reduction[left[:, :, 0]] @ self._reduction[right[:, 0]].swapaxes(1, 2)
            reduced = found[moving] - taken  # rounding must not make a variance negative
            found[moving] = np.where(left == right, np.maximum(reduced, 0), reduced)
        fixed = a.fixed[rows_a][:, steps_a, None] | b.fixed[rows_b][:, None, steps_b]
        return np.where(fixed, 0, 2 * found)

    def _stored(self, first: Indices, second: Indices) -> Indices | None:
        """Where the Hessian has these blocks, unless some pair shares no constraint."""
        try:
            return self._pattern.locate(first, second)
        except ValueError:
            return None

    def _column(self, index: int) -> Any:
        unit = np.zeros(self._pattern.size)
        unit[index] = 1
        return self._solver.solve(unit)


def steps_of(layout: Layout, name: str | None, prefix: str) -> Indices:
    return np.array(layout.steps(() if name is None else (name,), prefix), np.int64)
