"""The terms that turn hard constraints into ordinary least squares."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from arael_lm import BlockPattern
from arael_lm.arrays import Doubles, Floats, Indices, Mask
from arael_model._evaluators.term import Point, Rows, Term
from arael_model._indexing.unknowns import Unknowns


class Penalty(NamedTuple):
    """The residual `weight (c + shift)` for each row `c`; if `one_sided`, its positive part."""

    weight: Doubles
    shift: Doubles
    one_sided: Mask
    negligible: Doubles
    """Up to this, `c + shift` counts as zero, so that no steps are spent on its last digits."""

    @classmethod
    def plain(cls, weight: Doubles, one_sided: Mask) -> Penalty:
        return cls(weight, np.zeros_like(weight), one_sided, np.zeros_like(weight))


class _Wrapper(Term):
    """The instances and the places of another term, with other rows."""

    def __init__(self, inner: Term) -> None:
        self._inner = inner
        self.label, self.title, self.count = inner.label, inner.title, inner.count
        self.store, self.own_rows = inner.store, inner.own_rows
        self.variables, self.pairs, self.columns = inner.variables, inner.pairs, inner.columns

    def loss(self, s: Floats) -> None:
        return None

    def compile(self, dtype: np.dtype[Any]) -> None:
        self._inner.compile(dtype)

    def refresh(self) -> None:
        self._inner.refresh()

    def bad_inputs(self, at: Point, instance: int) -> list[str]:
        return self._inner.bad_inputs(at, instance)

    def step_entries(self) -> Indices:
        return self._inner.step_entries()

    def coupled_blocks(self) -> list[tuple[Indices, ...]]:
        return self._inner.coupled_blocks()

    def attach(self, pattern: BlockPattern, positions: list[Indices]) -> None:
        self._inner.attach(pattern, positions)

    def _places(self, chunk: slice, count: int) -> Indices:
        return self._inner._places(chunk, count)


class PenaltyTerm(_Wrapper):
    """A hard constraint under a penalty, whose arrays are by instance and row."""

    def __init__(self, inner: Term, penalty: Penalty) -> None:
        super().__init__(inner)
        self._penalty = penalty

    def rows(self, at: Point, with_jacobian: bool) -> Rows:
        values, jacobian = self._inner.rows(at, with_jacobian)
        weight, shift, one_sided, negligible = self._penalty
        with np.errstate(all="ignore"):
            shifted = values + shift
            slack = (one_sided & (shifted < 0)) | (weight == 0)
            return Rows(
                np.where(slack | (np.abs(shifted) <= negligible), 0, weight * shifted),
                np.where(slack[..., None], 0, weight[..., None] * jacobian),
            )

    def restricted(self, instances: Mask, unknowns: Unknowns) -> Term:
        penalty = Penalty._make(array[instances] for array in self._penalty)
        return PenaltyTerm(self._inner.restricted(instances, unknowns), penalty)


class MetricTerm(_Wrapper):
    """The curvature of a term without its pull.

    Its residuals are zero wherever it is linearised. So among the steps that meet some other
    residuals, the minimiser takes the one that disturbs this term least.
    """

    def rows(self, at: Point, with_jacobian: bool) -> Rows:
        with np.errstate(all="ignore"):
            residuals, jacobian = self._inner.corrected(self._inner.rows(at, with_jacobian))
        return Rows(0 * residuals, jacobian)  # NaN stays, which keeps steps within the domain

    def cost(self, at: Point, threads: int) -> float:
        return 0 * self._inner.cost(at, threads)

    def linearize(self, at: Point, gradient: Floats, hessian: Floats, threads: int) -> float:
        return 0 * self._inner.linearize(at, np.zeros_like(gradient), hessian, threads)

    def restricted(self, instances: Mask, unknowns: Unknowns) -> Term:
        return MetricTerm(self._inner.restricted(instances, unknowns))
