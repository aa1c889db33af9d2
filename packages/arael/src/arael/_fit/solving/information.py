"""Which unknowns the data determine, and how well: the Fisher information `J'J` and its inverse."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from functools import cached_property
from operator import mul, truediv
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgesvd, dpotrf, dtrtri

from arael._fit.solving.parameters import Bounds
from arael._fit.solving.problem import Problem
from arael_lm.arrays import Doubles, Indices

# The least sine between a column of J and those before it at which J'J still holds eight digits.
_LEAST_SINE = 1e-4
GRAM_PRECISION = 1e-7  # the least singular value of the normalised J that survives in J'J
_MARGIN = 100  # over the precision of J, before anything is concluded from it
_LEAST_NULL_SHARE = 1e-10  # of a squared gradient that lies in the null space, for it to count
UNSEEN = 1e-7  # a change in the residuals, relative to their norm, that the cost does not show


class Factor(NamedTuple):
    """A matrix `W` with a row for each unknown, which stands for `W W'`.

    All unknowns have the columns `common`. Each `group` of them has further columns to itself,
    whose entries are in `own`.
    """

    common: Doubles
    own: Doubles
    group: Indices

    def diagonal(self) -> Doubles:
        return np.asarray(np.square(self.common).sum(axis=1) + np.square(self.own).sum(axis=1))

    def block(self, unknowns: Sequence[int]) -> Doubles:
        common, own, group = (part[list(unknowns)] for part in self)
        return np.asarray(common @ common.T + (group == group[:, None]) * (own @ own.T))

    def squared_norms(self, rows: Doubles, unknowns: Sequence[int]) -> Doubles:
        """`|g W|^2` for each row `g`, whose entries belong to `unknowns`."""
        common, own, group = (part[list(unknowns)] for part in self)
        parts = [rows @ common, *(rows[:, group == g] @ own[group == g] for g in set(group))]
        return np.asarray(np.square(np.hstack(parts)).sum(axis=1))


class Information:
    """What the linearised problem says at the point `x`.

    Attributes:
        norms: those of the columns of `J`.
        noise: the norm of the change in the residuals that rounding `x` causes.
        precision: the least singular value of the normalised `J` that stands above its errors.
        pressed: the unknowns that a bound holds back.
        flat: those that could double, or change by 1, with no effect on the fit.
        regular: whether `J` is known to be well conditioned.
    """

    regular = False

    def __init__(
        self, x: list[float], cost: float, norms: list[float], precision: float, pressed: list[int]
    ) -> None:
        self.x, self.cost, self.norms = x, cost, norms
        self.precision, self.pressed = precision, pressed
        self.noise = sys.float_info.epsilon * math.hypot(*map(mul, norms, x))
        unseen = UNSEEN * math.sqrt(cost) + self.noise
        self.flat = [
            j for j, norm in enumerate(norms) if norm <= unseen and norm * abs(x[j]) <= unseen
        ]

    @property
    def undetermined(self) -> list[int]:
        """The unknowns that are flat, or that others can make up for. Those at a bound are not."""
        if self.regular and not self.flat:
            return []
        return sorted(set(np.flatnonzero(np.isnan(self.variances)).tolist()) - set(self.pressed))

    @cached_property
    def variances(self) -> Doubles:
        """The diagonal of `(J'J)^-1`, with NaN for what is undetermined or at a bound."""
        return self._variances()

    def inverse(self) -> Doubles:
        """The `covariance` of all unknowns."""
        return self.covariance(range(len(self.x)))

    def covariance(self, unknowns: Sequence[int]) -> Doubles:
        """These rows and columns of `(J'J)^-1`, with NaN where `variances` has it."""
        scale = np.where(np.isnan(self.variances), np.nan, self._scale)[list(unknowns)]
        return np.asarray(self._factors[0].block(unknowns) * scale * scale[:, None])

    def propagate(self, gradients: Doubles, unknowns: Sequence[int]) -> Doubles:
        """`g (J'J)^-1 g'` for each row `g`; NaN if the data do not determine that combination.

        Flat and pressed unknowns count as constants. Working from a factor keeps the digits that
        the covariance of strongly correlated parameters would lose.
        """
        root, null = self._factors
        rows = gradients * self._scale[list(unknowns)]
        tolerance = self._null_tolerance * np.square(rows).sum(axis=1)
        known = null.squared_norms(rows, unknowns) <= tolerance
        return np.where(known, root.squared_norms(rows, unknowns), np.nan)

    @property
    def nullity(self) -> int:
        """The number of independent changes in the unknowns that leave the residuals alone."""
        null = self._factors[1]
        own = {(null.group[j], column) for j, column in np.argwhere(null.own)}
        return int(null.common.any(axis=0).sum()) + len(own)

    def _variances(self) -> Doubles:
        root, null = self._factors
        known = (self._scale > 0) & (null.diagonal() <= self._null_tolerance)
        return np.where(known, root.diagonal() * self._scale**2, np.nan)

    @property
    def _null_tolerance(self) -> float:
        return max(_LEAST_NULL_SHARE, _MARGIN * self.precision)

    @cached_property
    def _scale(self) -> Doubles:
        """What normalises each column of `J`, or 0 to leave it out."""
        norms = np.array(self.norms)
        norms[self.flat + self.pressed] = np.inf
        return np.asarray(1 / norms)

    @cached_property
    def _factors(self) -> tuple[Factor, Factor]:
        return self._factorize()

    def _factorize(self) -> tuple[Factor, Factor]:
        """For the normalised `J`: a root of the pseudo-inverse of `J'J`, and its null space."""
        raise NotImplementedError


class DenseInformation(Information):
    """`triangle` holds, on and above its diagonal, an `R` with `R'R = J'J`."""

    triangle: Doubles

    @classmethod
    def at(cls, problem: Problem, x: list[float], cost: float, gram: Doubles) -> DenseInformation:
        """`R` is the Cholesky factor where that is accurate, and otherwise comes from QR."""
        *norms, _ = map(math.sqrt, gram.diagonal().tolist())
        pressed = [] if problem.bounds is None else held_back(x, gram[-1, :-1], problem.bounds)
        precision = problem.precision_at(x, norms)
        self = cls(x, cost, norms, precision, pressed)
        self.triangle, failed = dpotrf(gram[:-1, :-1])
        sines = map(truediv, self.triangle.diagonal().tolist(), norms)
        self.regular = not failed and min(sines) > max(_LEAST_SINE, _MARGIN * precision)
        if not self.regular:
            self.triangle = problem.triangle(x)[:-1, :-1]
        return self

    def inverse(self) -> Doubles:
        if not self.regular or self.flat or self.pressed:
            return super().inverse()
        root = dtrtri(self.triangle)[0]  # in a tenth of the time that the general route takes
        return root.dot(root.T)  # type: ignore[no-any-return]

    def _variances(self) -> Doubles:
        if not self.regular or self.flat or self.pressed:
            return super()._variances()
        return self.inverse().diagonal()

    def _factorize(self) -> tuple[Factor, Factor]:
        _, values, directions, _ = dgesvd(np.nan_to_num(np.triu(self.triangle) * self._scale))
        rank = int((values > self.precision * values[0]).sum())
        rest = np.empty((len(values), 0)), np.zeros(len(values), np.int64)
        return Factor(directions[:rank].T / values[:rank], *rest), Factor(
            directions[rank:].T, *rest
        )


class BlockInformation(Information):
    """From each data set's `[J r]'[J r]`, in time and memory in step with their number.

    The unknowns that one set has to itself are eliminated, which leaves the Schur complement on
    the shared ones.
    """

    def __init__(
        self, problem: Problem, x: list[float], cost: float, grams: Sequence[Doubles]
    ) -> None:
        taken = [at for _, at in problem.blocks]
        every = np.concatenate(taken).astype(np.int64)
        squares, descent = (
            np.bincount(every, np.concatenate(parts), len(x))
            for parts in ([g.diagonal()[:-1] for g in grams], [g[-1, :-1] for g in grams])
        )
        pressed = [] if problem.bounds is None else held_back(x, descent, problem.bounds)
        precision = max(problem.precision, GRAM_PRECISION)
        super().__init__(x, cost, np.sqrt(squares).tolist(), precision, pressed)
        # A table of the unknowns with a row for each set: the shared ones, and then its own.
        shared = np.flatnonzero(np.bincount(every) > 1).tolist()
        column_of = {j: k for k, j in enumerate(shared)}
        width = len(shared) + max(sum(j not in column_of for j in at) for at in taken)
        self._shared, self._table = shared, np.full((len(taken), width), -1)
        self._blocks = np.zeros((len(taken), width, width))
        for row, block, at, gram in zip(self._table, self._blocks, taken, grams, strict=True):
            own = iter(range(len(shared), width))
            columns = np.array([column_of[j] if j in column_of else next(own) for j in at], int)
            row[columns], block[columns[:, None], columns] = at, gram[:-1, :-1]

    def _factorize(self) -> tuple[Factor, Factor]:
        scale = np.append(self._scale, 0.0)[self._table]
        blocks = np.nan_to_num(self._blocks * scale[:, None] * scale[..., None])
        count, unknowns = len(self._shared), self._table[:, len(self._shared) :]
        own = _root_and_null(blocks[:, count:, count:], self.precision)
        coupling = own[0].swapaxes(1, 2) @ blocks[:, count:, :count]
        schur = (blocks[:, :count, :count] - coupling.swapaxes(1, 2) @ coupling).sum(axis=0)
        # How all unknowns follow the shared ones. The last row takes the table's empty cells.
        following = np.zeros((len(self.x) + 1, count))
        following[unknowns], following[self._shared] = -own[0] @ coupling, np.eye(count)
        group = np.zeros(len(self.x) + 1, np.int64)
        group[unknowns] = np.arange(len(unknowns))[:, None]

        def factor(common: Doubles, by_set: Doubles) -> Factor:
            rows = np.zeros((len(self.x) + 1, unknowns.shape[1]))
            rows[unknowns] = by_set
            return Factor(following[:-1] @ common, rows[:-1], group[:-1])

        root, null = map(factor, _root_and_null(schur, self.precision), own)
        return root, null


def held_back(x: list[float], descent: NDArray[Any], bounds: Bounds) -> list[int]:
    """The unknowns at a bound beyond which the direction of steepest `descent` points."""
    ends = zip(x, descent.tolist(), *bounds, strict=True)
    return [
        j for j, (at, slope, low, high) in enumerate(ends) if at == (high if slope > 0 else low)
    ]


def _root_and_null(matrices: Doubles, precision: float) -> tuple[Doubles, Doubles]:
    values, vectors = np.linalg.eigh(matrices)
    resolved = (values > precision**2)[..., None, :]
    return vectors / np.sqrt(np.where(resolved, values[..., None, :], np.inf)), vectors * ~resolved
