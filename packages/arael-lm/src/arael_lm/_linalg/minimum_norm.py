"""The shortest step that satisfies linearised equations, of which there may be few or too many.

The step is `J'y` with `(JJ' + damping) y = b`. It lies in the row space of J, so it has no part
along a direction that the equations leave free. The same step from `J'J + damping` would pick up
rounding errors there, magnified by one over the damping.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from arael_lm._blocks import BlockMatrix, BlockPattern
from arael_lm._registry.prepare import prepare_backend
from arael_lm.arrays import Doubles

_LEAST_DAMPING = 1e-13  # of the diagonal, or of 1; it lets dependent rows through the factorisation
_LONGEST_COLUMN = 32  # entries; a longer one is split, because it makes a dense block in JJ'
_PROJECTIONS = 3  # each removes what the damping let through the one before
_ROUNDING = 1e-15


class MinimumNormSolver:
    """Factors `JJ'` for one Jacobian after another, and analyses each new sparsity pattern once.

    A Jacobian is a NumPy array, which goes to LAPACK, or a SciPy CSR array, which goes to
    `backend`. Its rows should be scaled to a length of about 1.
    """

    def __init__(self, backend: str = "auto") -> None:
        self._backend = backend
        self._sparse: _SparseGram | None = None

    def at(self, jacobian: Any) -> RowSpace:
        """The row space of `jacobian`, which must not change afterwards."""
        return RowSpace(jacobian, self._factor)

    def _factor(self, jacobian: Any, damping: float) -> Callable[[Doubles], Any]:
        if isinstance(jacobian, np.ndarray):
            gram = jacobian @ jacobian.T
            gram.flat[:: len(gram) + 1] += damping + _LEAST_DAMPING * np.maximum(gram.diagonal(), 1)
            return lambda b: np.linalg.solve(gram, b)
        if self._sparse is None or not self._sparse.fits(jacobian):
            self._sparse = _SparseGram(jacobian, self._backend)
        return self._sparse.factored(jacobian, damping)


class RowSpace:
    """Shortest solutions for one Jacobian. Each damping is factored when it is first used."""

    def __init__(self, jacobian: Any, factor: Callable[[Any, float], Any]) -> None:
        self._jacobian, self._transposed, self._factor = jacobian, jacobian.T, factor
        self._solvers: dict[float, Callable[[Doubles], Doubles]] = {}

    def multipliers(self, b: Doubles, damping: float = 0.0) -> Doubles:
        """`y` with `(JJ' + damping) y = b`, for a vector or for each column of a matrix."""
        if damping not in self._solvers:
            self._solvers[damping] = self._factor(self._jacobian, damping)
        return self._solvers[damping](b)

    def combination(self, weights: Doubles) -> Doubles:
        """`J' weights`."""
        combined: Doubles = self._transposed @ weights
        return combined

    def step(self, b: Doubles, damping: float = 0.0) -> Doubles:
        """The step `s` that minimises `|J s - b|^2 + damping |s|^2`; undamped, the shortest one."""
        step: Doubles = self._transposed @ self.multipliers(b, damping)
        if not (damping or isinstance(self._jacobian, np.ndarray)):
            # One round of refinement, which costs far less than a second factorisation.
            step += self._transposed @ self.multipliers(b - self._jacobian @ step)
        return step

    def null_space_part(self, directions: Doubles) -> Doubles:
        """`directions`, of a length of about 1, less all that changes the equations."""
        for _ in range(_PROJECTIONS):
            change = self._jacobian @ directions
            if np.abs(change).max(initial=0) < _ROUNDING:
                break
            directions = directions - self._transposed @ self.multipliers(change)
        return directions


class _SparseGram:
    """`JJ'` on a back end, for one sparsity pattern of J.

    A long column is split into m copies, each scaled by sqrt(m), and extra rows make the copies
    equal. That changes neither the step nor its length (Vanderbei, 1991).
    """

    def __init__(self, jacobian: Any, backend: str) -> None:
        self._indptr, self._indices = jacobian.indptr.copy(), jacobian.indices.copy()
        self._height = height = jacobian.shape[0]
        self._order = np.argsort(jacobian.indices, kind="stable")  # of the entries, by column
        rows = np.repeat(np.arange(height), np.diff(jacobian.indptr).astype(np.intp))[self._order]
        columns = jacobian.indices[self._order].astype(np.intp)
        lengths = np.bincount(columns)
        copies = -(-lengths // _LONGEST_COLUMN)
        within = np.arange(len(columns)) - (np.cumsum(lengths) - lengths)[columns]
        self._scales = np.sqrt(copies)[columns]
        columns = (np.cumsum(copies) - copies)[columns] + within // _LONGEST_COLUMN

        later = columns[(within % _LONGEST_COLUMN == 0) & (within > 0)]  # each but the first copy
        ties = height + np.arange(len(later))
        self._tie_values = np.repeat([1.0, -1.0], len(later)) * np.sqrt(_LONGEST_COLUMN)
        rows = np.concatenate([rows, ties, ties])
        self._first, self._second = _pairs(np.concatenate([columns, later, later - 1]))

        first_rows, second_rows = rows[self._first], rows[self._second]
        self._pattern = BlockPattern(np.ones(height + len(ties), np.int64), first_rows, second_rows)
        self._targets = self._pattern.locate(first_rows, second_rows).astype(np.intp)
        # Two entries in one place of J stand for their sum, whose square has their product twice.
        self._repeats = 1.0 + ((first_rows == second_rows) & (self._first != self._second))
        self._solver = prepare_backend(backend, self._pattern).solver
        self._held: BlockMatrix | None = None  # whose factor the back end has

    def fits(self, jacobian: Any) -> bool:
        same_rows = np.array_equal(jacobian.indptr, self._indptr)
        return same_rows and np.array_equal(jacobian.indices, self._indices)

    def factored(self, jacobian: Any, damping: float) -> Callable[[Doubles], Doubles]:
        entries = np.concatenate([jacobian.data[self._order] * self._scales, self._tie_values])
        products = entries[self._first] * entries[self._second] * self._repeats
        values = np.bincount(self._targets, products, self._pattern.value_count)
        gram = BlockMatrix(self._pattern, values.astype(np.float64, copy=False))

        def solve(b: Doubles) -> Doubles:
            if self._held is not gram and not self._factor(gram, damping):
                return np.full(b.shape, np.nan)
            padded = np.zeros((*b.shape[1:], self._pattern.size))
            padded[..., : self._height] = b.T
            solutions = [self._solver.solve(rhs) for rhs in np.atleast_2d(padded)]
            return np.array(solutions, np.float64)[:, : self._height].T.reshape(b.shape)

        return solve

    def _factor(self, gram: BlockMatrix, damping: float) -> bool:
        """Rounding can leave a dependent row a negative pivot, which more damping cures."""
        self._held = None
        for least in _LEAST_DAMPING * 100.0 ** np.arange(4):
            shift = least * np.maximum(gram.diagonal(), 1)
            shift[: self._height] += damping
            if self._solver.factor(gram, shift):
                self._held = gram
                return True
        return False


def _pairs(columns: Any) -> tuple[Any, Any]:
    """Each pair of entries that share a column, once, and each entry with itself."""
    order = np.argsort(columns, kind="stable")
    places = np.arange(len(order))
    partners = places - np.searchsorted(columns[order], columns[order]) + 1
    first = np.repeat(places, partners)
    behind = np.arange(len(first)) - np.repeat(np.cumsum(partners) - partners, partners)
    return order[first], order[first - behind]
